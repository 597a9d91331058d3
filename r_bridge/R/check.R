#' Check a study with sensitivity
#'
#' R computes the study's numbers again from its samples, by `sensitivity`, `boot` and base R. For
#' a main call, its own estimators run on the study's surrogate and law, or on its table. The design
#' is tested against its law, and every table is found again from the stored runs. It costs no
#' model run.
#'
#' @param x A study that has its responses.
#' @param folder A new or empty folder in which to file the report: `report.html`, the samples, and
#'   `check.R`, which repeats R's side with no Python.
#' @return A list. `ok` says whether every number was checked and none disagrees. `table` has a row
#'   for each number, with its kind of `check`, and the size of a fault that this `detects`.
#' @examplesIf pyshapley_status()$ok && requireNamespace("sensitivity", quietly = TRUE)
#' law <- inputs_gaussian(c(0, 0), matrix(c(1, 0.5, 0.5, 4), 2))
#' check_with_sensitivity(shapleyPermEx(rowSums, distribution = law, Nv = 500, No = 200))
#' @export
check_with_sensitivity <- function(x, folder = NULL) {
  require_study(x)
  if (length(folder) && length(dir(folder, all.files = TRUE, no.. = TRUE))) {
    fail("'", folder, "' holds files already. Give a report a folder of its own.")
  }
  scratch <- tempfile()
  on.exit(unlink(scratch, recursive = TRUE))
  law <- if (!is.null(x[["distribution"]])) as_inputs(x[["distribution"]])$spec
  step <- function(name) {
    python("check_in_r", list(
      state = attr(x, "view")$state, fields = current_fields(x, results = TRUE), step = name,
      distribution = law, folder = scratch, kept = if (length(folder)) path.expand(folder)
    ))
  }
  for (name in step("write")) {
    if (!suppressMessages(requireNamespace(name, quietly = TRUE))) {
      fail("The check needs the R package '", name, "'. Run: install.packages(\"", name, "\")")
    }
  }
  sys.source(file.path(scratch, "check.R"), script <- new.env(parent = baseenv()))
  script$write_verdicts(scratch)
  structure(step("read"), class = "pyshapley_check")
}

#' @export
print.pyshapley_check <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}
