\name{factors}
\alias{factors}
\alias{predict.qspca_factors}
\alias{print.qspca_factors}
\alias{summary.qspca_factors}
\title{Find the Groups of Variables in a Table}
\description{
  Finds all the groups of related variables, each as a factor with a few named members. It is the Python library's
  \code{SparseFactors}. \code{predict} scores rows, and \code{summary} gives the overview as a data frame.
}
\usage{
factors(x, n_components = "auto", ..., missing = NULL, annotations = NULL)

\method{predict}{qspca_factors}(object, newdata, ..., annotations = NULL)

\method{summary}{qspca_factors}(object, ...)

\method{print}{qspca_factors}(x, ...)
}
\arguments{
  \item{x}{A data frame, a matrix or a sparse matrix, with a row for each sample. Ordered factors are numbered by their
    levels. For \code{print}, a fit.}
  \item{n_components}{The number of factors. By default the groups that stand apart from one another and from chance.}
  \item{\dots}{Further options of the Python library, by name. For \code{factors} these include
    \code{ordinal = TRUE} for items with a few categories, \code{counts = TRUE} for raw counts, and \code{adjust},
    \code{subject} and \code{weights}, which name columns. For \code{predict} they are \code{allow_absent} and
    \code{allow_new_levels}.}
  \item{missing}{\code{"pairwise"}, \code{"mean"} or \code{"error"}. By default pairwise if \code{x} has gaps.}
  \item{annotations}{A data frame with a row for each sample, which holds the columns that the options name. Its rows
    are matched by name if both it and the table have row names, and otherwise by position.}
  \item{object}{A fit.}
  \item{newdata}{A table with the fit's variables, which are matched by name. Without it, the scores of the fitted rows.}
}
\value{
  \code{factors} returns a list that \code{saveRDS} can store. Factors are numbered from 1. These are data frames:
  \item{summary}{A row for each factor, with its size, leading variables, variance and reproducibility.}
  \item{members}{A row for each member of each factor, the strongest first.}
  \item{loadings}{A row for each variable in use, and a column for each factor.}
  \item{scores}{A row for each sample, and a column for each factor.}
  \item{correlations}{Every variable's correlation with every score.}
  \item{levels}{The coarser and finer groups.}
  \item{network}{The edges of the graph in which the groups were found.}
  \item{notes}{What the fit had to say. A note that could change the answer is also a warning, and any other a message.}
  \code{model} holds the bytes of the library's model file. \code{predict} returns a data frame of scores.
}
\seealso{\code{\link{confirm}}, \code{\link{plot.qspca_factors}}}
\examples{
\dontrun{
# This needs the Python library.
fit <- factors(psych::bfi[1:25])
fit
head(predict(fit, psych::bfi))
}
}
