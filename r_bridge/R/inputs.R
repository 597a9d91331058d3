#' The joint law of a model's inputs
#'
#' Estimators take it as `distribution`, which is much faster than `Xall` and `Xset`.
#'
#' A margin is a number, for a fixed input, or a list: a distribution's name, its parameters as R's
#' own functions take them, and `lower` or `upper` to truncate it. The names are `norm`, `lnorm`,
#' `unif`, `exp`, `gamma`, `beta`, `weibull`, `logis`, `cauchy`, `chisq`, `t`, `f`, `binom`, `pois`,
#' `geom`, `nbinom`, `hyper`, `gumbel` (`loc`, `scale`) and `triangle` (`a`, `b` and the mode `c`).
#' A discrete margin must be independent of the others.
#'
#' A copula is `list("student", df = )` or `list("gaussian")`, with a matrix; or, for two inputs,
#' `list("clayton", theta = )`, and likewise `"gumbel"` and `"frank"`. Each may name the `inputs`
#' that it ties and have its own `corr`. A list of copulas makes independent blocks.
#'
#' @param margins A list of margins, named after the inputs.
#' @param corr,spearman,kendall The copula's own matrix, or rank correlations. Names are aligned.
#' @param copula A copula, or a list of them; Gaussian by default.
#' @param names The inputs' names.
#' @param mean,cov The mean and covariance of a multivariate normal law.
#' @param X A sample, from which to take empirical margins and a Gaussian copula.
#' @return A list of class `pyshapley_inputs`, with `d` and `names`.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs(
#'   list(Q = list("lnorm", meanlog = 7, sdlog = 0.4), Ks = list("norm", 30, 7, lower = 15)),
#'   corr = matrix(c(1, 0.5, 0.5, 1), 2)
#' )
#' simulate(law, 3)
#' inputs(list(list("exp"), list("unif")), copula = list("clayton", theta = 2))
#' @export
inputs <- function(margins, corr = NULL, spearman = NULL, kendall = NULL, copula = NULL,
                   names = NULL) {
  if (!is.list(margins)) fail("`margins` must be a list with one margin for each input.")
  if (length(copula) && is.character(copula[[1]])) copula <- list(copula)
  new_inputs(list(
    margins = unname(lapply(margins, function(x) if (is.numeric(x)) x else family(x))),
    names = if (is.null(names)) base::names(margins) else names,
    corr = corr, spearman = spearman, kendall = kendall, copula = unname(lapply(copula, family))
  ))
}

#' @rdname inputs
#' @export
inputs_gaussian <- function(mean, cov, names = NULL) {
  new_inputs(list(mean = mean, cov = cov, names = names))
}

#' @rdname inputs
#' @export
inputs_from_data <- function(X) new_inputs(list(data = X))

family <- function(x) {
  x <- as.list(x)
  if (!length(x) || !is.character(x[[1]])) {
    fail("A margin or a copula must start with its name, as in list(\"norm\", 0, 1).")
  }
  named <- nzchar(c(names(x), character(length(x)))[seq_along(x)][-1])
  list(family = x[[1]], unnamed = unname(x[-1][!named]), named = x[-1][named])
}

new_inputs <- function(spec) {
  law <- structure(list(spec = spec), class = "pyshapley_inputs")
  law$names <- python_method(law, "names")
  law$d <- length(law$names)
  law
}

as_inputs <- function(distribution) {
  if (is.list(distribution) && !is.object(distribution)) distribution <- inputs(distribution)
  if (!inherits(distribution, "pyshapley_inputs")) {
    fail("`distribution` must come from inputs(), or be a list of margins.")
  }
  distribution
}

named_columns <- function(X, labels) {
  colnames(X) <- labels
  X
}

#' @export
print.pyshapley_inputs <- function(x, ...) {
  cat("Joint law of", x$d, "inputs:", toString(x$names), "\n")
  invisible(x)
}

#' Draws and transforms of an input law
#'
#' @param object,distribution A law from [inputs()].
#' @param nsim,n The number of rows.
#' @param seed,rng A seed for Python; by default one drawn from R's stream.
#' @param x,u Points, with a column per input; and uniforms, whose column k belongs to `order[k]`.
#' @param order The inputs in the order of conditioning, by name or position.
#' @param ... Not used.
#' @return A matrix with a column per input: independent draws, an optimised Latin hypercube over
#'   the margins, or a Rosenblatt transform. `callbacks()` returns the functions `Xall` and `Xset`.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs_gaussian(c(a = 0, b = 0), matrix(c(1, 0.8, 0.8, 1), 2))
#' inverse_rosenblatt(law, rosenblatt(law, lhs(law, 4), 2:1), 2:1)
#' callbacks(law)$Xset(3, 1, 2, 0.5)
#' @export
simulate.pyshapley_inputs <- function(object, nsim = 1, seed = NULL, ...) {
  named_columns(python_method(object, "sample", n = nsim, rng = seed(seed)), object$names)
}

#' @rdname simulate.pyshapley_inputs
#' @export
lhs <- function(distribution, n, rng = NULL) {
  law <- as_inputs(distribution)
  X <- python_function("lhs", list(distribution = law$spec, n = n, rng = seed(rng)))
  named_columns(X, law$names)
}

#' @rdname simulate.pyshapley_inputs
#' @export
rosenblatt <- function(distribution, x, order = NULL) {
  python_method(as_inputs(distribution), "rosenblatt", x = x, order = order)
}

#' @rdname simulate.pyshapley_inputs
#' @export
inverse_rosenblatt <- function(distribution, u, order = NULL) {
  law <- as_inputs(distribution)
  named_columns(python_method(law, "inverse_rosenblatt", u = u, order = order), law$names)
}

#' @rdname simulate.pyshapley_inputs
#' @export
callbacks <- function(distribution) {
  law <- as_inputs(distribution)
  list(
    Xall = function(n) simulate(law, n),
    Xset = function(n, Sj, Sjc, xjc) {
      arguments <- list(n = n, Sj = Sj, Sjc = Sjc, xjc = xjc)
      python("conditional", list(distribution = law$spec, rng = seed(NULL), arguments = arguments))
    }
  )
}
