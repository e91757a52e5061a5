confirm <- function(key, x, ..., annotations = NULL) {
  options <- list(...)
  inherited <- if (inherits(key, "qspca_factors")) key$options
  table <- pack_table(x, annotations, named_columns(c(options, inherited)))
  as_confirmation(call_python("confirm", list(key = pack_key(key, x), X = table), options)$value)
}

as_confirmation <- function(tables) {
  tables$conditions <- lapply(tables$conditions, as_confirmation)
  structure(tables, class = "qspca_confirmation")
}

pack_key <- function(key, x) {
  if (inherits(key, "qspca_factors")) {
    return(key$model)
  }
  if (is.data.frame(key) || is.matrix(key)) {
    return(pack_frame(as.data.frame(key)))
  }
  if (is.character(key)) {
    return(enc2utf8(paste(key, collapse = "\n")))
  }
  if (!is.list(key) || is.null(names(key)) || !all(nzchar(names(key))) || anyDuplicated(names(key))) {
    refuse("The key must be a fit, a list with a name of its own for each group, a data frame, a path or a model.")
  }
  lapply(key, function(members) pack_text(if (is.numeric(members)) members_at(members, x) else members))
}

# As in psych, a number is a column's position, and a negative one marks a reversed item.
members_at <- function(positions, x) {
  if (!all(abs(positions) %in% seq_len(ncol(x)))) {
    refuse("A position in the key must be a whole number from 1 to ", ncol(x), ", or its negative.")
  }
  paste0(ifelse(positions < 0, "-", ""), column_names(x)[abs(positions)])
}

print.qspca_confirmation <- function(x, ...) {
  cat("Confirmation on ", counted(x$n_samples, "row"), "\n", sep = "")
  print_table(NULL, x$factors[names(x$factors) %in% printed_columns])
  print_table("Fit", x$fit)
  print_table("Worst misfit", utils::head(x$misfit, 3))
  print_table("Invariance", x$invariance)
  print_table("Differences between the conditions", x$differences)
  print_notes(x$notes$text)
  invisible(x)
}

printed_columns <- c("factor", "size", "reliability", "alpha", "ave", "adjusted_p_value", "holds", "one_factor")

plot.qspca_confirmation <- function(x, ...) {
  loadings <- x$loadings[!is.na(x$loadings$loading), ]
  if (!nrow(loadings)) refuse("There are no loadings to draw; the notes say why.")
  rows <- rev(seq_len(nrow(loadings)))
  names <- paste0(loadings$factor, ": ", loadings$variable)
  before <- graphics::par(mai = c(1, max(graphics::strwidth(names, "inches")) + 0.3, 0.4, 0.3))
  on.exit(graphics::par(before))
  limits <- range(0, 1, loadings[c("loading", "low", "high")], na.rm = TRUE)
  graphics::plot(loadings$loading, rows, xlim = limits, yaxt = "n", xlab = "Standardised loading", ylab = "", ...)
  graphics::axis(2, rows, names, las = 1, tick = FALSE, cex.axis = 0.8)
  graphics::abline(v = 0, h = rows[!duplicated(loadings$factor)][-1] + 0.5, col = "grey")
  graphics::segments(loadings$low, rows, loadings$high, rows)
  invisible(x)
}
