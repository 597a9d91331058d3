#' The joint law of a model's inputs
#'
#' Estimators take it as `distribution`, which is much faster than `Xall` and `Xset`.
#'
#' A margin is a number, for a fixed input, or a list: a distribution's name, its parameters as R's
#' own functions take them, and `lower` or `upper` to truncate it. The names are `norm`, `lnorm`,
#' `unif`, `exp`, `gamma`, `beta`, `weibull`, `logis`, `cauchy`, `chisq`, `t`, `f`, `binom`, `pois`,
#' `geom`, `nbinom`, `hyper`, `gumbel` (`loc`, `scale`), `triangle` (`a`, `b` and the mode `c`) and
#' `pert` (`min`, `mode`, `max`). Any other law can be given as its quantile function.
#' [Categorical()] gives labels; the model then gets a data frame with factors. For `unif`,
#' `triangle` and `pert`, `lower` and `upper` are the ends, unless those are given too.
#'
#' `inputs_join()` makes one law of independent parts, and `inputs_dirichlet()` that of shares that
#' add up to 1. Print a law to check it against your notes.
#'
#' A copula is `list("student", df = )` or `list("gaussian")`, with a matrix; or
#' `list("clayton", theta = )`, and likewise `"gumbel"`, `"frank"` and `"joe"`. Each may name the
#' `inputs` that it ties and have its own `corr`. A list of copulas makes independent blocks.
#'
#' @param margins A list of margins, named after the inputs.
#' @param corr,spearman,kendall,pearson The copula's own matrix, rank correlations, or the inputs'
#'   linear ones. Names are aligned. Pairs can be given as `list(list("a", "b", 0.6))`, or as a data
#'   frame of such rows; those left out are 0.
#' @param copula A copula, or a list of them; Gaussian by default. For a sample, `"gaussian"`,
#'   `"mixture"`, or `"auto"` to choose on held-out rows.
#' @param where A function that takes a sample as the model would, and says which rows are allowed.
#' @param rng A seed for the fit; without it, the same data always give the same law.
#' @param exact Whether to take the fitted law for the truth. By default it is an estimate:
#'   [shapleyEffects()], [shapleyGP()] and [shapleyTarget()] count its error, at no cost in model
#'   runs, and the other estimators say in `doubts` that they leave it out.
#' @param probabilities A named vector that sums to 1, or equally likely labels. A copula sees the
#'   labels in this order.
#' @param names The inputs' names.
#' @param ... Laws, or lists of margins. A part from a sample keeps its error.
#' @param alpha The positive parameters of Dirichlet's law, named after the inputs.
#' @param mean,cov The mean and covariance of a multivariate normal law.
#' @param X A sample, from which to take empirical margins and a fitted copula. Factors keep their
#'   levels, in their order.
#' @return A list of class `pyshapley_inputs`, with `d` and `names`.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs(
#'   list(Q = list("lnorm", meanlog = 7, sdlog = 0.4), Ks = list("norm", 30, 7, lower = 15)),
#'   corr = matrix(c(1, 0.5, 0.5, 1), 2)
#' )
#' simulate(law, 3)
#' inputs(list(list("exp"), list("unif")), copula = list("clayton", theta = 2))
#' inputs(list(days = list("pert", 2, 3, 8), cost = function(p) 100 + qgamma(p, 2)))
#' inputs_join(inputs_dirichlet(c(well = 80, ill = 20)), list(cost = list("gamma", 4, 0.01)))
#' @export
inputs <- function(margins, corr = NULL, spearman = NULL, kendall = NULL, copula = NULL,
                   names = NULL, pearson = NULL, where = NULL) {
  if (!is.null(where) && !is.function(where)) fail("`where` must be a function of a sample.")
  if (!is.list(margins)) fail("`margins` must be a list with one margin for each input.")
  if (is_one_margin(margins)) {
    fail("`margins` looks like one margin. Put it in a list, as in list(a = list(\"norm\", 0, 1)).")
  }
  if (length(copula) && is.character(copula[[1]])) copula <- list(copula)
  law <- new_inputs(list(
    margins = unname(lapply(margins, as_margin)),
    names = if (is.null(names)) base::names(margins) else names,
    corr = corr, spearman = spearman, kendall = kendall, pearson = pearson,
    copula = unname(lapply(copula, family))
  ))
  if (is.null(where)) return(law)
  new_inputs(c(law$spec, where = constraint(where, law$names)))
}

