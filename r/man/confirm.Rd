\name{confirm}
\alias{confirm}
\alias{print.qspca_confirmation}
\alias{plot.qspca_confirmation}
\title{Test Whether Given Groups Hold in a Table}
\description{
  Fits a confirmatory factor model to given groups of variables, and tests whether each holds. It is the Python
  library's \code{confirm}. \code{plot} draws the standardised loadings with their 95\% intervals.
}
\usage{
confirm(key, x, ..., annotations = NULL)

\method{print}{qspca_confirmation}(x, ...)

\method{plot}{qspca_confirmation}(x, ...)
}
\arguments{
  \item{key}{A fit from \code{\link{factors}}; a named list of the members' names or positions, in which a minus marks
    a reversed item; a data frame with the columns \code{group} and \code{variable}; a matrix with a row for each item
    and a column for each scale; a model in lavaan's syntax; or the path of a file with a key.}
  \item{x}{A table as for \code{\link{factors}}, with all its variables. For \code{print} and \code{plot}, a result.}
  \item{\dots}{Further options of the Python library, by name, such as \code{by = "gender"}, \code{ordinal = TRUE},
    \code{missing = "ml"} or \code{weights = "w"}. For \code{plot}, graphical parameters.}
  \item{annotations}{As for \code{\link{factors}}.}
}
\value{
  A list with the fields of the library's \code{Confirmation}, its tables as data frames. They include:
  \item{factors}{A row for each group, with its reliability and whether it holds.}
  \item{loadings}{A row for each member, with its standardised loading and interval.}
  \item{fit}{One row of fit indices.}
  \item{misfit}{The cross-loadings and correlated errors that the model lacks, the worst first.}
  \item{invariance, differences, conditions}{With \code{by}, the comparison of the conditions and a result for each.}
  \item{lavaan}{The model in lavaan's syntax.}
  \item{notes}{What was left out and why, and each fault of the model.}
}
\examples{
\dontrun{
# This needs the Python library.
confirm(psych::bfi.keys, psych::bfi[1:25])
confirm("worry =~ N1 + N2 + N3 + N4 + N5; N1 ~~ N2", psych::bfi[1:25])
}
}
