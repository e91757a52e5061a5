factors <- function(x, n_components = "auto", ..., missing = NULL, annotations = NULL) {
  options <- list(n_components = n_components, ...)
  table <- pack_table(x, annotations, named_columns(options))
  options$missing <- if (!is.null(missing)) missing else if (has_gaps(x)) "pairwise" else "error"
  outcome <- call_python("factors", list(X = table), options)
  fit <- c(outcome$value, list(notes = outcome$notes, options = options))
  fit$scores <- with_row_names(fit$scores, x)
  structure(fit, class = "qspca_factors")
}

predict.qspca_factors <- function(object, newdata, ..., annotations = NULL) {
  if (missing(newdata)) {
    return(object$scores)
  }
  table <- pack_table(newdata, annotations, named_columns(object$options))
  with_row_names(call_python("predict", list(model = object$model, X = table), list(...))$value, newdata)
}

summary.qspca_factors <- function(object, ...) object$summary

print.qspca_factors <- function(x, ...) {
  overview <- x$summary
  cat(sprintf(
    "%s in %s and %s\n",
    counted(nrow(overview), "factor"), counted(x$n_samples, "row"), counted(x$n_features, "variable")
  ))
  if (x$n_background) cat(counted(x$n_background, "broad factor"), "set aside as background\n")
  if (nrow(overview)) {
    # Line by line, since R would print the columns of a wide table beneath one another.
    flags <- ifelse(nzchar(overview$flags), paste0("  [", overview$flags, "]"), "")
    writeLines(c("", sprintf(
      "%6s %5s %11s %16s  %s",
      c("Factor", overview$factor), c("Size", overview$size), c("Reproduced", percent(overview$reproduced_ratio)),
      c("Reproducibility", sprintf("%.2f", overview$reproducibility)), c("Leading", paste0(overview$leading, flags))
    )))
    whole <- percent(overview$cumulative_reproduced_ratio[nrow(overview)])
    cat("\nThe model reproduces", whole, "of the table's variance.\n")
  }
  print_notes(x$notes$text[x$notes$is_serious])
  invisible(x)
}

plot.qspca_factors <- function(x, which = "network", data = NULL, labels = NULL, ..., annotations = NULL) {
  table <- if (!is.null(data)) pack_table(data, annotations, named_columns(x$options))
  labels <- if (!is.null(data) && !is.null(labels)) pack_labels(labels, data, annotations)
  inches <- grDevices::dev.size("in") / rev(graphics::par("mfrow"))
  arguments <- list(model = x$model, which = which, X = table, labels = labels, inches = as.list(inches), dpi = 200L)
  draw_pixels(call_python("plot", arguments, list(...))$value)
  invisible(x)
}

# From values, or from the names of columns of the annotations or of a data frame.
pack_labels <- function(labels, data, annotations) {
  if (is.character(labels) && length(labels) < nrow(data)) {
    columns <- c(annotations_for(data, annotations, labels), if (is.data.frame(data)) data)
    absent <- setdiff(labels, names(columns))
    if (length(absent)) refuse("There is no column '", absent[1], "'; give labels a value for each row.")
    labels <- data.frame(columns[labels], check.names = FALSE)
  } else if (!is.data.frame(labels)) {
    labels <- data.frame(label = unname(labels))
  }
  pack_frame(`rownames<-`(annotations_for(data, labels, names(labels)), NULL))
}

draw_pixels <- function(picture) {
  # A native raster holds the four bytes of each pixel in one integer, row after row.
  pixels <- readBin(picture$pixels, "integer", picture$height * picture$width, size = 4, endian = "little")
  raster <- structure(pixels, dim = c(picture$height, picture$width), class = "nativeRaster", channels = 4L)
  before <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(c(0, 1), c(0, 1), xaxs = "i", yaxs = "i")
  graphics::rasterImage(raster, 0, 0, 1, 1)
}

# The options that name columns which are no variables.
named_columns <- function(options) {
  as.character(unlist(options[names(options) %in% c("adjust", "subject", "weights", "by")]))
}

has_gaps <- function(x) anyNA(if (isS4(x) && methods::.hasSlot(x, "x")) x@x else if (!isS4(x)) x)

with_row_names <- function(scores, x) {
  if (length(row_names(x))) rownames(scores) <- make.unique(row_names(x))
  scores
}
