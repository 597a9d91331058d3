#' Test functions
#'
#' The Ishigami function, of three inputs on \eqn{(-\pi, \pi)}; the Sobol' g-function, of eight
#' inputs on \eqn{(0, 1)}; the linear function of Linkletter and others (2006), whose eight slopes
#' halve from 0.2; and Auder's (2011) curve \eqn{\arctan(x_1) \cos t + \arctan(x_2) \sin t}.
#'
#' @param X A matrix or data frame with a row per point.
#' @param q The number of times \eqn{t}, evenly spaced from 0 to \eqn{2 \pi}.
#' @return A vector of responses; for `atantemp.fun()`, a matrix with a column per time.
#' @examples
#' ishigami.fun(cbind(pi / 2, 0, 1))
#' @export
ishigami.fun <- function(X) sin(X[, 1]) * (1 + 0.1 * X[, 3]^4) + 7 * sin(X[, 2])^2

#' @rdname ishigami.fun
#' @export
sobol.fun <- function(X) {
  weights <- c(0, 1, 4.5, 9, 99, 99, 99, 99)
  Reduce(`*`, Map(function(j, a) (abs(4 * X[, j] - 2) + a) / (1 + a), 1:8, weights))
}

#' @rdname ishigami.fun
#' @export
linkletter.fun <- function(X) drop(as.matrix(X[, 1:8, drop = FALSE]) %*% (0.2 / 2^(0:7)))

#' @rdname ishigami.fun
#' @export
atantemp.fun <- function(X, q = 100) {
  times <- seq(0, 2 * pi, length.out = q)
  unname(atan(as.matrix(X[, 1:2, drop = FALSE])) %*% rbind(cos(times), sin(times)))
}
