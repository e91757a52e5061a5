# Exploratory graph analysis (Golino and Epskamp 2017): the graphical Lasso chosen by EBIC, then communities.
# The first grouping is Louvain's, and the second Walktrap's, which is EGAnet's default.
library(qgraph)
library(igraph)

correlations_of <- function(X) cor(X, use = if (anyNA(X)) "pairwise" else "everything")

graph_of <- function(weights) graph_from_adjacency_matrix(abs(weights), "max", weighted = TRUE, diag = FALSE)

# A sparse graph splits even a single scale, so EGAnet overrules it where Louvain leaves the correlations whole.
is_one_dimension <- function(S) length(cluster_louvain(graph_of(S))) == 1

groupings <- function(X) {
  S <- correlations_of(X)
  if (min(eigen(S, only.values = TRUE)$values) < 1e-8) S <- as.matrix(Matrix::nearPD(S, corr = TRUE)$mat)
  if (is_one_dimension(S)) return(rep(list(rep(1, ncol(X))), 2))
  # The range of penalties and the values of gamma are EGAnet's. One path serves for every gamma.
  path <- EBICglasso(S, nrow(X), gamma = 0, lambda.min.ratio = 0.1, returnAllResults = TRUE, verbose = FALSE)
  degrees <- apply(path$results$wi != 0, c(1, 3), sum) - 1
  isolates_none <- colSums(degrees == 0) == 0
  for (gamma in c(0.5, 0.25, 0)) {
    chosen <- which.min(path$ebic + 2 * gamma * colSums(degrees) * log(ncol(X)))
    if (isolates_none[chosen]) break
  }
  # With few rows even the plain BIC can choose an empty graph, so the penalty is relaxed further. It ascends.
  while (!isolates_none[chosen] && chosen > 1) chosen <- chosen - 1
  graph <- graph_of(as.matrix(wi2net(path$results$wi[, , chosen])))
  runs <- replicate(10, cluster_louvain(graph), simplify = FALSE)
  list(membership(runs[[which.max(sapply(runs, modularity))]]), membership(cluster_walktrap(graph)))
}
