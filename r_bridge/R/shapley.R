#' Shapley effects by exact or random permutations
#'
#' The functions of `sensitivity`, for `Nv + m (d - 1) No Ni` model runs, where `m` is `d!` for the
#' exact method. With `Xall` and `Xset`, the same seed gives the same design and the same numbers.
#'
#' @param model A function of a matrix with column names, an object with a `predict` method, a
#'   [Model()], or `NULL` to build the design only and [tell()] it later.
#' @param Xall,Xset,d The input law: `Xall(n)` draws `n` rows of all `d` inputs, and
#'   `Xset(n, Sj, Sjc, xjc)` draws the inputs `Sj` given that the inputs `Sjc` equal `xjc`.
#' @param Nv,No,Ni Runs for the output's variance; outer draws; inner draws.
#' @param m,perms The number of random permutations, or a matrix with one in each row.
#' @param colnames The inputs' names.
#' @param ... Passed to the model.
#' @param distribution An input law from [inputs()], instead of `Xall`, `Xset` and `d`.
#' @param nboot,conf Bootstrap draws, and the level of the intervals.
#' @param ci `"clt"`; `"bootstrap"`, the default with `nboot`; or `"r"` for the intervals of
#'   `sensitivity`, which are not calibrated.
#' @param sound `TRUE` for the estimates of `sensitivity` wherever they are right, and only
#'   intervals that hold their level; the printout says where it differs. `FALSE` for the output of
#'   `sensitivity`, which `options(pyshapley.sound = FALSE)` sets for a whole script.
#' @param rng A seed for Python; by default one drawn from R's stream.
#' @param max.runs A larger exact design is refused.
#' @return A list with the design `X`, the responses `y`, their mean `E` and variance `V`, `perms`,
#'   and the data frames `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total).
#'   Like every study it has `doubts`, sentences that say why its numbers may not be trusted.
#'   It has `print`, [plot][plot.pyshapley_study], `ggplot` and `as.data.frame` methods.
#' @examplesIf pyshapley_status()$ok
#' Xall <- function(n) matrix(runif(3 * n, -pi, pi), n)
#' Xset <- function(n, Sj, Sjc, xjc) matrix(runif(n * length(Sj), -pi, pi), n)
#' shapleyPermEx(ishigami.fun, Xall, Xset, d = 3, Nv = 1000, No = 100, nboot = 200)
#'
#' law <- inputs_gaussian(c(0, 0), matrix(c(1, 0.5, 0.5, 4), 2))
#' shapleyPermRand(rowSums, distribution = law, Nv = 1e4, m = 1e4)
#' @export
shapleyPermEx <- function(model = NULL, Xall = NULL, Xset = NULL, d = NULL, Nv = NULL, No = NULL,
                          Ni = 3, colnames = NULL, ..., distribution = NULL, nboot = 0,
                          conf = 0.95, ci = NULL, rng = NULL, max.runs = 5e7,
                          sound = getOption("pyshapley.sound", TRUE)) {
  arguments <- mget(c(permutation_arguments, "max.runs"))
  base <- list(model = model, Xall = Xall, xset = Xset, call = shown_call())
  permutation_study("shapleyPermEx", arguments, distribution, base, list(...))
}

#' @rdname shapleyPermEx
#' @export
shapleyPermRand <- function(model = NULL, Xall = NULL, Xset = NULL, d = NULL, Nv = NULL, m = NULL,
                            No = 1, Ni = 3, colnames = NULL, ..., distribution = NULL,
                            perms = NULL, nboot = 0, conf = 0.95, ci = NULL, rng = NULL,
                            sound = getOption("pyshapley.sound", TRUE)) {
  arguments <- mget(c(permutation_arguments, "m", "perms"))
  base <- list(model = model, Xall = Xall, xset = Xset, call = shown_call())
  permutation_study("shapleyPermRand", arguments, distribution, base, list(...))
}

