#' Kriging
#'
#' Universal kriging with the kernels of `DiceKriging`. Both packages have a function `km`. A call
#' with a formula, or with an argument that only `DiceKriging::km()` has, is passed on to it.
#' [shapleyGP()] takes either fit.
#'
#' @param design,response The points, with a column per input, and the model's responses there: a
#'   vector, or a matrix with a column per output.
#' @param trend `"constant"`, `"linear"`, `"quadratic"`, or `"auto"` to cross-validate.
#' @param covtype `"matern5_2"`, `"matern3_2"`, `"gauss"`, `"exp"`, or `"auto"`.
#' @param distribution An input law, with which an input may enter through its normal score.
#' @param progress Whether to show a bar; by default on long work in an interactive session.
#' @param coef.cov,coef.var The ranges and the process variance; estimated by default.
#' @param nugget The variance of a white noise in the output, or `"estimate"`.
#' @param noise.var Known variances of the observations' errors.
#' @param rng,seed A seed for Python; by default one drawn from R's stream.
#' @param object A model from `km()`.
#' @param newdata,y Points with a column per input, and for `Q2()` their true responses.
#' @param type `"UK"`, for the list of `mean`, `sd`, `lower95` and `upper95` that DiceKriging gives.
#' @param return.std,return.cov Whether to add the standard deviations, and the covariance.
#' @param nsim The number of conditional paths.
#' @param ... For `km()`, arguments of `DiceKriging::km()`.
#' @return `km()`: a list of the fitted parameters. `predict()`: the kriging mean, or a list with
#'   `mean` and `sd` or `cov`. `simulate()`: a matrix with a path in each column. `Q2()`: the share
#'   of variance predicted, leave-one-out or on a test sample.
#' @examplesIf pyshapley_status()$ok
#' X <- lhs(rep(list(list("unif", -pi, pi)), 3), 150)
#' fit <- km(X, ishigami.fun(X))
#' Q2(fit)
#' predict(fit, X[1:2, ] / 2, return.std = TRUE)
#' plot(fit)
#' @export
km <- function(design, response, trend = "constant", covtype = "matern5_2", coef.cov = NULL,
               coef.var = NULL, nugget = NULL, noise.var = NULL, rng = NULL, ...,
               distribution = NULL, progress = NULL) {
  if (...length() || has_formula(sys.call(), parent.frame())) {
    return(dice_kriging(sys.call(), parent.frame()))
  }
  is_theirs_too <- "package:DiceKriging" %in% search() &&
    all(names(match.call())[-1] %in% c("design", "response", "covtype", "nugget", "noise.var"))
  force(design)
  response <- in_order_of(design, response)
  rng <- if (is_theirs_too) seed_aside() else seed(rng)
  if (!is.null(distribution)) distribution <- as_inputs(distribution)$spec
  fit <- as_study(python_function("km", mget(setdiff(names(formals()), "..."))))
  if (is_theirs_too) with_dice_fit(fit, design, response, covtype, nugget, noise.var) else fit
}

# With DiceKriging attached, the call may be meant for either package. So the fit also holds that of
# DiceKriging, whose slots `@` finds, and which predict() uses if it is given a `type`.
with_dice_fit <- function(fit, design, response, covtype, nugget, noise.var) {
  dice <- tryCatch(error = function(condition) NULL, DiceKriging::km(
    design = design, response = response, covtype = covtype, nugget = nugget, noise.var = noise.var,
    control = list(trace = FALSE)
  ))
  if (is.null(dice)) return(fit)
  slots <- attributes(dice)
  attributes(fit) <- c(attributes(fit), slots[names(slots) != "class"], list(dice = dice))
  asS4(fit)
}

dice_prediction <- function(object, newdata, type, ...) {
  dice <- attr(object, "dice")
  if (!is.null(dice)) return(DiceKriging::predict.km(dice, newdata, type, ...))
  if (!identical(type, "UK")) fail("`type` can only be \"UK\", for universal kriging.")
  result <- predict(object, newdata, return.std = TRUE)
  reach <- stats::qnorm(0.975) * result$sd
  c(result, list(lower95 = result$mean - reach, upper95 = result$mean + reach))
}

