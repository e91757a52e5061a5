# Only the number of factors that fa.R takes, in place of a grouping.
source("fa.R")

groupings <- function(X) list(number_of(cor(X), nrow(X)))