permutation_arguments <- c("d", "Nv", "No", "Ni", "colnames", "nboot", "conf", "ci", "sound",
                           "rng")

permutation_study <- function(name, arguments, distribution, base, dots) {
  runner <- as_runner(base$model, dots, mirrored = is.null(distribution), sound = arguments$sound)
  by_callbacks <- is.function(base$Xall) && is.function(base$xset) && is.null(distribution)
  by_law <- is.null(base$Xall) && is.null(base$xset) && !is.null(distribution)
  if (!by_callbacks && !by_law) {
    fail("Give either the functions `Xall` and `Xset`, with `d`, or a `distribution` by name.")
  }
  if (by_law) return(from_law(name, c(arguments, list(distribution = distribution)), base, runner))
  runner <- with_stream(runner, name, rng = NULL) # which the callbacks never use
  finished(from_callbacks(name == "shapleyPermEx", arguments, base), runner)
}

from_callbacks <- function(exact, arguments, base) {
  # Python reports on sizes that are not counts.
  is_count <- function(n) is.numeric(n) && length(n) == 1 && isTRUE(n >= 1 && n %% 1 == 0)
  if (is.null(arguments[["perms"]]) && is_count(arguments[["m"]]) && is_count(arguments$d)) {
    drawn <- replicate(arguments$m, sample.int(arguments$d))
    arguments$perms <- matrix(drawn, arguments$m, byrow = TRUE)
  }
  names(arguments) <- chartr(".", "_", names(arguments))
  x <- as_study(python("plan", list(exact = exact, arguments = arguments)), base)
  x$X <- named_columns(callback_design(x), x$colnames)
  view <- python("fill", list(state = attr(x, "view")$state, X = unname(x$X)))
  drawing_late(as_study(view, x), arguments$rng)
}

# The calls are those of sensitivity, in its order, so that they use R's stream as it does.
callback_design <- function(x) {
  No <- x$No
  Ni <- x$Ni
  Xset <- x$xset
  X <- matrix(0, x$Nv + x$m * (x$d - 1) * No * Ni, x$d)
  X[seq_len(x$Nv), ] <- shaped("Xall", x$Xall(x$Nv), x$Nv, x$d)
  rows <- x$Nv + seq_len(Ni)
  for (p in seq_len(x$m)) {
    for (j in seq_len(x$d - 1)) {
      varying <- x$perms[p, seq_len(j)]
      held <- x$perms[p, -seq_len(j)]
      outer <- shaped("Xset", Xset(No, held, NULL, NULL), No, x$d - j)
      X[rows[1] - 1 + seq_len(No * Ni), held] <- rep(outer, each = Ni)
      for (l in seq_len(No)) {
        X[rows, varying] <- shaped("Xset", Xset(Ni, varying, held, outer[l, ]), Ni, j)
        rows <- rows + Ni
      }
    }
  }
  X
}

shaped <- function(name, value, rows, columns) {
  if (is.data.frame(value)) value <- as.matrix(value)
  shape <- dim(value)
  fits <- rows == 1 || (if (length(shape) == 2) shape[1] == rows else columns == 1)
  if (!fits || length(value) != rows * columns || !(is.numeric(value) || is.logical(value))) {
    found <- if (is.null(shape)) length(value) else paste(shape, collapse = " by ")
    fail("`", name, "` returned ", found, " values of type ", typeof(value), ", where a ", rows,
         " by ", columns, " matrix of numbers was asked for.")
  }
  attributes(value) <- list(dim = c(rows, columns))
  value
}

