counted <- function(count, noun) paste(format(count, big.mark = ","), if (count == 1) noun else paste0(noun, "s"))

percent <- function(share) sprintf("%.1f%%", 100 * share)

print_table <- function(title, table) {
  if (length(table) && nrow(table)) {
    cat("\n", if (!is.null(title)) paste0(title, ":\n"), sep = "")
    print(table, digits = 3, row.names = is.character(attr(table, "row.names")))
  }
}

print_notes <- function(notes) {
  if (length(notes)) writeLines(c("", strwrap(paste("Note:", notes), exdent = 2)))
}
