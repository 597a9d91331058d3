#' Study a function of the responses
#'
#' It gives a new study on the same runs, such as that of their logarithm, and leaves `x` as it is.
#' [extend()], [update()] and [fixing()] apply `f` to new runs too.
#'
#' @param x A study from [shapleyEffects()], or from [shapleyGP()] with a `budget`.
#' @param f A function of the responses of all runs: a vector, or a list by the outputs' names, with
#'   the runs first. It returns what a vectorised model may.
#' @param inputs Whether `f` also gets the design, as in `f(y, X)`.
#' @return The new study.
#' @examplesIf pyshapley_status()$ok
#' x <- shapleyEffects(function(X) exp(X %*% 1:2), list(a = list("unif"), b = list("unif")), 500)
#' derive(x, log)
#' @export
derive <- function(x, f, inputs = FALSE) {
  if (!is.function(f)) fail("`f` must be a function of the responses, not a ", class(f)[1], ".")
  if (!isTRUE(inputs) && !isFALSE(inputs)) fail("`inputs` must be TRUE or FALSE.")
  x$derived <- c(x[["derived"]], list(list(f = f, inputs = inputs)))
  view <- answer(x, "derive", list(inputs = vapply(x$derived, `[[`, NA, "inputs")))
  base <- unclass(x)[intersect(c("model", "distribution", "model.args", "derived"), names(x))]
  as_study(view, c(base, list(call = match.call())))
}

# Python's one callback, which then also applies the functions that `x` was derived by.
deriving <- function(x, callback = NULL) {
  if (is.null(x[["derived"]])) return(callback)
  function(request) {
    if (!is.list(request) || is.null(request[["derivation"]])) return(callback(request))
    given <- request$given
    if (length(given) > 1) given[[2]] <- shaped_like(given[[2]], x$X)
    y <- do.call(x$derived[[request$derivation]]$f, given)
    if (is.null(dim(y)) && !is.list(y)) unname(y) else shaped_runs(y)
  }
}