#' Shapley effects for a budget of model runs
#'
#' The estimator to start with. Its runs teach a surrogate, whose indices held-out runs correct. A
#' few runs are repeated, to learn whether the model has noise.
#'
#' @inheritParams shapleyPermEx
#' @param distribution An input law from [inputs()].
#' @param budget A cap on model runs: by default 2,000 or 20 an input; with `tol`, a million.
#' @param tol Sampling stops once every Shapley interval lies within this of its estimate.
#' @param groups A named list of inputs, by name or position, that play as one.
#' @param control `FALSE` uses no surrogate, and takes far more runs for the same error.
#' @param conf The level of the intervals.
#' @param interactions,pme Whether to add the tables `Owen`, of the Shapley-Owen effects of pairs,
#'   and `PME`, of the proportional marginal effects. They take all `2^d` subsets.
#' @return A list like that of [shapleyPermEx()], with the `design` chosen, `control.weight`,
#'   `converged` when there is a `tol`, and `aggregated` tables when there are several outputs.
#'   Its `errors` has a row for each row of each table, such as `"Shapley: X1"`, and a column of
#'   standard errors for each source: `sampling`, `surrogate`, `law` and `failed runs`. For a noisy
#'   model the effects sum to `explained`, and a declared one has the `seeds` of its runs.
#' @examplesIf pyshapley_status()$ok
#' shapleyEffects(ishigami.fun, rep(list(list("unif", -pi, pi)), 3), budget = 1000)
#'
#' # An output over time, from a model of one point, as a table whose first column is the axis.
#' decay <- function(x) data.frame(time = 0:10, level = x[["start"]] * exp(-x[["rate"]] * 0:10))
#' law <- list(start = list("unif", 8, 12), rate = list("unif", 0.1, 0.3))
#' x <- shapleyEffects(Model(decay, vectorized = FALSE), law, budget = 200)
#' x$by.output
#' plot(x)
#'
#' # Sixty inputs, of which three matter, from ten runs for each.
#' many <- shapleyEffects(function(X) X[, 1] * X[, 2] + X[, 3], rep(list(list("norm")), 60), 600)
#' head(sort(coef(many), decreasing = TRUE))
#' @export
shapleyEffects <- function(model = NULL, distribution = NULL, budget = NULL, ..., tol = NULL,
                           groups = NULL, control = NULL, conf = 0.95, rng = NULL,
                           interactions = FALSE, pme = FALSE) {
  if (!is.null(exact <- with_exact_names())) return(eval(exact, parent.frame()))
  runner <- as_runner(model, list(...), takes_noise = TRUE)
  distribution <- as_inputs(distribution)
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  base <- main_fields(model, shown_call(), distribution, list(...))
  from_law("shapleyEffects", arguments, base, runner, steers = !is.null(tol))
}

# What a study of a model holds in R alone, with which it can run that model again.
main_fields <- function(model, call, distribution, dots) {
  base <- list(model = model, call = call, distribution = as_inputs(distribution))
  base$model.args <- without_secrets(dots)
  base
}

#' Raise a study to a larger budget
#'
#' It keeps every run, and updates `x` in the caller, as [tell()] does. With no model it adds rows
#' to `x$X`, and [tell()] takes responses for the new rows or for all. A model must first repeat
#' two of the study's runs, unless it is a [Model()] with `reuse = "trust"`.
#'
#' @param x A study from [shapleyEffects()], [shapleyGP()] or [shapleyTarget()].
#' @param budget The new cap on model runs, which counts those made.
#' @param ... Passed to the model; by default what the first call passed. A study does not store
#'   text, which may be a password, so in a later R session give those arguments again.
#' @param model,distribution Those of the first call. [load_study()] does not bring back the model,
#'   nor a law with `where`.
#' @return The study, invisibly.
#' @examplesIf pyshapley_status()$ok
#' x <- shapleyEffects(ishigami.fun, rep(list(list("unif", -pi, pi)), 3), budget = 300)
#' extend(x, 900)
#' x
#' @export
extend <- function(x, budget, ..., model = x[["model"]], distribution = x[["distribution"]]) {
  if (!is.null(exact <- with_exact_names())) return(eval(exact, parent.frame()))
  target <- substitute(x)
  if (!inherits(x, "pyshapley_study")) fail("`x` must be a study, not a ", class(x)[1], ".")
  if (!inherits(x, "shapleyTarget")) growing(x)
  if (is.null(distribution)) fail("`distribution` is missing: a loaded study needs its law again.")
  dots <- if (...length() || is.null(model)) list(...) else arguments_of(x)
  runner <- for_law(as_runner(model, dots, !inherits(x, "shapleyTarget")), distribution)
  if (!is.null(runner)) runner$keeps_axes <- is.null(x[["tol"]]) # as its first runs did
  base <- main_fields(model, x$call, distribution, dots)
  base$call$budget <- budget
  base$derived <- x[["derived"]]
  view <- python("extend", study = base, list(
    state = attr(x, "view")$state, fields = current_fields(x, results = TRUE), budget = budget,
    distribution = base$distribution$spec, model = if (!is.null(runner)) model_spec(runner)
  ), deriving(x, if (!is.null(runner)) serving(runner, x$X)))
  update_caller(target, as_study(view, base), parent.frame())
}