#' @rdname inputs
#' @export
inputs_gaussian <- function(mean, cov, names = NULL) {
  new_inputs(list(mean = mean, cov = cov, names = names))
}

#' @rdname inputs
#' @export
inputs_from_data <- function(X, copula = "auto", rng = NULL, exact = FALSE) {
  new_inputs(python("fitted_law", list(X = X, copula = copula, rng = rng, exact = exact)))
}

#' @rdname inputs
#' @export
inputs_dirichlet <- function(alpha, names = base::names(alpha)) {
  new_inputs(list(alpha = unname(alpha), names = names))
}

#' @rdname inputs
#' @export
inputs_join <- function(..., names = NULL) {
  laws <- lapply(list(...), as_inputs)
  if (!length(laws)) fail("inputs_join() takes one or more laws.")
  if (any(nzchar(base::names(laws)))) {
    fail("Give inputs_join() its laws without names. Margins go in a list, which names them.")
  }
  parts <- do.call(c, lapply(laws, parts_of))
  if (is.null(names)) {
    names <- unlist(lapply(laws, function(law) {
      if (identical(law$names, paste0("X", seq_len(law$d)))) character(law$d) else law$names
    }))
    names[!nzchar(names)] <- paste0("X", which(!nzchar(names)))
  }
  # Only one function can cross to Python with a law, and it answers for all the parts.
  wheres <- lapply(parts, `[[`, "where")
  spec <- list(names = as.list(names), parts = lapply(parts, function(part) {
    replace(part, "where", !is.null(part[["where"]]))
  }))
  if (length(unlist(wheres))) spec$where <- by_part(wheres)
  new_inputs(spec)
}

by_part <- function(wheres) {
  force(wheres)
  structure(function(request) wheres[[request$part]](request$X), wheres = wheres)
}

parts_of <- function(law) {
  spec <- law$spec
  if (is.null(spec[["parts"]])) return(list(spec))
  lapply(seq_along(spec$parts), function(k) {
    replace(spec$parts[[k]], "where", list(attr(spec[["where"]], "wheres")[[k]]))
  })
}

#' @rdname inputs
#' @export
Categorical <- function(probabilities) {
  if (is.character(probabilities)) {
    probabilities <- stats::setNames(prop.table(rep(1, length(probabilities))), probabilities)
  }
  if (is.null(names(probabilities))) fail("`probabilities` must be named after the labels.")
  list("categorical", labels = names(probabilities), shares = as.vector(unlist(probabilities)))
}

# A function of the matrix, of a data frame, or of the inputs by name, as a model can be.
constraint <- function(where, labels) {
  parameters <- names(formals(args(where)))
  by_name <- length(parameters) > 1 && all(parameters %in% labels)
  function(X) {
    colnames(X) <- labels
    if (by_name) return(do.call(where, as.list(as_frame(X))[parameters]))
    as.vector(tryCatch(where(X), error = function(condition) where(as_frame(X))))
  }
}

is_one_margin <- function(x) {
  length(x) > 1 && is.character(x[[1]]) && !nzchar(names2(x)[1]) &&
    all(vapply(x[-1], is.numeric, NA))
}

as_margin <- function(x) {
  if (is.function(x)) x <- list(x)
  if (is.list(x) && length(x) && is.function(x[[1]])) return(quantile_margin(x[[1]], x[-1]))
  if (is.numeric(x) && length(x) != 1) {
    fail("A margin is ", deparse1(x), ". Give a law, such as list(\"unif\", 0, 1), a quantile ",
         "function, or one number for a fixed input.")
  }
  if (is.numeric(x)) x else family(x)
}

