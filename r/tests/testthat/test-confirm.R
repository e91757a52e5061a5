skip_without_library()
table <- answers()

test_that("a key may be a list of names or of positions, a matrix, or lavaan's syntax", {
  result <- confirm(list(A = c("a1", "-a2", "a3", "a4"), B = scales$B), table)
  expect_identical(result$factors$factor, c("A", "B"))
  expect_identical(result$factors$holds, c(TRUE, TRUE))
  expect_identical(result$loadings$variable[result$loadings$loading < 0], "a2")
  expect_output(print(result), "Confirmation on 200 rows")
  matrix <- cbind(A = c(1, -1, 1, 1, 0, 0, 0, 0), B = rep(0:1, each = 4))
  rownames(matrix) <- names(table)
  for (key in list(list(A = c(1, -2, 3, 4), B = 5:8), matrix, c("A =~ a1 + a2 + a3 + a4", "B =~ b1 + b2 + b3 + b4"))) {
    expect_equal(confirm(key, table)$loadings, result$loadings)
  }
})

test_that("a fit is confirmed by condition, with its factors numbered from 1", {
  fit <- quietly(factors(table))
  result <- quietly(confirm(fit, table, by = "arm", annotations = data.frame(arm = rep(c("x", "y"), 100))))
  expect_identical(result$factors$factor, 1:2)
  expect_identical(result$factors$holds, c(NA, NA))
  expect_named(result$conditions, c("x", "y"))
  expect_s3_class(result$conditions$x, "qspca_confirmation")
})
