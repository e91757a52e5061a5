\name{plot.qspca_factors}
\alias{plot.qspca_factors}
\title{Plot a Fit}
\description{Draws one of the Python library's plots on the current device, as an image of 200 dots per inch.}
\usage{
\method{plot}{qspca_factors}(x, which = "network", data = NULL, labels = NULL, ...,
     annotations = NULL)
}
\arguments{
  \item{x}{A fit from \code{\link{factors}}.}
  \item{which}{\code{"network"}, \code{"loadings"} or \code{"explained_variance"}; or, with \code{data},
    \code{"by_label"}, \code{"biplot"}, \code{"members"}, \code{"scores"}, \code{"correlation"} or
    \code{"reproduced_variance"}.}
  \item{data}{A table with the fit's variables.}
  \item{labels}{A value for each row, a data frame of such, or the names of columns of \code{annotations} or of a data
    frame \code{data}.}
  \item{\dots}{\code{component} or \code{components}, counted from 1, for the plots that show one or two factors.}
  \item{annotations}{As for \code{\link{factors}}.}
}
\value{The fit, invisibly.}
\examples{
\dontrun{
# This needs the Python library.
fit <- factors(psych::bfi[1:25])
plot(fit)
plot(fit, "by_label", psych::bfi, labels = c("gender", "age"))
}
}
