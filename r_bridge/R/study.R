# A study is a plain list of sensitivity's fields. Its attribute "view" holds headings and labels,
# and `state`: the study in Python's versioned file format, which is updated from the fields.

# Fields that R spells with dots, as it does every setting.
dotted <- c("coef.cov", "coef.var", "coef.trend", "noise.var", "control.weight", "by.output")

results <- c("Shap", "Sobol", "conf_int", "aggregated", "outputs", "S.boot", "T.boot", "data",
             "PME", "P", "SRC", "SRRC", "PCC", "PRCC", "SPCC", "SPRCC", "errors", "explained",
             "by.output")

# `base` holds the fields that only R has, such as the call, and the design if it is known already.
as_study <- function(view, base = NULL) {
  fields <- view$fields
  view$fields <- NULL
  renamed <- chartr("_", ".", names(fields)) %in% c(dotted, view$settings)
  names(fields)[renamed] <- chartr("_", ".", names(fields)[renamed])
  if (view$kind == "km") {
    fields$design <- named_columns(fields$design, fields$names)
    if (length(fields$components)) fields$components <- lapply(fields$components, as_study)
    return(structure(fields, view = view, class = "pyshapley_km"))
  }
  x <- as.list(unclass(base))
  x[setdiff(results, c(names(fields), "y"))] <- NULL # those of an earlier tell()
  fields <- r_shapes(fields[!names(fields) %in% intersect(c("X", "X1", "X2"), names(x))], view)
  x[names(fields)] <- fields
  x$doubts <- as.character(fields$doubts)
  view$late_draws <- attr(base, "view")$late_draws
  structure(x, view = view, class = c("pyshapley_study", view$r_class))
}

