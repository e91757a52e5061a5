# Finds the Python library, and calls it.

state <- new.env(parent = emptyenv())

python_half <- function() {
  if (is.null(state$module)) {
    suggest_python()
    state$module <- tryCatch(
      {
        check_version(reticulate::import("qspca")$`__version__`)
        reticulate::import("qspca._r", convert = FALSE)
      },
      error = function(error) {
        refuse(
          "The Python library qspca could not be loaded: ", conditionMessage(error),
          "\nInstall it with pip. Then restart R, and name its Python before the first call, as in ",
          "Sys.setenv(RETICULATE_PYTHON = \"/path/to/python\")."
        )
      }
    )
  }
  state$module
}

# The Python beside the command qspca has the library. A choice that the user has made comes first.
suggest_python <- function() {
  command <- Sys.which("qspca")
  python <- file.path(dirname(command), if (.Platform$OS.type == "windows") "python.exe" else "python")
  if (nzchar(command) && file.exists(python) && !reticulate::py_available()) {
    reticulate::use_python(python, required = FALSE)
  }
}

# The two halves pass tables in a private form, which may change from one minor version to the next.
check_version <- function(of_python) {
  own <- utils::packageVersion("qspca")
  if (!startsWith(of_python, paste0(own$major, ".", own$minor, "."))) {
    stop("it has version ", of_python, ", and this R package has version ", own, ".")
  }
}

# Gives the call's value and notes. A note that could change the answer is a warning, and any other a message.
call_python <- function(name, arguments, options = list()) {
  outcome <- python_half()$call(name, arguments, pack_options(options))
  outcome <- unpack(reticulate::py_to_r(outcome))
  for (i in seq_len(nrow(outcome$notes))) {
    if (outcome$notes$is_serious[i]) {
      warning(warningCondition(outcome$notes$text[i], class = "qspca_warning"))
    } else {
      message(outcome$notes$text[i])
    }
  }
  if (!is.null(outcome$error)) refuse(outcome$error)
  outcome
}

refuse <- function(...) stop(errorCondition(paste0(...), class = "qspca_error"))
