utils::globalVariables(".data")

# The Okabe-Ito colours, and a symbol each, so that plots survive colour blindness and grey print.
series_colours <- c("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
series_symbols <- c(21, 24, 25, 22, 23, 3, 8)

#' Plots of a study
#'
#' Those of its tables need no Python. `plot_indices()` sets several studies side by side,
#' such as the Shapley effects and the four Sobol' indices.
#'
#' @param x,data A study that has its responses.
#' @param ylim The range of the vertical axis; by default from 0 to 1, or wider.
#' @param kind `"points"` with intervals, or `"violin"` for the replicates; also `"errors"` and
#'   `"fit"` for kriging, and `"convergence"` for [shapleyEffects()]. `"outputs"` draws the first
#'   table against the output, with bands, and replaces `"points"` past ten outputs.
#'   `"interactions"` is a heat map of `Owen`. `"ranges"` and `"information"` draw [ranges()] and
#'   [information_value()], and take their arguments.
#' @param y_col,y_dim3 With several outputs, the one column and slice of the response to show.
#' @param choice For [sobolSalt()], 2 shows the second-order indices.
#' @param output For `kind = "curves"`, the output to draw; see [curves()].
#'   For outputs with axes, the variables to draw. Each gets a panel, or a row of maps,
#'   in which grey marks where it hardly varies.
#' @param largest How many inputs `"points"` shows, in the order of their effects. By default, the
#'   four main calls show 15 if there are over 25; `Inf` shows all, in their own order.
#' @param title The plot's title.
#' @param mapping,environment Not used.
#' @param ... For `plot()`, graphical parameters such as `main`; for `plot_indices()`, studies.
#' @return `ggplot()` returns a ggplot; the others return the table of indices, invisibly.
#' @examplesIf pyshapley_status()$ok
#' law <- inputs_gaussian(c(0, 0), matrix(c(1, 0.5, 0.5, 4), 2))
#' x <- shapleyPermEx(rowSums, distribution = law, Nv = 1000, No = 500, nboot = 200)
#' plot(x, kind = "violin")
#' plot_indices(x, sobolrt(rowSums, law, N = 1000))
#' @export
plot.pyshapley_study <- function(x, ylim = NULL, kind = "points", ..., y_col = NULL,
                                 y_dim3 = NULL, choice = 1, largest = NULL, output = NULL) {
  view <- attr(x, "view")
  if (identical(kind, "curves")) return(draw_curves(x, output, ylim))
  if (identical(kind, "ranges")) return(draw_ranges(x, output, ...))
  if (identical(kind, "information")) return(draw_information(information_value(x, ...)))
  if (!is.null(view$cells) && kind %in% c("points", "outputs") && is.null(c(y_col, y_dim3))) {
    table <- plot_table(x)
    draw_panels(table[table$series == table$series[1], ], view$cells, x$V, output, ylim)
    return(invisible(table))
  }
  plot_flat(x, view, ylim, kind, y_col, y_dim3, choice, largest, ...)
}

plot_flat <- function(x, view, ylim, kind, y_col, y_dim3, choice, largest, ...) {
  whole <- plot_table(x, choice)
  table <- of_one_output(whole, x, y_col, y_dim3)
  offered <- c(points = TRUE, violin = length(x$replicates) > 0, errors = "varPG" %in% names(table),
               fit = !is.null(view[["fit"]]), convergence = !is.null(view[["history"]]),
               outputs = length(x[["outputs"]]) > 1, interactions = !is.null(x[["Owen"]]))
  if (kind == "points" && has_many_outputs(table)) kind <- "outputs"
  if (!isTRUE(offered[kind])) {
    fail("`kind` must be one of ", toString(sQuote(names(which(offered)), FALSE)), " here.")
  }
  if (kind == "interactions") return(invisible(draw_pairs(x, table, ...)))
  first <- table[table$series == table$series[1], ]
  switch(kind,
    points = in_panels(table, function(own) {
      draw_points(leading_inputs(own, x, largest), ylim, ...)
    }),
    violin = in_panels(table, function(own) {
      draw_points(own, ylim, replicate_columns(x)[, rownames(whole) %in% rownames(own)], ...)
    }),
    errors = in_panels(first, function(own) draw_errors(own, ylim, ...)),
    fit = draw_fit(view$fit, ...),
    convergence = draw_convergence(view$history, first, ylim, ...),
    outputs = draw_outputs(first, ylim, ...)
  )
  invisible(table)
}

# A panel for each output of a plotted table.
in_panels <- function(table, draw) {
  outputs <- unique(table$output)
  if (length(outputs) < 2) return(draw(table))
  old <- graphics::par(mfrow = grDevices::n2mfrow(length(outputs)))
  on.exit(graphics::par(old))
  for (output in outputs) {
    own <- table[table$output == output, ]
    own$label <- factor(own$input, unique(own$input))
    draw(own)
    top <- graphics::grconvertY(1, "nfc")
    graphics::text(graphics::grconvertX(0.5, "nfc"), top, output, pos = 1, font = 2, xpd = NA)
  }
}

#' @rdname plot.pyshapley_study
#' @export
plot_indices <- function(..., ylim = NULL) {
  columns <- c("series", "label", "original", "low", "high", "unit")
  table <- do.call(rbind, lapply(list(...), function(x) plot_table(x)[columns]))
  table <- table[!duplicated(table[c("series", "label")], fromLast = TRUE), ]
  draw_points(table, ylim)
  invisible(table)
}

#' @rdname plot.pyshapley_study
#' @exportS3Method ggplot2::ggplot
ggplot.pyshapley_study <- function(data, mapping = NULL, ylim = NULL, title = NULL, ...,
                                   environment = parent.frame(), y_col = NULL, y_dim3 = NULL,
                                   choice = 1, largest = NULL) {
  table <- of_one_output(plot_table(data, choice), data, y_col, y_dim3)
  cells <- attr(data, "view")$cells
  if (!is.null(cells) && is.null(c(y_col, y_dim3))) return(ggplot_panels(table, cells, ylim, title))
  if (has_many_outputs(table)) return(ggplot_outputs(table, ylim, title))
  table <- leading_inputs(table, data, largest)
  panels <- NULL
  if (length(unique(table$output)) > 1) {
    table$label <- factor(table$input, unique(table$input))
    table$output <- factor(table$output, unique(table$output))
    panels <- ggplot2::facet_wrap("output")
  }
  levels(table$label) <- wrapped(levels(table$label))
  upright <- ggplot2::element_text(angle = 90, hjust = 1, vjust = 0.5)
  slant <- if (crowded(levels(table$label), if (is.null(panels)) 60 else 30)) upright
  look <- ggplot2::aes(.data$label, .data$original, ymin = .data$low, ymax = .data$high,
                       colour = .data$series, shape = .data$series)
  # As in sensitivity, the places are numbers, so that a scale of either kind can be added.
  if (!is_main_call(data)) look$x <- ggplot2::aes(as.integer(.data$label))$x
  ggplot2::ggplot(table, look) +
    ggplot2::scale_x_discrete(limits = levels(table$label)) +
    ggplot2::geom_pointrange(position = ggplot2::position_dodge(0.7), size = 0.3, na.rm = TRUE) +
    ggplot2::scale_colour_manual(values = series_colours) +
    ggplot2::coord_cartesian(ylim = if (is.null(ylim)) index_range(table) else ylim) +
    ggplot2::labs(x = attr(table, "note"), y = table$unit[1], colour = NULL, shape = NULL,
                  title = title) +
    ggplot2::theme(legend.position = "top", axis.text.x = slant) +
    panels
}

#' @export
plot.pyshapley_km <- function(x, ...) draw_fit(attr(x, "view")$fit, ...)

share_label <- "Share of the output variance"

plot_table <- function(x, choice = 1) {
  table <- as.data.frame(x)
  table <- table[table$index %in% c("Owen", "S2") == (choice == 2), ]
  if (!nrow(table)) fail("`choice` is 2, but the study has no indices of pairs.")
  table$unit <- c(attr(x, "view")$unit, share_label)[1]
  in_order <- function(values) factor(values, unique(values))
  table$series <- in_order(unname(unlist(attr(x, "view")$legends)[table$index]))
  table$label <- in_order(labels_of(table))
  bounds <- c("min. c.i.", "max. c.i.")
  if (!all(bounds %in% names(table))) bounds <- rep("original", 2)
  table[c("low", "high")] <- table[bounds]
  table
}

# The inputs that lead the first table, in order; with several outputs, by their mean.
leading_inputs <- function(table, x, largest) {
  first <- table[table$series == table$series[1], ]
  sizes <- tapply(first$original, factor(first$input, unique(first$input)), mean, na.rm = TRUE)
  if (is.null(largest)) largest <- if (is_main_call(x) && length(sizes) > 25) 15 else Inf
  if (!is.numeric(largest) || !isTRUE(largest >= 1)) fail("`largest` must be a number from 1 up.")
  if (largest >= length(sizes)) return(table)
  shown <- utils::head(order(-sizes), largest)
  table <- table[order(match(table$input, names(sizes)[shown]), na.last = NA), ]
  table$label <- factor(table$label, unique(table$label))
  note <- "The %d largest of %d effects; the others add up to %.2f"
  structure(table, note = sprintf(note, length(shown), length(sizes), sum(sizes[-shown])))
}

# A column of replicates for each row of the plotted table.
replicate_columns <- function(x) {
  table <- plot_table(x)
  draws <- do.call(cbind, lapply(x$replicates, matrix, ncol = sum(table$index == table$index[1])))
  cbind(draws, matrix(0, nrow(draws), nrow(table) - ncol(draws))) # PME has none
}

index_range <- function(table) range(0, 1, table$low, table$high, na.rm = TRUE)

crowded <- function(labels, room) max(nchar(unlist(strsplit(labels, "\n")))) * length(labels) > room

# A long name in several lines, broken after a space, a hyphen or an underscore.
wrapped <- function(labels) {
  is_long <- nchar(labels) > 18
  lines <- gsub("(.{1,18})([ _-]+|$)", "\\1\\2\n", labels[is_long])
  replace(labels, is_long, sub("\n$", "", lines))
}

# Opens a plot with a slot for each label, and returns the graphical parameters to restore.
slots <- function(labels, ylim, ylab, ...) {
  labels <- wrapped(labels)
  upright <- crowded(labels, 8 * graphics::par("fin")[1])
  lines <- if (upright) max(lengths(strsplit(labels, "\n"))) else 1
  size <- min(1, 4 * graphics::par("fin")[1] / length(labels) / lines^0.8)
  needed <- max(graphics::strwidth(labels, "inches", cex = size)) + 0.3
  bottom <- if (upright) needed else 0.45 + max(graphics::strheight(labels, "inches"))
  bottom <- min(bottom, 0.4 * graphics::par("fin")[2])
  old <- graphics::par(mai = c(bottom, 0.9, min(0.9, 0.2 * graphics::par("fin")[2]), 0.2))
  frame <- list(x = NA, xlim = c(0.5, length(labels) + 0.5), ylim = ylim, xaxt = "n", xlab = "",
                ylab = ylab, xaxs = "i")
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  graphics::axis(1, seq_along(labels), labels, las = if (upright) 2 else 1, cex.axis = size,
                 gap.axis = -1, padj = if (upright) 0.5 else 1,
                 mgp = c(3, if (upright) 1 else 0.3, 0))
  graphics::abline(h = 0, v = seq_along(labels) + 0.5, col = "grey88")
  old
}

# Other margins would move the coordinates and the clipping, and what the user adds with them.
restore_margins <- function(old) {
  drawn <- graphics::par(c("usr", "plt"))
  graphics::par(old)
  region <- graphics::par("plt")
  moved <- function(k) {
    drawn$usr[k[1]] + (region[k] - drawn$plt[k[1]]) * diff(drawn$usr[k]) / diff(drawn$plt[k])
  }
  graphics::par(usr = c(moved(1:2), moved(3:4)))
  graphics::points(NA, NA) # the first drawing after the legend resets the clipping
  do.call(graphics::clip, as.list(drawn$usr))
}

top_legend <- function(labels, ...) {
  graphics::legend("bottom", legend = labels, inset = c(0, 1), xpd = NA, bty = "n", cex = 0.8,
                   ncol = min(3, length(labels)), ...)
}

draw_points <- function(table, ylim, draws = NULL, ...) {
  series <- as.integer(table$series)
  count <- nlevels(table$series)
  at <- as.integer(table$label) + 0.8 * ((series - 0.5) / count - 0.5)
  if (is.null(ylim)) ylim <- index_range(table)
  old <- slots(levels(table$label), ylim, table$unit[1], ...)
  on.exit(restore_margins(old))
  colour <- series_colours[series]
  if (!is.null(draws)) {
    for (row in seq_along(at)) draw_violin(draws[, row], at[row], 0.4 / count, colour[row])
  }
  graphics::segments(at, table$low, at, table$high, col = colour)
  graphics::points(at, table$original, pch = series_symbols[series], col = colour, bg = colour,
                   cex = min(1, 20 / sqrt(length(at)) / 3))
  if (!is.null(attr(table, "note"))) graphics::mtext(attr(table, "note"), line = -1.2, cex = 0.8)
  top_legend(levels(table$series), pch = series_symbols, col = series_colours,
             pt.bg = series_colours)
}

draw_violin <- function(draws, at, half_width, colour) {
  draws <- draws[is.finite(draws)]
  if (length(unique(draws)) > 1) {
    shape <- stats::density(draws, cut = 0)
    width <- half_width * shape$y / max(shape$y)
    graphics::polygon(at + c(width, -rev(width)), c(shape$x, rev(shape$x)), border = NA,
                      col = grDevices::adjustcolor(colour, 0.35))
  }
}

draw_errors <- function(table, ylim, ...) {
  heights <- sqrt(cbind(table$varPG, table$varMC))
  ylab <- paste("Standard deviation:", table$series[1])
  old <- slots(levels(table$label), if (is.null(ylim)) range(0, heights) else ylim, ylab, ...)
  on.exit(restore_margins(old))
  left <- row(heights) + 0.4 * (col(heights) - 2)
  graphics::rect(left, 0, left + 0.4, heights, col = series_colours[col(heights)], border = NA)
  top_legend(c("Surrogate's error", "Monte Carlo error"), fill = series_colours, border = NA)
}

draw_fit <- function(fit, ...) {
  look <- list(x = fit$observed, y = fit$predicted, xlab = "Observed", ylab = "Predicted", pch = 16,
               col = series_colours[1], main = sprintf("Q2 = %.4f (leave-one-out)", fit$Q2))
  do.call(graphics::plot, utils::modifyList(look, list(...)))
  graphics::abline(0, 1, col = "grey60")
}