# Only what is written as a formula, or is a variable, is looked at: nothing is computed twice.
has_formula <- function(call, frame) {
  any(vapply(as.list(call)[-1], FUN.VALUE = NA, function(argument) {
    if (is.name(argument)) argument <- get0(as.character(argument), frame)
    is.call(argument) && deparse(argument[[1]])[1] %in% c("~", "formula", "as.formula")
  }))
}

dice_kriging <- function(call, frame) {
  if (!requireNamespace("DiceKriging", quietly = TRUE)) {
    fail("This call has a formula or an argument of DiceKriging::km(), which is not installed. ",
         "Ours is km(design, response, trend).")
  }
  call[[1]] <- quote(DiceKriging::km)
  eval(call, frame)
}

#' @rdname km
#' @export
predict.pyshapley_km <- function(object, newdata, return.std = FALSE, return.cov = FALSE, ...,
                                 type = NULL) {
  if (!is.null(type)) return(dice_prediction(object, newdata, type, ...))
  result <- python_method(object, "predict", X = newdata, return_std = return.std,
                          return_cov = return.cov)
  if (is.list(result)) names(result) <- c("mean", "sd", "cov")[c(TRUE, return.std, return.cov)]
  result
}

#' @rdname km
#' @export
simulate.pyshapley_km <- function(object, nsim = 1, seed = NULL, newdata = object$design, ...) {
  python_method(object, "simulate", X = newdata, nsim = nsim, rng = seed(seed))
}

#' @rdname km
#' @export
Q2 <- function(object, newdata = NULL, y = NULL) python_method(object, "Q2", X = newdata, y = y)

#' @export
print.pyshapley_km <- function(x, ...) {
  writeLines(attr(x, "view")$text)
  invisible(x)
}

#' Indices through kriging, with the surrogate's error apart from the Monte Carlo error
#'
#' With `budget`, `shapleyGP()` draws a design, runs the simulator, fits a surrogate and estimates.
#' Without, `model` is a fitted surrogate, and no run is made. With `Nv` and `No` it is the paper's
#' algorithm: the design of [shapleyPermEx()] or [shapleyPermRand()] is evaluated on conditional
#' paths, as that of [sobolrt()] is in `sobolrtGP()`.
#'
#' @inheritParams shapleyPermEx
#' @inheritParams shapleyEffects
#' @inheritParams sobolrt
#' @param model A fit from [km()] or from `DiceKriging::km()`. With `budget`, the simulator, or
#'   `NULL` to [tell()] later.
#' @param distribution An input law from [inputs()].
#' @param budget The number of runs of the simulator; `tol` may stop them sooner.
#' @param m The number of random permutations; `NULL` for all of them.
#' @param nsim The number of paths.
#' @param progress Whether to show a bar; by default on long work in an interactive session.
#' @return The list of the corresponding estimator, with `Q2`. Its tables gain the columns `varPG`,
#'   the surrogate's variance, and `varMC`, the Monte Carlo variance. The intervals count both.
#'   Without `Nv` and `No` it also has the `surrogate`, its runs `design` and `response`, and any
#'   `doubts` that they support the answer; [ask()] says where to add runs.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs(rep(list(list("unif", -pi, pi)), 3))
#' x <- shapleyGP(ishigami.fun, law, budget = 150)
#' plot(x, kind = "errors")
#' shapleyGP(x$surrogate, law, Nv = 1000, No = 100)
#' @export
shapleyGP <- function(model, distribution, Nv = NULL, No = NULL, Ni = 3, m = NULL, nsim = 100,
                      nboot = 100, conf = 0.95, rng = NULL, progress = NULL, max.runs = 5e7, ...,
                      budget = NULL, tol = NULL, groups = NULL, interactions = FALSE, pme = FALSE) {
  if (!is.null(exact <- with_exact_names())) return(eval(exact, parent.frame()))
  arguments <- mget(setdiff(names(formals()), "..."))
  if (is.null(budget)) {
    as_runner(NULL, list(...))
    return(path_study("shapleyGP", arguments, match.call()))
  }
  if (inherits(model, c("pyshapley_km", "km"))) fail("A fitted `model` takes no `budget`.")
  base <- main_fields(model, shown_call(), distribution, list(...))
  runner <- as_runner(model, list(...), takes_noise = TRUE)
  from_law("shapleyGP", arguments[-1], base, runner, steers = !is.null(tol))
}