# A quantile function as a table, so that the law holds no code. A discrete one has its jumps.
quantile_margin <- function(quantile, parameters) {
  check_quantile(quantile, names2(parameters))
  at <- function(z) {
    of <- function(p) do.call(quantile, c(list(p), parameters))
    p <- stats::pnorm(z)
    values <- tryCatch(of(p), error = function(condition) NULL)
    as.numeric(if (length(values) == length(p)) values else vapply(p, of, 0))
  }
  scores <- seq(-6, 6, by = 2^-9)
  values <- at(scores)
  if (!all(is.finite(values)) || any(diff(values) < -1e-9 * diff(range(values)))) {
    fail("A margin that is a function must be a quantile function: it takes probabilities between ",
         "0 and 1, and gives finite numbers that do not decrease.")
  }
  rises <- which(diff(values) > 0)
  if (!length(rises)) return(values[1])
  is_discrete <- all(values %% 1 == 0) || all(diff(rises) > 1)
  if (!is_discrete) return(family(list("quantiles", values = cummax(values))))
  edges <- jumps(at, scores[rises], scores[rises + 1])
  family(list("quantiles", values = unique(values), edges = edges))
}

check_quantile <- function(quantile, given) {
  takes <- names(formals(args(quantile)))
  if (isNamespace(environment(quantile)) && isTRUE(takes[1] %in% c("q", "x", "n"))) {
    fail("A margin that is a function must be a quantile function, such as qnorm, whose first ",
         "argument is `p`. This one takes `", takes[1], "`.")
  }
  # R would take `lower` for `lower.tail`.
  for (bound in setdiff(intersect(given, c("lower", "upper")), takes)) {
    fail("A quantile function takes no `", bound, "`. Give the law by its name, as in ",
         "list(\"norm\", 0, 1, ", bound, " = 2), or cut it within the function.")
  }
}

# The scores at which a step function leaves its value at `below`, by bisection.
jumps <- function(at, below, above) {
  first <- at(below)
  for (step in 1:30) {
    middle <- (below + above) / 2
    has_risen <- at(middle) > first
    above[has_risen] <- middle[has_risen]
    below[!has_risen] <- middle[!has_risen]
  }
  above
}

family <- function(x) {
  x <- as.list(x)
  if (!length(x) || !is.character(x[[1]])) {
    fail("A margin or a copula must start with its name, as in list(\"norm\", 0, 1).")
  }
  named <- nzchar(c(names(x), character(length(x)))[seq_along(x)][-1])
  for (name in names(x)[-1][named & duplicated(names2(x)[-1])]) fail("`", name, "` is given twice.")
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
  writeLines(python_method(x, "__repr__"))
  invisible(x)
}

#' @export
as.data.frame.pyshapley_inputs <- function(x, ...) python_method(x, "to_frame")

#' Pairs of draws from an input law, over its data
#'
#' @param x A law from [inputs()].
#' @param data A sample to compare it with, drawn in grey.
#' @param inputs The inputs to show, by name or position; by default the first eight.
#' @param ... Passed to [graphics::pairs()].
#' @return The draws, invisibly.
#' @examplesIf pyshapley_status()$ok
#' plot(inputs_from_data(faithful), faithful)
#' @export
plot.pyshapley_inputs <- function(x, data = NULL, inputs = utils::head(x$names, 8), ...) {
  drawn <- as_frame(simulate(x, min(NROW(data) + 1500 * is.null(data), 1500), seed = 0))
  shown <- drawn[0, , drop = FALSE]
  if (!is.null(data)) {
    shown <- as_frame(data)[round(seq(1, NROW(data), length.out = nrow(drawn))), , drop = FALSE]
    shown <- if (is.null(colnames(data))) stats::setNames(shown, x$names) else shown[x$names]
  }
  both <- rbind(drawn, shown)[rev(seq_len(nrow(drawn) + nrow(shown))), inputs, drop = FALSE]
  titles <- Map(function(name, x) paste(c(name, levels(x)), collapse = "\n"), names(both), both)
  # Classes would hide behind one point.
  spread <- 0.3 * sin(seq_len(nrow(both))^2)
  both[] <- lapply(both, function(x) if (is.factor(x)) as.integer(x) + spread else x)
  colour <- rep(c("grey55", series_colours[1]), c(nrow(shown), nrow(drawn)))
  draw <- if (ncol(both) > 1) graphics::pairs else function(x, labels, ...) plot(x[[1]], ...)
  draw(both, labels = unlist(titles), col = grDevices::adjustcolor(colour, 0.45), pch = 16,
       cex = 0.5, ...)
  invisible(drawn)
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
