#' From effects to decisions
#'
#' `ranges()` finds the box of inputs in which an event is likeliest, of those that hold `coverage`
#' of it. `information_value()` says what it is worth to know each input before a choice between
#' the outputs, or between a single output and 0. Neither costs a model run.
#' `plot(x, kind = "ranges", ...)` and `plot(x, kind = "information", ...)` draw them.
#'
#' @param x A study of [shapleyEffects()], [shapleyGP()] or [shapleyData()]; for `ranges()`, also
#'   of [shapleyTarget()], which knows its event.
#' @param above,below The event is that the output passes this level. With both, it lies between
#'   the two, or outside them if `above` is the higher.
#' @param coverage The share of the event that the box must hold.
#' @param groups A named list of inputs that would be learnt together. By default, the study's.
#' @param maximize `FALSE` if the outputs are costs.
#' @return A data frame. That of `ranges()` has a row for each restricted input, the most telling
#'   first: its `low` and `high` or its `labels`, and the `probability` and `coverage` of the box so
#'   far, with bounds. That of `information_value()` has a row for each input or group, and `all`.
#'   Its attributes `best` and `chance` are the best option, and how likely it is to turn out best.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs(list(load = list("norm", 10, 2), span = list("unif", 2, 3)))
#' x <- shapleyEffects(function(X) 26 - X[, "load"] * X[, "span"], law, budget = 200)
#' ranges(x, below = -5)
#' information_value(x)
#' @export
ranges <- function(x, above = NULL, below = NULL, coverage = 0.8) {
  question <- list(above = above, below = below, coverage = coverage)
  noted_table(answer(x, "ranges", question, x[["distribution"]]))
}

#' @rdname ranges
#' @export
information_value <- function(x, groups = NULL, maximize = TRUE) {
  question <- list(groups = if (length(groups)) as.list(groups), maximize = maximize)
  noted_table(answer(x, "information_value", question, x[["distribution"]]))
}

noted_table <- function(found) {
  table <- found$numbers
  rownames(table) <- unlist(found$rows)
  if (!is.null(table$low)) {
    table$labels <- I(as.list(found$labels))
    table <- table[unique(c("low", "high", "labels", names(table)))]
  }
  attributes(table)[names(found$notes)] <- found$notes
  structure(table, class = c("pyshapley_noted", "data.frame"))
}

#' @export
print.pyshapley_noted <- function(x, ...) {
  NextMethod()
  writeLines(strwrap(attr(x, "note")))
  invisible(x)
}

draw_ranges <- function(x, output, above = NULL, below = NULL, coverage = 0.8) {
  question <- list(output = output, above = above, below = below, coverage = coverage)
  found <- answer(x, "ranges_to_plot", question, x[["distribution"]])
  box <- noted_table(found$box)
  old <- graphics::par(mfrow = c(1, 2), mar = c(4, 4, 2, 1))
  on.exit(graphics::par(old))
  draw_box(box, found$runs)
  trade <- found$trade
  bounds <- c(trade[["probability min. c.i."]], rev(trade[["probability max. c.i."]]))
  graphics::plot(trade$coverage, trade$probability, type = "l", col = series_colours[1],
                 xlim = range(0.4, trade$coverage), ylim = range(0, bounds),
                 xlab = "Share of the event that is in the box",
                 ylab = "Probability of the event in the box")
  graphics::polygon(c(trade$coverage, rev(trade$coverage)), bounds, border = NA,
                    col = grDevices::adjustcolor(series_colours[1], 0.2))
  graphics::points(utils::tail(box$coverage, 1), utils::tail(box$probability, 1), pch = 16)
  invisible(box)
}

draw_box <- function(box, runs) {
  spread <- 0.6 * (seq_len(nrow(runs)) * 0.618034) %% 1 - 0.3 # leaves the user's seed alone
  at <- lapply(runs[1:2], function(column) as.numeric(column) + spread * is.factor(column))
  colours <- c("grey70", series_colours[4])
  graphics::plot(at[[1]], at[[2]], pch = 16, cex = 0.5, col = colours[runs[[3]] + 1], axes = FALSE,
                 xlab = names(runs)[1], ylab = names(runs)[2], frame.plot = TRUE)
  spans <- lapply(1:2, function(i) {
    labels <- levels(runs[[i]])
    graphics::axis(i, if (length(labels)) seq_along(labels), if (length(labels)) labels else TRUE)
    limits <- graphics::par("usr")[2 * i - 1:0]
    row <- match(names(runs)[i], rownames(box))
    if (is.na(row)) return(rbind(limits))
    if (length(labels)) return(outer(match(box$labels[[row]], labels), c(-0.4, 0.4), "+"))
    cbind(max(box$low[row], limits[1]), min(box$high[row], limits[2]))
  })
  for (up in seq_len(nrow(spans[[2]]) * (nrow(box) > 0))) {
    graphics::rect(spans[[1]][, 1], spans[[2]][up, 1], spans[[1]][, 2], spans[[2]][up, 2],
                   border = series_colours[1],
                   col = grDevices::adjustcolor(series_colours[1], 0.13))
  }
  top_legend(c("Other runs", "Event"), pch = 16, col = colours)
}

draw_information <- function(table) {
  parts <- utils::tail(order(utils::head(table$original, -1)), 15)
  shown <- table[c(parts, nrow(table)), ]
  labels <- wrapped(rownames(shown))
  old <- graphics::par(mai = c(0.9, max(graphics::strwidth(labels, "inches")) + 0.4, 0.2, 0.3))
  on.exit(graphics::par(old))
  at <- graphics::barplot(shown$original, names.arg = labels, horiz = TRUE, las = 1, border = NA,
                          col = c(rep(series_colours[1], length(parts)), "grey60"),
                          xlim = range(0, shown[["max. c.i."]]),
                          xlab = "Value of knowing it before the choice, in the output's units")
  graphics::segments(shown[["min. c.i."]], at, shown[["max. c.i."]], at)
  invisible(table)
}
