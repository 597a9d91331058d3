#' Importance in a linear or logistic regression
#'
#' The functions of `sensitivity`, with the same numbers from the same seed. `lmg()` and `pmvd()`
#' share out R squared, by Shapley's values and by proportional ones, and take factors.
#' `johnson()` comes close to `lmg()` for any number of inputs. `src()` gives standardised slopes,
#' and `pcc()` partial correlations.
#'
#' @inheritParams shapleyPermEx
#' @param X,y The inputs, as a matrix or a data frame; and the responses, or the name of the column
#'   of `X` that holds them.
#'   `X` can also be a formula, with its data second, or a fit of `lm()` or a logistic `glm()`.
#'   Each term is then one regressor, and for `lmg()` and `pmvd()` so is a factor.
#' @param data The data frame of a formula.
#' @param logistic Whether to fit a logistic model, to a `y` of two values.
#' @param rank Whether to use ranks.
#' @param semi Whether to give semi-partial correlations.
#' @param tol An input whose loss costs less than this gets 0.
#' @param max.iter The most steps of a logistic fit.
#' @param parl Accepted for compatibility.
#' @return A list with `lmg` or `pmvd`, and `conf_int`, `R2s` and `indices`; or with the table
#'   `johnson`, `SRC`, `SRRC`, `PCC`, `PRCC`, `SPCC` or `SPRCC`.
#' @examplesIf pyshapley_status()$ok
#' lmg(swiss[-1], swiss$Fertility, nboot = 100)
#' lmg(lm(Sepal.Length ~ ., iris))
#' plot(pcc(swiss[-1], swiss$Fertility, nboot = 100))
#' @export
lmg <- function(X, y, logistic = FALSE, rank = FALSE, nboot = 0, conf = 0.95, max.iter = 1000,
                parl = NULL, sound = getOption("pyshapley.sound", TRUE), rng = NULL, data = NULL) {
  regression("lmg", mget(setdiff(names(formals()), "y")), match.call(), y)
}

#' @rdname lmg
#' @export
pmvd <- function(X, y, logistic = FALSE, tol = NULL, rank = FALSE, nboot = 0, conf = 0.95,
                 max.iter = 1000, parl = NULL, sound = getOption("pyshapley.sound", TRUE),
                 rng = NULL, data = NULL) {
  regression("pmvd", mget(setdiff(names(formals()), "y")), match.call(), y)
}

#' @rdname lmg
#' @export
johnson <- function(X, y, rank = FALSE, logistic = FALSE, nboot = 0, conf = 0.95, rng = NULL,
                    data = NULL, sound = getOption("pyshapley.sound", TRUE)) {
  regression("johnson", mget(setdiff(names(formals()), "y")), match.call(), y)
}

#' @rdname lmg
#' @export
src <- function(X, y, rank = FALSE, logistic = FALSE, nboot = 0, conf = 0.95,
                sound = getOption("pyshapley.sound", TRUE),
                rng = NULL, data = NULL) {
  regression("src", mget(setdiff(names(formals()), "y")), match.call(), y)
}

#' @rdname lmg
#' @export
pcc <- function(X, y, rank = FALSE, semi = FALSE, logistic = FALSE, nboot = 0, conf = 0.95,
                rng = NULL, data = NULL, sound = getOption("pyshapley.sound", TRUE)) {
  regression("pcc", mget(setdiff(names(formals()), "y")), match.call(), y)
}

regression <- function(name, arguments, call, y) {
  data <- arguments$data
  arguments <- c(arguments[names(arguments) != "data"], list(y = NULL))
  if (inherits(arguments$X, c("formula", "lm"))) {
    if (inherits(arguments$X, "lm")) arguments$logistic <- is_logistic_fit(arguments$X)
    sample <- regressors(arguments$X, data_of(y, data), name %in% c("lmg", "pmvd"))
    arguments$X <- sample$X
    y <- sample$y
  }
  if (names_a_column(arguments$X, y, "y")) {
    sample <- as_frame(arguments$X)
    arguments$X <- sample[names(sample) != y]
    y <- sample[[y]]
  }
  if (isTRUE(arguments$logistic) && (is.factor(y) || is.character(y))) y <- unclass(factor(y)) - 1
  told(sample_study(name, arguments, NULL, call), y)
}

#' Shapley effects of a linear model whose Gaussian inputs fall into blocks
#'
#' The functions of `sensitivity`, which find the blocks in an estimated covariance.
#'
#' @param Beta,S The slopes, and the inputs' covariance.
#' @param X,Y A sample and its responses, from which both are estimated.
#' @param kappa,delta A penalty on the blocks' sizes, or its power in `1 / (d n^delta)`. Without
#'   one, the blocks are the largest allowed.
#' @param M The most inputs in a block.
#' @param tol As in [shapleyLinearGaussian()].
#' @param sound `TRUE` for effects that sum to 1; `FALSE` for those of `sensitivity`.
#' @return A list with each input's block `label`, the covariance `S_B` and the vector `Shapley`.
#' @examplesIf pyshapley_status()$ok
#' shapleyBlockEstimationX(swiss[-1], swiss$Fertility, M = 3)
#' @export
shapleyBlockEstimationS <- function(Beta, S, kappa = 0, M = 20, tol = 1e-6,
                                    sound = getOption("pyshapley.sound", TRUE)) {
  view <- python_function("shapleyBlockEstimationS", mget(names(formals())))
  as_study(view, list(call = match.call()))
}

#' @rdname shapleyBlockEstimationS
#' @export
shapleyBlockEstimationX <- function(X, Y, delta = NULL, M = 20, tol = 1e-6,
                                    sound = getOption("pyshapley.sound", TRUE)) {
  Y <- in_order_of(X, Y)
  view <- python_function("shapleyBlockEstimationX", mget(names(formals())))
  as_study(view, list(call = match.call()))
}