#' Shapley effects of a rare event
#'
#' It finds the event itself, and gives its effects and its probability. If it does not, or cannot
#' trust its weights, it warns, and the study keeps the runs. It stops if three repeated runs show
#' noise. An infinite response lies on its own side of the threshold; with
#' `Model(f, missing = "event")`, a failed run lies in the event.
#'
#' @inheritParams shapleyEffects
#' @param model A function of one output, a [Model()] or a [Command()].
#' @param threshold,upper The event: an output above `threshold`, or below it if not `upper`.
#' @param budget A cap on all model runs. Below 1,000 they go to kriging that learns the threshold.
#' @return A list like that of [shapleyEffects()], with the one-row table `probability`.
#' @examplesIf pyshapley_status()$ok
#' shapleyTarget(rowSums, list(a = list("norm"), b = list("exp")), threshold = 9, budget = 2000)
#' @export
shapleyTarget <- function(model, distribution, threshold, budget, ..., upper = TRUE, groups = NULL,
                          conf = 0.95, rng = NULL) {
  if (!is.null(exact <- with_exact_names())) return(eval(exact, parent.frame()))
  if (is.null(model)) fail("`model` is missing: its runs steer the design.")
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  base <- main_fields(model, shown_call(), distribution, list(...))
  from_law("shapleyTarget", arguments, base, as_runner(model, list(...)), steers = TRUE)
}

# An event that was stopped, taken to its end. `arguments` are those of tell().
gone_on <- function(x, arguments) {
  if (is.null(x[["model"]]) || is.null(x[["distribution"]])) {
    fail("To go on, set the study's `model` and `distribution`, and tell() it.")
  }
  base <- main_fields(x$model, x$call, x$distribution, arguments_of(x))
  runner <- for_law(as_runner(x$model, arguments_of(x)), base$distribution)
  is_first_model <- identical(x$model, session$last[["model"]])
  as_study(base = base, python("go_on", study = base, callback = serving(runner, x$X), list(
    state = attr(x, "view")$state, arguments = arguments, distribution = base$distribution$spec,
    model = model_spec(runner), is_first_model = is_first_model
  )))
}

#' Exact Shapley effects of a linear model with Gaussian inputs
#'
#' @param Beta The coefficients, without the intercept.
#' @param Sigma The inputs' covariance matrix, which may be singular.
#' @param tol An input counts as known once others leave less than this share of its variance.
#' @param max.block More inputs than this in one dependent block are refused.
#' @param sound `FALSE` to apply `tol` to the covariances, as `sensitivity` does.
#' @return A vector of effects.
#' @examplesIf pyshapley_status()$ok
#' shapleyLinearGaussian(c(1, 1), matrix(c(1, 0.5, 0.5, 4), 2))
#' @export
shapleyLinearGaussian <- function(Beta, Sigma, tol = 1e-6, max.block = 25,
                                  sound = getOption("pyshapley.sound", TRUE)) {
  python_function("shapleyLinearGaussian", mget(c("Beta", "Sigma", "tol", "max.block", "sound")))
}
