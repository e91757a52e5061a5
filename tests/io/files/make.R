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

# Types that R stores as plain numbers with attributes. These need haven and bit64.
steps <- c("Never", "Now and then", "Daily", "Don't know")
types <- data.frame(a = c(1, 2, 4), a = c(7, 9, 8), check.names = FALSE)
types[["big"]] <- bit64::as.integer64(c("5000000000", NA, "-3"))
types[["declared"]] <- haven::labelled_spss(c(1, 9, -2), c(Low = 1), na_values = 9, na_range = c(-5, -1))
types[["labelled"]] <- haven::labelled(c(1L, 8L, 2L), c(No = 1L, Yes = 2L, Refused = 8L))
types[["z"]] <- scale(c(1, 2, 3))
types[["m"]] <- matrix(1:6, 3, dimnames = list(NULL, c("u", "v")))
types[["often"]] <- ordered(steps[c(3, 4, 1)], steps)
types[["agree"]] <- ordered(c("Agree", "Disagree", "Neutral"))
types[["batch"]] <- factor(c(10, 2, 10))
types[["seen"]] <- as.POSIXlt("2020-01-01", tz = "UTC")
types[["list"]] <- list(1, 2:3, "x")
types[["falling"]] <- 3:1
types[["month"]] <- structure(c(492, 493, 494), format.stata = "%tm")
names(types)[2] <- "a"
saveRDS(types, "types.rds")

named <- counts
names(dimnames(named)) <- c("sample", "gene")
big <- bit64::as.integer64(counts)
attributes(big) <- c(attributes(big), attributes(counts))
fit <- function(x) lm(a ~ n, x)
matrices <- list(
  named = named, sparse = Matrix::Matrix(named, sparse = TRUE), dense = Matrix::Matrix(named, sparse = FALSE),
  triplets = as(Matrix::Matrix(named, sparse = TRUE), "TsparseMatrix"), table = as.table(named), big = big,
  text = array(as.character(counts), dim(counts), dimnames(counts)),
  monthly = ts(counts, start = c(2001, 12), frequency = 12), quarterly = ts(counts, start = c(2001, 4), frequency = 4)
)
saveRDS(matrices, "matrices.rds")
saveRDS(table(who = c("p", "p", "q"), what = c("x", "y", "y")), "table.rds")
save(fit, counts, list = "steps", file = "workspace.RData")

last <- c("9999-12-31 23:59:59", NA)
far <- data.frame(a = c(1.5, 2), b = c(3L, NA), day = as.Date(last), time = as.POSIXct(last, "UTC"))
saveRDS(far, "far_dates.rds")
saveRDS(far, "far_dates_ascii.rds", ascii = TRUE)
