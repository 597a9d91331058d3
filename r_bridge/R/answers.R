#' Questions that a study answers
#'
#' These work from the runs that a study of [shapleyEffects()] or [shapleyGP()] has made, and cost
#' no new one. `ranks()`, `curves()` and `summary()` also take a study of [shapleyData()] or
#' [shapleyTarget()].
#'
#' * `ranks()` says which places in the ranking are settled. Its bounds hold for all inputs at once.
#' * `curves()` gives the mean output against each input, or the probability of an event.
#'   `plot(x, kind = "curves")` draws them above the inputs' densities.
#' * `fixing()` gives the cost of holding inputs constant: the mean squared change in the output,
#'   over its variance, when an input and all those above it are fixed.
#' * `what_if()` gives the study of the same model under another law. Where that law reaches beyond
#'   the runs, the intervals widen and a doubt says so.
#'
#' @param x A study.
#' @param n The number of values of each input. A factor has its levels.
#' @param distribution For `what_if()`, the other law. Elsewhere the study's own law, which is only
#'   needed if the study was loaded from a file that lacks it.
#' @param tol The cost that is acceptable.
#' @param values A named list of the values at which to fix some inputs. The others are fixed at
#'   their median or their commonest level.
#' @param model The model, to confirm the fixable inputs on some hundreds of real runs.
#' @param ... Further arguments of `model`.
#' @return `what_if()` returns a study, and the others a data frame with the estimates in
#'   `original`, and their bounds.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs(list(load = list("norm", 10, 2), span = list("unif", 2, 3), paint = list("unif")))
#' x <- shapleyEffects(function(X) X[, "load"] * X[, "span"], law, budget = 500)
#' ranks(x)
#' plot(x, kind = "curves")
#' fixing(x)
#' what_if(x, list(load = list("norm", 10, 1), span = list("unif", 2, 3), paint = list("unif")))
#' @export
ranks <- function(x) answer(x, "ranks")

#' @rdname ranks
#' @export
curves <- function(x, n = 25, distribution = x[["distribution"]]) {
  answer(x, "curves", list(n = n), distribution)
}

#' @rdname ranks
#' @export
fixing <- function(x, tol = 0.01, values = NULL, model = NULL, ...,
                   distribution = x[["distribution"]]) {
  if (!is.null(exact <- with_exact_names())) return(eval(exact, parent.frame()))
  arguments <- list(tol = tol, values = if (length(values)) as.list(values))
  runner <- as_runner(model, list(...), takes_noise = TRUE)
  if (is.null(runner)) return(answer(x, "fixing", arguments, distribution))
  if (!is.null(distribution)) runner <- for_law(runner, distribution)
  answer(x, "fixing", arguments, distribution, model_spec(runner), serving(runner, x$X))
}

#' @rdname ranks
#' @export
what_if <- function(x, distribution) {
  law <- as_inputs(distribution)
  base <- list(call = match.call(), distribution = law)
  base$derived <- x[["derived"]]
  as_study(answer(x, "what_if", distribution = law), base)
}

answer <- function(x, question, arguments = list(), distribution = NULL, model = NULL,
                   callback = NULL) {
  require_study(x)
  python("answer", callback = deriving(x, callback), list(
    question = question, arguments = arguments, state = attr(x, "view")$state,
    fields = current_fields(x, results = TRUE), model = model,
    distribution = if (!is.null(distribution)) as_inputs(distribution)$spec
  ))
}

draw_curves <- function(x, output, ylim) {
  found <- answer(x, "curves_to_plot", list(output = output), x[["distribution"]])
  inputs <- unique(found$curves$input)
  old <- graphics::par(mfrow = rev(grDevices::n2mfrow(length(inputs))), mar = c(4, 4, 1, 1))
  on.exit(graphics::par(old))
  if (is.null(ylim)) { # the densities get the strip under the lowest curve
    ylim <- range(found$curves[c("min. c.i.", "max. c.i.")], na.rm = TRUE)
    ylim[1] <- ylim[1] - 0.3 * diff(ylim)
  }
  for (name in inputs) {
    curve <- found$curves[found$curves$input == name, ]
    draw_curve(curve, found$sample[[name]], name, found$label, ylim)
  }
  invisible(found$curves)
}

draw_curve <- function(curve, draws, name, label, ylim) {
  at <- if (is.factor(draws)) seq_len(nrow(curve)) else as.numeric(curve$value)
  is_stepped <- is.factor(draws) || length(unique(draws)) <= nrow(curve)
  edges <- if (is_stepped) c(at - 0.3, at + 0.3) else seq(min(at), max(at), length.out = 25)
  graphics::plot(NA, xlim = range(edges), ylim = ylim, xlab = name, ylab = label,
                 xaxt = if (is.factor(draws)) "n" else "s")
  if (is.factor(draws)) graphics::axis(1, at, curve$value)
  strip <- function(left, right, counts) {
    tops <- ylim[1] + 0.2 * diff(ylim) * counts / max(counts, 1)
    graphics::rect(left, ylim[1], right, tops, col = "grey85", border = NA)
  }
  colour <- series_colours[1]
  if (is_stepped) {
    places <- match(draws, if (is.factor(draws)) curve$value else at)
    strip(at - 0.3, at + 0.3, tabulate(places, length(at)))
    graphics::segments(at, curve[["min. c.i."]], at, curve[["max. c.i."]], col = colour)
    return(graphics::points(at, curve$original, pch = 16, col = colour))
  }
  counts <- tabulate(findInterval(draws, edges), 24)
  strip(edges[-25], edges[-1], (counts[c(1, 1:23)] + 2 * counts + counts[c(2:24, 24)]) / 4)
  graphics::polygon(c(at, rev(at)), c(curve[["min. c.i."]], rev(curve[["max. c.i."]])),
                    border = NA, col = grDevices::adjustcolor(colour, 0.25))
  graphics::lines(at, curve$original, col = colour)
}
