# psych's defaults: the number by parallel analysis (Horn 1965), then minimum residuals and oblimin.
# Each variable goes to the factor on which it loads most.
library(psych)
library(GPArotation)
options(mc.cores = 1)

number_of <- function(S, n) fa.parallel(S, n.obs = n, fa = "fa", plot = FALSE)$nfact

groupings <- function(X) {
  S <- cor(X, use = if (anyNA(X)) "pairwise" else "everything")
  count <- number_of(S, nrow(X))
  if (count == 0) return(list(rep(0, ncol(X))))
  list(max.col(abs(unclass(fa(S, count, n.obs = nrow(X))$loadings)), "first"))
}
