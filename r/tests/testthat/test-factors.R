skip_without_library()
table <- answers()
fit <- quietly(factors(table))

test_that("a fit is plain data frames, numbered from 1", {
  expect_setequal(groups_of(fit), unname(scales))
  for (name in c("summary", "members", "loadings", "scores", "correlations", "levels", "network", "notes")) {
    expect_identical(class(fit[[name]]), "data.frame")
  }
  expect_identical(summary(fit)$factor, 1:2)
  expect_identical(min(fit$levels$group), 1L)
  expect_equal(as.matrix(fit$correlations[-1]), cor(table, fit$scores), ignore_attr = TRUE, tolerance = 0.01)
  expect_output(print(fit), "2 factors in 200 rows and 8 variables")
})

test_that("a stored fit scores new rows by their columns' names, and keeps the rows' names", {
  stored <- unserialize(serialize(fit, NULL))
  scores <- predict(stored, cbind(table[c(9, 3), 8:1], note = "x"))
  expect_equal(scores, predict(fit)[c(9, 3), ], ignore_attr = "row.names")
  expect_identical(rownames(scores), c("9", "3"))
})

test_that("matrices and sparse matrices are read as the data frame is", {
  skip_if_not_installed("Matrix")
  sparse <- Matrix::Matrix(as.matrix(table), sparse = TRUE)
  for (x in list(as.matrix(table), sparse, methods::as(sparse, "TsparseMatrix"))) {
    expect_equal(predict(fit, x), fit$scores)
  }
})

test_that("missing integers and ordered factors are gaps and numbers", {
  gappy <- table
  gappy[cbind(1:16, 1:8)] <- NA
  words <- c("lowest", "low", "middle", "high", "highest")
  mixed <- gappy
  mixed$a1 <- ordered(words[gappy$a1], words)
  mixed$b1 <- as.double(gappy$b1)
  with_gaps <- quietly(factors(mixed))
  expect_setequal(groups_of(with_gaps), unname(scales))
  expect_equal(with_gaps$scores, predict(with_gaps, as.matrix(gappy)))
})

test_that("annotations are matched with the rows by name", {
  batch <- data.frame(batch = rep(c("p", "q"), each = 100), row.names = paste0("s", 1:200))
  shifted <- as.matrix(table) + 5 * (batch$batch == "q")
  rownames(shifted) <- rownames(batch)
  adjusted <- quietly(factors(shifted, adjust = "batch", annotations = batch[sample(200), , drop = FALSE]))
  expect_setequal(groups_of(adjusted), unname(scales))
  expect_error(factors(t(shifted), adjust = "batch", annotations = batch), "turn it with t", class = "qspca_error")
})

test_that("bad input is an R error that names the cause", {
  expect_error(factors(cbind(table, town = "x")), "'town'", class = "qspca_error")
  expect_error(factors(table, ordnial = TRUE), "no option 'ordnial'", class = "qspca_error")
  expect_error(factors(table, ordinal = NA), "is NA", class = "qspca_error")
  expect_error(factors(1:10), "must be a data frame", class = "qspca_error")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_error(plot(fit, "loadings", component = 0), "from 1 to 2", class = "qspca_error")
  expect_error(plot(fit, "biplot"), "needs the table", class = "qspca_error")
})

test_that("a plot reaches the device", {
  grDevices::pdf(NULL, 4, 3)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  plot(fit, "members", cbind(table, arm = c("x", "y")), labels = "arm", component = 2)
  drawn <- unlist(lapply(grDevices::recordPlot()[[1]], function(step) as.list(step[[2]])), recursive = FALSE)
  pixels <- Filter(function(each) inherits(each, "nativeRaster"), drawn)[[1]]
  expect_identical(dim(pixels), c(600L, 800L))
  expect_gt(length(unique(as.integer(unclass(pixels)))), 10)
})