#' @rdname shapleyGP
#' @export
sobolrtGP <- function(model, distribution, N, estimator = "janon", nsim = 100, nboot = 100,
                      conf = 0.95, rng = NULL, progress = NULL) {
  path_study("sobolrtGP", mget(names(formals())), match.call())
}

path_study <- function(name, arguments, call) {
  arguments$model <- surrogate_spec(arguments$model)
  from_law(name, arguments, list(call = call), runner = NULL)
}

surrogate_spec <- function(model) {
  if (inherits(model, "pyshapley_km")) return(list(state = attr(model, "view")$state))
  if (!isS4(model) || !inherits(model, "km")) {
    fail("`model` must come from km() or DiceKriging::km(), not be a ", class(model)[1], ". ",
         "To run a simulator, give `budget`.")
  }
  kernel <- model@covariance
  if (!class(kernel) %in% c("covTensorProduct", "covIso")) {
    fail("Paths of a kernel of class ", class(kernel), " cannot be simulated. Use a `covtype`.")
  }
  list(
    design = model@X, response = as.vector(model@y), covtype = kernel@name,
    ranges = unname(kernel@range.val), variance = kernel@sd2,
    nugget = if (kernel@nugget.flag) kernel@nugget,
    noise = if (model@noise.flag) model@noise.var, basis = unname(model@F),
    beta = if (model@known.param %in% c("All", "Trend")) unname(model@trend.coef)
  )
}

#' Add runs to a kriging study
#'
#' `ask()` gives the next points of the design, which fill the space. `update()` adds
#' runs at any points, fits and estimates again, and updates the study in the caller, as [tell()]
#' does. Both work on a study that was saved and loaded.
#'
#' @param x,object A study from [shapleyEffects()], or from [shapleyGP()] without `Nv` and `No`.
#' @param n The number of points.
#' @param tot For a study of [sobolGP()], whether to take the point chosen for the totals.
#' @param X,y Points, with a column per input, and the simulator's responses there.
#' @param outputs,decimal,missing,failed,complete As in [tell()].
#' @param ... Not used.
#' @return `ask()`: a matrix with a row per point. `update()`: the study, invisibly.
#' @examplesIf pyshapley_status()$ok
#' model <- function(X) rowSums(exp(X))
#' x <- shapleyGP(model, list(a = list("norm"), b = list("unif")), budget = 20)
#' X <- ask(x, 5)
#' update(x, X, model(X))
#' x
#' @export
ask <- function(x, ...) UseMethod("ask")

#' @rdname ask
#' @export
#' @rawNamespace S3method(sensitivity::ask, pyshapley_study)
ask.pyshapley_study <- function(x, n = 1, ..., tot = FALSE) {
  if (inherits(x, "sobolGP")) return(python_method(x, "ask", tot = if (is.logical(n)) n else tot))
  named_columns(python_method(growing(x), "ask", n = n, .results = TRUE), x$colnames)
}

#' @export
ask.default <- function(x, ...) sensitivity_function("ask", x)(x, ...)

#' @rdname ask
#' @importFrom stats update
#' @export
update.pyshapley_study <- function(object, X, y, ..., outputs = NULL, decimal = NULL,
                                   missing = "raise", failed = NULL, complete = FALSE) {
  if (is.character(y)) y <- path.expand(y)
  view <- python_method(growing(object), "update", X = X, y = responses_for(object, y),
                        outputs = outputs, decimal = decimal, missing = missing,
                        failed = unname(failed), complete = complete, .results = TRUE)
  kept <- c(held_in_r(object), list(call = object$call))
  update_caller(substitute(object), as_study(view, kept), parent.frame())
}

growing <- function(x) {
  if (!attr(x, "view")$kind %in% c("shapleyEffects", "kriging study")) {
    fail("Only a study from shapleyEffects(), or from shapleyGP() without `Nv` and `No`, takes ",
         "more runs.")
  }
  x
}