r_shapes <- function(fields, view) {
  if (is.matrix(fields[["X"]])) colnames(fields$X) <- fields$colnames
  if (is.matrix(fields[["y"]])) colnames(fields$y) <- fields$outputs
  if (is.matrix(fields[["design"]])) colnames(fields$design) <- fields$colnames
  if (is.matrix(fields[["response"]])) colnames(fields$response) <- fields$outputs
  for (name in intersect(c("model", "surrogate"), names(fields))) {
    fields[[name]] <- as_study(fields[[name]])
  }
  if (view$kind %in% family_kinds) return(family_shapes(fields, view))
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

# A study whose design Python draws from an input law. Python runs the model too, unless that is a
# plain function whose runs do not steer the design.
from_law <- function(name, arguments, base, runner, steers = FALSE) {
  law <- as_inputs(arguments$distribution)
  arguments$distribution <- law$spec
  runner <- with_stream(for_law(runner, law), name, arguments$rng)
  arguments$rng <- seed(arguments$rng)
  if (is.null(runner) || (is.null(runner$options) && !steers)) {
    view <- python_function(name, arguments, noise = noise_of(base$model), study = base)
    return(finished(as_study(view, base), runner))
  }
  view <- python_function(name, arguments, model = model_spec(runner), study = base,
                          callback = serving(runner, example_of(law, arguments$colnames)))
  as_study(view, base)
}

# A row with the names and the types of the law's designs.
example_of <- function(law, names = NULL) {
  row <- simulate(law, seed = 0)
  if (length(names) == ncol(row)) colnames(row) <- names
  row
}

# Unless R's stream has just been seeded, a checkpoint's study is drawn from the state that began
# it, so that it resumes. The stream is then put back when the caller returns.
with_stream <- function(runner, name, rng, frame = parent.frame()) {
  if (is.null(runner) || !is.null(rng)) return(runner)
  own <- get0(".Random.seed", globalenv())
  # Mersenne-Twister's second number counts its draws, and set.seed() leaves it at 624.
  is_seeded <- !is.null(own) && (own[1] %% 100 != 3 || own[2] == 624)
  folder <- runner$options$checkpoint
  first <- if (is.character(folder) && !is_seeded) python("stream", mget(c("folder", "name")))
  if (is.null(own)) set.seed(NULL)
  if (!is.null(first) && !identical(as.integer(first), own)) {
    restore_stream(as.integer(first))
    do.call(on.exit, list(as.call(list(restore_stream, own)), add = TRUE), envir = frame)
  }
  runner$stream <- stats::setNames(list(as.double(get(".Random.seed", globalenv()))), name)
  runner
}

# A study whose random draws come from R's stream when it is told, as sensitivity's do.
drawing_late <- function(x, rng) {
  attr(x, "view")$late_draws <- is.null(rng)
  x
}

finished <- function(x, runner) {
  if (is.null(runner)) return(x)
  told(x, responses(x, runner), source = "model", missing = missing_of(runner))
}

told <- function(x, y, outputs = NULL, decimal = NULL, source = "y", missing = "raise",
                 failed = NULL, complete = FALSE) {
  force(y) # a model that draws random numbers has its turn first
  view <- attr(x, "view")
  if (is.character(y)) y <- path.expand(y)
  made <- attr(y, "made")
  attr(y, "made") <- NULL
  # Python matches a table with a design that it drew, by its runs or its copies of the inputs.
  is_matched <- is.data.frame(y) && !view$kind %in% sample_kinds
  if (source != "model" && !is_matched) y <- in_order_of(x$X, y)
  arguments <- list(
    state = view$state, y = responses_for(x, y), outputs = outputs, decimal = decimal,
    source = source, missing = missing, failed = unname(failed), complete = complete, made = made,
    draws = if (isTRUE(view$late_draws)) late_draws(x, view)
  )
  with_response_shapes(as_study(python("tell", arguments, study = x), x), y)
}

# The study, with Python's copy made to agree with whatever its fields hold now.
up_to_date <- function(x) {
  view <- python("update", list(state = attr(x, "view")$state, fields = current_fields(x)))
  stale <- NROW(x$X) != NROW(view$fields$X) # rows were dropped from X1 and X2 alone
  if (stale) x$X <- NULL
  x[setdiff(view$settings, chartr("_", ".", names(view$fields)))] <- NULL
  x <- as_study(view, x)
  for (name in intersect(c("X", "X1"), names(x))) colnames(x[[name]]) <- x$colnames
  if (stale) with_typed_design(x) else x
}

with_settings <- function(x, changes) {
  known <- c("nboot", "conf", "ci", "estimator", "control", "method", "n.knn", "n.perm", "noise",
             "rescale", "boot.level", "U", "Ntot", "Ni", "sound", "tol", "marg", "nsample",
             unlist(attr(x, "view")$editable))
  unset <- switch(attr(x, "view")$kind,
    shapleysobol_knn = c("nboot", "n.perm", "U"), pme_knn = c("nboot", "tol")
  )
  # An object of an earlier release may lack `sound`, which its next tell() adds.
  present <- c(names(x), unset, if (!is_main_call(x) && !inherits(x, "sobolrt")) "sound")
  for (name in c(names(changes), character(length(changes)))[seq_along(changes)]) {
    if (!name %in% intersect(known, present)) {
      fail("Unknown argument `", name, "`; this study's settings are ",
           toString(intersect(known, present)), ".")
    }
    x[name] <- changes[name]
  }
  x
}

late_draws <- function(x, view) {
  nboot <- sum(x[["nboot"]])
  switch(view$kind,
    shapleyPerm = if (nboot) list(seed = seed(NULL)),
    shapleysobol_knn = neighbour_draws(x, nboot),
    pme_knn = neighbour_draws(x, nboot),
    sobolshap_knn = neighbour_draws(x, 0),
    sobolrank = list(resamples = if (nboot) subsamples(nboot, nrow(x$X), x$nsample),
                     seed = seed_aside()),
    shapleySubsetMc = subset_draws(x, view$sizes),
    if (nboot) { # the rows that the package boot draws
      n <- nrow(if (view$kind == "regression") x$X else x$X1)
      rows <- matrix(sample.int(n, n * nboot, replace = TRUE), nboot)
      list(resamples = lapply(seq_len(nboot), function(b) rows[b, ]))
    }
  )
}

#' Give a study its responses
#'
#' `tell(x, y)` estimates the indices and updates `x` in the caller, as in `sensitivity`. It works
#' on the objects of both packages, whichever was attached last. It uses what the fields of `x`
#' hold now, as printing, plots and saving do; an edit that cannot be used is refused by name.
#' A study of [shapleyTarget()] that was stopped goes on, and makes the runs that it lacks.
#'
#' @param x A study, usually made with `model = NULL`.
#' @param y One response for each row of `x$X`: a vector, a matrix or data frame with a column per
#'   output, or the path of a text or xlsx table. By default `x$y`.
#' @param return.var Variables to add to a pick-freeze study: `"S.boot"` and `"T.boot"`, which are
#'   objects of class `boot`, or `"n"`, `"p"` and `"data"`.
#' @param outputs,decimal For a file: the columns that hold responses, and the decimal mark.
#' @param missing `"raise"`, or `"impute"` to fill up to a fifth of the responses from a surrogate
#'   of the others, with wider intervals. `x$failed` then holds their rows.
#' @param failed The values that mark a failed run, such as -9999. They count as `NA` does.
#'   `numeric()` says that no value does.
#' @param complete For a file, that it is whole, although its last number has fewer digits than the
#'   others.
#' @param ... Settings to change first, such as `nboot = 100`. For [sobolGP()], `xpoint` and
#'   `newcandidate`.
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
                                 decimal = NULL, missing = "raise", failed = NULL,
                                 complete = FALSE) {
  if (inherits(x, "sobolGP")) {
    if (!is.null(failed)) fail("A study of sobolGP() takes no `failed`: leave those runs out.")
    return(update_caller(substitute(x), with_run(x, y, return.var, ...), parent.frame()))
  }
  if (is.null(y)) {
    y <- x[["y"]]
    # What was imputed before is imputed again.
    if (length(x[["failed"]]) && anyNA(y) && !anyNA(as.matrix(y)[-x$failed, ])) missing <- "impute"
  }
  result <- if (inherits(x, "shapleyTarget") && is.null(attr(x, "view")$tidy)) {
    gone_on(x, mget(c("y", "outputs", "decimal", "missing", "failed", "complete")))
  } else {
    told(up_to_date(with_settings(x, list(...))), y, outputs, decimal, missing = missing,
         failed = failed, complete = complete)
  }
  update_caller(substitute(x), with_variables(result, return.var), parent.frame())
}

