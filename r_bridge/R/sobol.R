#' Full and independent Sobol' indices of dependent inputs
#'
#' The Rosenblatt method over the `d` circular orderings, for `4 d N` model runs.
#'
#' @inheritParams shapleyPermEx
#' @param distribution An input law from [inputs()].
#' @param N The size of each sample.
#' @param estimator `"janon"`, `"mara"`, `"jansen"`, `"martinez"`, `"sobol2002"` or `"sobol2007"`.
#' @param ci `"clt"`, or `"bootstrap"`, the default with `nboot`.
#' @param sampling `"mc"`, or `"qmc"` for scrambled Sobol' points.
#' @return A list with `X`, `y` and the data frames `S_full`, `T_full`, `S_ind` and `T_ind`.
#' @examplesIf pyshapley_status()$ok
#' sobolrt(rowSums, inputs_gaussian(c(0, 0), matrix(c(1, 0.5, 0.5, 4), 2)), N = 1000)
#' @export
sobolrt <- function(model = NULL, distribution = NULL, N = NULL, estimator = "janon", nboot = 0,
                    conf = 0.95, colnames = NULL, ..., ci = NULL, sampling = "mc", rng = NULL) {
  if (!is.null(exact <- with_exact_names())) return(eval(exact, parent.frame()))
  runner <- as_runner(model, list(...))
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  from_law("sobolrt", arguments, list(model = model, call = shown_call()), runner)
}

two_sample_study <- function(name, arguments, model, call, dots) {
  runner <- as_runner(model, dots, mirrored = TRUE, sound = arguments$sound)
  base <- c(arguments[c("X1", "X2")], list(model = model, call = call))
  if (!is.null(colnames(arguments$X1)) && identical(ncol(arguments$X1), ncol(arguments$X2))) {
    arguments$X2 <- named_columns(like_first(arguments$X1, arguments$X2), colnames(arguments$X1))
  }
  x <- with_typed_design(as_study(python_function(name, arguments), base))
  finished(drawing_late(x, arguments$rng), for_sample(runner, arguments$X1, x$X))
}

classical <- function(name) {
  function(model = NULL, X1 = NULL, X2 = NULL, nboot = 0, conf = 0.95, ...,
           sound = getOption("pyshapley.sound", TRUE), rng = NULL) {
    arguments <- list(X1 = X1, X2 = X2, nboot = nboot, conf = conf, sound = sound, rng = rng)
    two_sample_study(name, arguments, model, shown_call(), list(...))
  }
}

#' Sobol' indices of independent inputs
#'
#' The pick-freeze functions of `sensitivity`, with the same numbers from the same seed. The first
#' four cost `n (d + 2)` model runs.
#'
#' @inheritParams shapleyPermEx
#' @param X1,X2 Two independent samples of `n` rows and `d` columns. Factors, logicals, dates and
#'   the class of a data frame are kept in `X`.
#' @param order 1 for first-order indices, 0 for totals, 2 for the closed indices of pairs.
#' @return A list with `X`, `y`, `V`, the first-order indices `S` and the total indices `T`;
#'   `sobolEff()` has only `S`, of the order asked for. With several outputs, a table has a row
#'   for each output and input. For `soboljansen()` and `sobolmartinez()` it is an array, as in
#'   `sensitivity`, after `options(pyshapley.shapes = "sensitivity")` or for a 3-D response.
#' @examplesIf pyshapley_status()$ok
#' draw <- function() data.frame(matrix(runif(8000), 1000))
#' soboljansen(sobol.fun, draw(), draw(), nboot = 100)
#' @export
sobol2002 <- classical("sobol2002")

#' @rdname sobol2002
#' @export
sobol2007 <- classical("sobol2007")

#' @rdname sobol2002
#' @export
soboljansen <- classical("soboljansen")

#' @rdname sobol2002
#' @export
sobolmartinez <- classical("sobolmartinez")

#' @rdname sobol2002
#' @export
sobolEff <- function(model = NULL, X1 = NULL, X2 = NULL, order = 1, nboot = 0, conf = 0.95, ...,
                     sound = getOption("pyshapley.sound", TRUE), rng = NULL) {
  arguments <- mget(c("X1", "X2", "order", "nboot", "conf", "sound", "rng"))
  two_sample_study("sobolEff", arguments, model, shown_call(), list(...))
}
