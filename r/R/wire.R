# Tables between R and Python, as lists, text and bytes. The library's _r/wire.py is the other end, and says why.

# writeBin() gives at most 2 GB at a time.
piece_length <- 2^27

pack_numbers <- function(values) {
  if (length(values) <= piece_length) {
    return(list(writeBin(values, raw())))
  }
  lapply(seq(1, length(values), by = piece_length), function(start) {
    writeBin(values[start:min(start + piece_length - 1, length(values))], raw())
  })
}

# A list, since reticulate would make a single string of a vector of one.
pack_text <- function(text) as.list(enc2utf8(as.character(text)))

pack_column <- function(column, name) {
  if (is.list(column) || NCOL(column) != 1) {
    refuse("Column '", name, "' holds a list or a matrix; give each variable a column of its own.")
  }
  # Doubles would merge long identifiers.
  if ((is.numeric(column) && !inherits(column, "integer64")) || is.logical(column)) {
    column[is.na(column)] <- NA # haven counts the codes that SPSS declares as missing, too
    return(list(values = pack_numbers(as.double(column))))
  }
  if (!is.factor(column)) column <- factor(as.character(column))
  column <- factor(column, setdiff(levels(column), NA))
  codes <- as.integer(column) - 1L
  codes[is.na(codes)] <- -1L
  list(codes = pack_numbers(codes), levels = pack_text(levels(column)), is_ordered = is.ordered(column))
}

pack_frame <- function(frame) {
  list(
    .kind = "frame",
    names = pack_text(names(frame)),
    columns = unname(Map(pack_column, as.list(frame), names(frame))),
    row_names = pack_text(row_names(frame))
  )
}

pack_matrix <- function(x, annotations) {
  packed <- list(
    .kind = "matrix",
    names = pack_text(column_names(x)),
    row_names = pack_text(row_names(x)),
    n_rows = nrow(x),
    annotations = if (length(annotations)) pack_frame(`rownames<-`(annotations, NULL))
  )
  if (is.matrix(x)) {
    return(c(packed, list(values = pack_numbers(as.double(x)))))
  }
  for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) x <- methods::as(x, class)
  c(packed, list(values = pack_numbers(x@x), rows = pack_numbers(x@i), starts = pack_numbers(x@p)))
}

# Of the annotations, only the columns that are `needed` are passed.
pack_table <- function(x, annotations = NULL, needed = character()) {
  if (isS4(x) && methods::is(x, "denseMatrix")) x <- as.matrix(x)
  is_sparse <- isS4(x) && methods::is(x, "sparseMatrix")
  if (!is.data.frame(x) && !is_sparse && !(is.matrix(x) && (is.numeric(x) || is.logical(x)))) {
    refuse("The table must be a data frame, a matrix of numbers or a sparse matrix, with a row for each sample.")
  }
  annotations <- annotations_for(x, annotations, needed)
  if (is.data.frame(x)) {
    x <- as.data.frame(x)
    x[names(annotations)] <- annotations
    return(pack_frame(x))
  }
  # A matrix may have a covariate or the weights among its own columns.
  own <- column_names(x) %in% setdiff(needed, names(annotations))
  if (any(own)) {
    colnames(x) <- column_names(x)
    annotations[colnames(x)[own]] <- as.data.frame(unname(as.matrix(x[, own, drop = FALSE])))
    x <- x[, !own, drop = FALSE]
  }
  pack_matrix(x, annotations)
}

# In the order of the rows of x: by name where both have names, and otherwise as they come.
annotations_for <- function(x, annotations, needed) {
  if (is.null(annotations)) {
    return(data.frame(row.names = seq_len(nrow(x))))
  }
  annotations <- as.data.frame(annotations)
  if (length(row_names(x)) && length(row_names(annotations))) {
    places <- match(row_names(x), row_names(annotations))
    if (anyNA(places)) {
      refuse(
        "The annotations have no row named '", row_names(x)[is.na(places)][1], "'; give them one for each row of ",
        "the table. If the table has its samples in columns, turn it with t()."
      )
    }
    annotations <- annotations[places, , drop = FALSE]
  } else if (nrow(annotations) != nrow(x)) {
    refuse("The annotations have ", nrow(annotations), " rows and the table has ", nrow(x), "; give one for each.")
  }
  annotations[names(annotations) %in% needed]
}

row_names <- function(x) if (!is.data.frame(x) || .row_names_info(x) > 0) rownames(x)

column_names <- function(x) if (is.null(colnames(x))) paste0("V", seq_len(ncol(x))) else colnames(x)

# R writes 5 where Python wants an integer.
pack_options <- function(options) {
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    refuse("Each option needs its name, as in ordinal = TRUE.")
  }
  packed <- Map(function(value, name) {
    if (anyNA(value)) refuse("The option ", name, " is NA; give it a value, or leave it out.")
    is_whole <- is.double(value) && all(value == round(value) & abs(value) <= .Machine$integer.max)
    if (is_whole) as.integer(value) else value
  }, options, names(options))
  stats::setNames(packed, as.character(names(options)))
}

unpack <- function(value) {
  if (!is.list(value)) {
    return(value)
  }
  if (!identical(value[[".kind"]], "frame")) {
    return(lapply(value, unpack))
  }
  structure(
    lapply(value$columns, unpack_column),
    names = as.character(unlist(value$names)),
    row.names = if (length(value$row_names)) make.unique(unlist(value$row_names)) else .set_row_names(value$n_rows),
    class = "data.frame"
  )
}

unpack_column <- function(column) {
  values <- readBin(column$values, "double", length(column$values) / 8)
  values[is.nan(values)] <- NA
  if (column$mode == "character") as.character(unlist(column$levels))[values] else as.vector(values, column$mode)
}