#' The study of the latest error or interrupt
#'
#' It has every finished run, and `NA` in `y` where one is missing. Mend those, and [tell()] it.
#'
#' @return The study, or `NULL` if none has been stopped.
#' @examplesIf pyshapley_status()$ok
#' try(sobolrt(function(X) replace(rowSums(X), 5, NA), list(list("norm"), list("norm")), 50))
#' x <- last_study()
#' x$y[5] <- sum(x$X[5, ])
#' tell(x)
#' @export
last_study <- function() session$last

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
  invisible(python_method(up_to_date(x), "write_design", path = path.expand(path)))
}

#' @rdname tell
#' @export
save_study <- function(x, path) {
  invisible(python_method(x, "save", path = path.expand(path), .results = TRUE))
}

#' @rdname tell
#' @export
load_study <- function(path) {
  view <- python_function("load", list(path = path.expand(path)))
  x <- as_study(view[names(view) != "law"])
  if (!is.null(view[["law"]])) x$distribution <- new_inputs(view$law)
  for (name in intersect(c("X1", "X2"), names(x))) colnames(x[[name]]) <- x$colnames
  x
}

require_study <- function(x) {
  if (!inherits(x, "pyshapley_study")) {
    fail("`x` must be a study that an estimator returned, not a ", class(x)[1], ".")
  }
}
