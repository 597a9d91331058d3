# Indices as curves with bands: against the number of runs, or against the output.

has_many_outputs <- function(table) length(unique(table$output)) > 10

draw_convergence <- function(history, table, ylim, ...) {
  curves <- lapply(1:3, function(k) matrix(history$values[, k, 1, , ], length(history$runs)))
  if (is.null(ylim)) ylim <- range(unlist(curves), na.rm = TRUE)
  look <- list(log = "x", ylim = ylim, xlab = "Model runs", ylab = as.character(table$series[1]))
  draw_bands(history$runs, curves, as.character(table$label), table$original,
             utils::modifyList(look, list(...)))
}

draw_outputs <- function(table, ylim, ...) {
  axis <- output_axis(unique(table$output))
  curves <- lapply(table[c("original", "low", "high")], matrix, length(axis$at), byrow = TRUE)
  look <- list(ylim = if (is.null(ylim)) band_range(table) else ylim, xlab = "Output",
               ylab = as.character(table$series[1]), xaxt = "n")
  draw_bands(axis$at, curves, unique(table$input), colMeans(curves[[1]], na.rm = TRUE),
             utils::modifyList(look, list(...)))
  graphics::axis(1, axis$ticks, axis$labels)
}

ggplot_outputs <- function(table, ylim, title) {
  table <- table[table$series == table$series[1], ]
  axis <- output_axis(unique(table$output))
  table$at <- axis$at[match(table$output, unique(table$output))]
  table$input <- factor(table$input, unique(table$input))
  look <- ggplot2::aes(.data$at, .data$original, ymin = .data$low, ymax = .data$high,
                       colour = .data$input, fill = .data$input)
  ggplot2::ggplot(table, look) +
    ggplot2::geom_ribbon(alpha = 0.15, colour = NA, na.rm = TRUE) +
    ggplot2::geom_line(na.rm = TRUE) +
    ggplot2::scale_x_continuous(breaks = axis$ticks, labels = axis$labels) +
    ggplot2::coord_cartesian(ylim = if (is.null(ylim)) band_range(table) else ylim) +
    ggplot2::labs(x = "Output", y = as.character(table$series[1]), colour = NULL, fill = NULL,
                  title = title)
}

# Outputs whose names are increasing numbers, such as times, stand at those numbers.
output_axis <- function(outputs) {
  times <- suppressWarnings(as.numeric(outputs))
  if (all(is.finite(times)) && all(diff(times) > 0)) {
    return(list(at = times, ticks = pretty(times), labels = pretty(times)))
  }
  ticks <- unique(round(seq(1, length(outputs), length.out = 7)))
  list(at = seq_along(outputs), ticks = ticks, labels = outputs[ticks])
}

# An output that hardly varies can have a band that would flatten all the others.
band_range <- function(table) pmin(pmax(index_range(table), -0.25), 1.25)

# `curves` holds the estimates and their two bounds, with a column for each label. The seven
# largest get a colour and their band; the others are grey.
draw_bands <- function(at, curves, labels, sizes, look) {
  ranked <- utils::head(order(-sizes), 7)
  grey <- list(x = at, y = curves[[1]], type = "l", lty = 1, col = "grey75")
  do.call(graphics::matplot, utils::modifyList(grey, look))
  marked <- seq(1, length(at), by = length(at) %/% 20 + 1)
  for (k in seq_along(ranked)) {
    curve <- lapply(curves, function(values) values[, ranked[k]])
    known <- is.finite(curve[[2]] + curve[[3]])
    graphics::polygon(c(at[known], rev(at[known])), c(curve[[2]][known], rev(curve[[3]][known])),
                      border = NA, col = grDevices::adjustcolor(series_colours[k], 0.15))
    graphics::lines(at, curve[[1]], col = series_colours[k])
    graphics::points(at[marked], curve[[1]][marked], col = series_colours[k],
                     pch = series_symbols[k], bg = series_colours[k], cex = 0.8)
  }
  top_legend(labels[ranked], pch = series_symbols, col = series_colours, pt.bg = series_colours)
}
