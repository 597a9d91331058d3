#' Kriging
#'
#' Universal kriging with the kernels of `DiceKriging`. Both packages have a function `km`. A call
#' with a formula, or with an argument that only `DiceKriging::km()` has, is passed on to it.
#' [shapleyGP()] takes either fit.
#'
#' @param design,response The points, with a column per input, and the model's responses there.
#' @param trend `"constant"`, `"linear"` or `"quadratic"`.
#' @param covtype `"matern5_2"`, `"matern3_2"`, `"gauss"` or `"exp"`.
#' @param coef.cov,coef.var The ranges and the process variance; estimated by default.
#' @param nugget The variance of a white noise in the output, or `"estimate"`.
#' @param noise.var Known variances of the observations' errors.
#' @param rng,seed A seed for Python; by default one drawn from R's stream.
#' @param object A model from `km()`.
#' @param newdata,y Points with a column per input, and for `Q2()` their true responses.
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
               coef.var = NULL, nugget = NULL, noise.var = NULL, rng = NULL, ...) {
  if (...length() || has_formula(sys.call(), parent.frame())) {
    return(dice_kriging(sys.call(), parent.frame()))
  }
  rng <- seed(rng)
  force(design)
  force(response)
  as_study(python_function("km", mget(setdiff(names(formals()), "..."))))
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
predict.pyshapley_km <- function(object, newdata, return.std = FALSE, return.cov = FALSE, ...) {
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

#' Indices of a kriging model, with its own error apart from the Monte Carlo error
#'
#' The designs of [shapleyPermEx()], [shapleyPermRand()] and [sobolrt()] are evaluated on
#' conditional paths. No model is run.
#'
#' @inheritParams shapleyPermEx
#' @inheritParams sobolrt
#' @param model A fit from [km()] or from `DiceKriging::km()`.
#' @param distribution An input law from [inputs()].
#' @param m The number of random permutations; `NULL` for all of them.
#' @param nsim The number of paths.
#' @param progress Whether to show a bar; by default on long work in an interactive session.
#' @return The list of the corresponding estimator, with `Q2`. Its tables gain the columns `varPG`,
#'   the metamodel's variance, and `varMC`, the Monte Carlo variance. The intervals count both.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs(rep(list(list("unif", -pi, pi)), 3))
#' X <- lhs(law, 200)
#' x <- shapleyGP(km(X, ishigami.fun(X)), law, Nv = 1000, No = 100)
#' plot(x, kind = "errors")
#' @export
shapleyGP <- function(model, distribution, Nv, No, Ni = 3, m = NULL, nsim = 100, nboot = 100,
                      conf = 0.95, rng = NULL, progress = NULL, max.runs = 5e7) {
  path_study("shapleyGP", mget(names(formals())), match.call())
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
    fail("`model` must come from km() or DiceKriging::km(), not be a ", class(model)[1], ".")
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
