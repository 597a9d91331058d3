# A study is a plain list of sensitivity's fields. Its attribute "view" holds what printing and
# plots need, and `state`: the study in Python's versioned file format, from which tell() resumes.

dotted <- c("n_knn", "n_limit", "n_perm", "boot_level", "coef_cov", "coef_var", "coef_trend",
            "noise_var", "control_weight")

# `base` holds the fields that only R has, such as the call, and the design if it is known already.
as_study <- function(view, base = NULL) {
  fields <- view$fields
  view$fields <- NULL
  renamed <- names(fields) %in% dotted
  names(fields)[renamed] <- chartr("_", ".", names(fields)[renamed])
  if (view$kind == "km") {
    fields$design <- named_columns(fields$design, fields$names)
    return(structure(fields, view = view, class = "pyshapley_km"))
  }
  x <- as.list(unclass(base))
  fields <- r_shapes(fields[!names(fields) %in% intersect(c("X", "X1", "X2"), names(x))], view)
  x[names(fields)] <- fields
  view$late_draws <- attr(base, "view")$late_draws
  structure(x, view = view, class = c("pyshapley_study", view$r_class))
}

r_shapes <- function(fields, view) {
  if (is.matrix(fields[["X"]])) colnames(fields$X) <- fields$colnames
  if (is.matrix(fields[["y"]])) colnames(fields$y) <- fields$outputs
  if (!is.null(fields[["model"]])) fields$model <- as_study(fields$model)
  # sensitivity keeps the nearest-neighbour estimates in one-column matrices.
  for (name in intersect(c("Shap", "Sobol"), names(fields))) {
    heading <- c(Shap = "original", Sobol = knn_headings[[view$legends[[name]]]])[[name]]
    fields[[name]] <- named_columns(as.matrix(fields[[name]][1]), heading)
  }
  if (!is.null(fields[["Shap"]])) fields$indices[[1]] <- 0
  fields
}

knn_headings <- list(
  "Shapley effect" = "original", "Full first-order" = "Sobol",
  "Independent total" = "Total Sobol", "Closed index" = "Closed Sobol"
)

# A study whose design Python draws from an input law.
from_law <- function(name, arguments, base, runner, ..., callback = NULL) {
  arguments$distribution <- as_inputs(arguments$distribution)$spec
  # A session that was never seeded could not repeat its design, so the checkpoint's seed serves.
  unseeded <- is.null(arguments$rng) && !exists(".Random.seed", globalenv())
  folder <- if (unseeded) runner$options$checkpoint
  if (is.null(folder)) arguments$rng <- seed(arguments$rng)
  view <- python_function(name, arguments, checkpoint = folder, ..., callback = callback,
                          study = base)
  as_study(view, base)
}

# A study whose random draws come from R's stream when it is told, as sensitivity's do.
drawing_late <- function(x, rng) {
  attr(x, "view")$late_draws <- is.null(rng)
  x
}

finished <- function(x, runner) {
  if (is.null(runner)) x else told(x, responses(x, runner), source = "model")
}

told <- function(x, y, outputs = NULL, decimal = NULL, source = "y") {
  force(y) # a model that draws random numbers has its turn first
  view <- attr(x, "view")
  if (is.character(y)) y <- path.expand(y)
  arguments <- list(
    state = view$state, y = y, outputs = outputs, decimal = decimal, source = source,
    draws = if (isTRUE(view$late_draws)) late_draws(x, view)
  )
  as_study(python("tell", arguments, study = x), x)
}

late_draws <- function(x, view) {
  nboot <- sum(x[["nboot"]])
  switch(view$kind,
    shapleyPerm = if (nboot) list(seed = seed(NULL)),
    shapleysobol_knn = neighbour_draws(x, nboot),
    shapleySubsetMc = subset_draws(x, view$sizes),
    if (nboot) { # the rows that the package boot draws
      n <- nrow(x$X1)
      rows <- matrix(sample.int(n, n * nboot, replace = TRUE), nboot)
      list(resamples = lapply(seq_len(nboot), function(b) rows[b, ]))
    }
  )
}

#' Give a study its responses
#'
#' `tell(x, y)` estimates the indices and updates `x` in the caller, as in `sensitivity`. It works
#' on the objects of both packages, whichever was attached last.
#'
#' @param x A study, usually made with `model = NULL`.
#' @param y One response for each row of `x$X`: a vector, a matrix or data frame with a column per
#'   output, or the path of a text or xlsx table. By default `x$y`.
#' @param return.var Accepted for compatibility; `perms` is always kept.
#' @param outputs,decimal For a file: the columns that hold responses, and the decimal mark.
#' @param ... Passed to methods.
#' @param path A file.
#' @return `tell()` returns the updated study, invisibly. `write_design()` writes `x$X` as CSV at
#'   full precision, after a column `run`. Studies survive [saveRDS()]; `save_study()` and
#'   `load_study()` use the file format of the Python library, to move between the languages.
#' @examplesIf pyshapley_status()$ok
#' x <- sobolrt(NULL, list(a = list("norm"), b = list("unif")), N = 100)
#' write_design(x, file <- tempfile(fileext = ".csv"))
#' runs <- read.csv(file)
#' write.csv(transform(runs, y = a + b), file)
#' tell(x, file)
#' x
#' @export
tell <- function(x, y = NULL, ...) UseMethod("tell")

#' @rdname tell
#' @export
#' @rawNamespace S3method(sensitivity::tell, pyshapley_study)
tell.pyshapley_study <- function(x, y = NULL, return.var = NULL, ..., outputs = NULL,
                                 decimal = NULL) {
  result <- told(x, if (is.null(y)) x[["y"]] else y, outputs, decimal)
  update_caller(substitute(x), result, parent.frame())
}

#' @export
tell.default <- function(x, y = NULL, ...) {
  target <- substitute(x)
  sensitivity_function("tell", x)(x, y, ...)
  update_caller(target, x, parent.frame())
}

sensitivity_function <- function(name, x) {
  if (!requireNamespace("sensitivity", quietly = TRUE)) {
    fail("`x` must be a study that an estimator returned, not a ", class(x)[1], ".")
  }
  getExportedValue("sensitivity", name)
}

update_caller <- function(target, value, frame) {
  assignable <- is.name(target) || (is.call(target) && deparse(target[[1]])[1] %in% c("$", "[["))
  if (assignable) eval(call("<-", target, call("quote", value)), frame)
  invisible(value)
}

#' @rdname tell
#' @export
write_design <- function(x, path) {
  invisible(python_method(x, "write_design", path = path.expand(path)))
}

#' @rdname tell
#' @export
save_study <- function(x, path) invisible(python_method(x, "save", path = path.expand(path)))

#' @rdname tell
#' @export
load_study <- function(path) as_study(python_function("load", list(path = path.expand(path))))

#' @export
print.pyshapley_study <- function(x, ...) {
  view <- attr(x, "view")
  cat("\nCall:\n", deparse(x$call), "\n", sep = "")
  if (length(view$preamble)) writeLines(c("", view$preamble))
  for (heading in names(view$shown)) {
    writeLines(c("", heading))
    print(view$shown[[heading]], ...)
  }
  writeLines(c("", view$notes))
  invisible(x)
}

#' @export
as.data.frame.pyshapley_study <- function(x, ...) {
  tidy <- attr(x, "view")$tidy
  if (is.null(tidy)) fail("The study has no indices yet: give it responses with `tell`.")
  tidy
}
