skip_without_library <- function() {
  loaded <- tryCatch(python_half(), qspca_error = function(error) NULL)
  skip_if(is.null(loaded), "The Python library qspca is not installed.")
}

# Whole-number answers to two scales of four items, in which a2 is reversed.
answers <- function(n = 200) {
  set.seed(1)
  latent <- matrix(rnorm(2 * n), n)[, rep(1:2, each = 4)] + 0.6 * matrix(rnorm(8 * n), n)
  latent[, 2] <- -latent[, 2]
  items <- matrix(findInterval(latent, c(-1.5, -0.5, 0.5, 1.5)) + 1L, n)
  stats::setNames(as.data.frame(items), c(paste0("a", 1:4), paste0("b", 1:4)))
}

scales <- list(A = paste0("a", 1:4), B = paste0("b", 1:4))

groups_of <- function(fit) unname(lapply(split(fit$members$variable, fit$members$factor), sort))

quietly <- function(value) suppressWarnings(suppressMessages(value))
