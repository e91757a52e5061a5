# Writes the R files of this folder. Run it here.
frame <- data.frame(
  a = c(1.5, NA, 3), n = c(1L, NA, 3L), f = factor(c("u", "v", "u")), day = as.Date("2020-01-01") + 0:2,
  t = as.POSIXct("2020-01-01", tz = "UTC") + 1:3, ok = c(TRUE, NA, FALSE), s = c("x", NA, "z"),
  row.names = c("r1", "r2", "r3")
)
counts <- matrix(c(1L, 0L, 0L, 5L, NA, 6L), 2, dimnames = list(c("r1", "r2"), c("a", "b", "c")))
tibble <- structure(data.frame(a = 1:3, b = c(2, 5, 1)), class = c("tbl_df", "tbl", "data.frame"))
saveRDS(frame, "frame.rds")
saveRDS(counts, "matrix.rds", compress = "xz")
saveRDS(unname(counts), "plain.rds", compress = FALSE)
saveRDS(Matrix::Matrix(counts, sparse = TRUE), "sparse.rds")
saveRDS(tibble, "tibble.rds")
saveRDS(list(words = c("a", "b")), "list.rds")
save(frame, counts, file = "both.RData")
