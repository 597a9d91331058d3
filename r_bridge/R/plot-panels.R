# Outputs that have a shape: a panel for each variable, or a row of maps for a field.

faint_share <- 1e-3 # of a variable's largest variance, under which shares mean little
faint_grey <- "grey88"

# `table` holds one series, with the rows of each output together. `cells` has the outputs' axes.
draw_panels <- function(table, cells, variance, output, ylim) {
  inputs <- unique(table$input)
  curves <- lapply(table[c("original", "low", "high")], matrix, nrow(cells), byrow = TRUE)
  variables <- unique(cells$.variable)
  if (!all(output %in% variables)) {
    fail("`output` must be among ", toString(sQuote(variables, FALSE)), ".")
  }
  panels <- do.call(c, lapply(if (is.null(output)) variables else output, function(variable) {
    sliced(list(title = variable, rows = which(cells$.variable == variable)), cells[-1])
  }))
  panels <- utils::head(panels, 12)
  plots <- sum(ifelse(lengths(lapply(panels, `[[`, "axes")) == 2, min(length(inputs), 3) + 1, 1))
  old <- graphics::par(mfrow = rev(grDevices::n2mfrow(plots)), mar = c(4, 4, 5, 1))
  on.exit(graphics::par(old))
  sizes <- colMeans(curves$original, na.rm = TRUE)
  for (panel in panels) {
    panel$curves <- lapply(curves, function(values) values[panel$rows, , drop = FALSE])
    panel$variance <- variance[panel$rows]
    panel$variance[is.na(panel$variance)] <- 0 # of a cell that is absent
    panel$is_faint <- !panel$variance > faint_share * max(panel$variance)
    panel$label <- as.character(table$series[1])
    if (length(panel$axes) == 2) {
      draw_maps(panel, inputs)
    } else {
      draw_along(panel, inputs, sizes, if (is.null(ylim)) c(-0.05, 1.05) else ylim)
    }
  }
}

# A variable is cut along its axes of labels and its short axes, until it is a curve or a map.
sliced <- function(panel, coordinates) {
  has_axis <- function(values) !all(is.na(values) | values %in% c("nan", "NaT"))
  panel$axes <- Filter(has_axis, coordinates[panel$rows, , drop = FALSE])
  sizes <- vapply(panel$axes, function(values) length(unique(values)) * is.numeric(values), 0)
  if (length(sizes) < 2 || (length(sizes) == 2 && min(sizes) > 6)) return(list(panel))
  cut <- names(which.min(sizes))
  do.call(c, lapply(unique(panel$axes[[cut]]), function(node) {
    part <- list(title = trimws(paste(panel$title, cut, "=", node)),
                 rows = panel$rows[panel$axes[[cut]] == node])
    sliced(part, coordinates[setdiff(names(coordinates), cut)])
  }))
}

draw_along <- function(panel, inputs, sizes, ylim) {
  values <- if (length(panel$axes)) panel$axes[[1]] else ""
  at <- if (is.numeric(values)) values else seq_along(values)
  in_order <- order(at)
  at <- at[in_order]
  edges <- c(min(at) - 0.5 * !is.numeric(values), (at[-1] + utils::head(at, -1)) / 2,
             max(at) + 0.5 * !is.numeric(values))
  faint <- which(panel$is_faint[in_order])
  graphics::plot(NA, xlim = range(edges), ylim = ylim, xlab = c(names(panel$axes), "")[1],
                 ylab = panel$label, xaxt = if (is.numeric(values)) "s" else "n")
  graphics::title(panel$title, line = 3.6)
  if (length(faint)) {
    graphics::rect(edges[faint], -1, edges[faint + 1], 2, col = faint_grey, border = NA)
  }
  curves <- lapply(panel$curves, function(curve) curve[in_order, , drop = FALSE])
  if (is.numeric(values)) return(draw_bands(at, curves, inputs, sizes, list(add = TRUE)))
  graphics::axis(1, at, values)
  ranked <- utils::head(order(-sizes), 7)
  for (k in seq_along(ranked)) {
    places <- at + 0.6 * ((k - 0.5) / length(ranked) - 0.5)
    graphics::segments(places, curves$low[, ranked[k]], places, curves$high[, ranked[k]],
                       col = series_colours[k])
    graphics::points(places, curves$original[, ranked[k]], pch = series_symbols[k],
                     col = series_colours[k], bg = series_colours[k])
  }
  top_legend(inputs[ranked], pch = series_symbols, col = series_colours, pt.bg = series_colours)
}

# The output's standard deviation, and then a map for each of the three largest inputs.
draw_maps <- function(panel, inputs) {
  nodes <- lapply(panel$axes, function(values) sort(unique(values)))
  draw_map <- function(values, title, limits, palette) {
    grid <- matrix(NA_real_, length(nodes[[1]]), length(nodes[[2]]))
    grid[do.call(cbind, Map(match, panel$axes, nodes))] <- pmin(pmax(values, 0), limits[2])
    colours <- grDevices::hcl.colors(64, palette)
    graphics::image(nodes[[1]], nodes[[2]], 1 * is.na(grid), col = faint_grey,
                    xlab = names(nodes)[1], ylab = names(nodes)[2])
    graphics::image(nodes[[1]], nodes[[2]], grid, zlim = limits, col = colours, add = TRUE)
    graphics::title(title, line = 3)
    top_legend(signif(limits[2] * c(0, 0.5, 1), 2), fill = colours[c(1, 32, 64)])
  }
  spread <- sqrt(panel$variance)
  draw_map(spread, paste("Standard deviation", panel$title), c(0, max(spread)), "inferno")
  shares <- panel$curves$original
  sizes <- colSums(shares * panel$variance, na.rm = TRUE)
  for (j in utils::head(order(-sizes), 3)) {
    draw_map(replace(shares[, j], panel$is_faint, NA), paste0(panel$label, ": ", inputs[j]),
             c(0, 1), "viridis")
  }
}

# The same for ggplot2: a panel for each variable, along its first axis of numbers.
ggplot_panels <- function(table, cells, ylim, title) {
  table <- table[table$series == table$series[1], ]
  panels <- do.call(c, lapply(unique(cells$.variable), function(variable) {
    sliced(list(title = variable, rows = which(cells$.variable == variable)), cells[-1])
  }))
  inputs <- unique(table$input)
  table$input <- factor(table$input, inputs)
  parts <- lapply(utils::head(panels, 12), function(panel) {
    own <- table[outer(seq_along(inputs), (panel$rows - 1) * length(inputs), "+"), ]
    at <- lapply(panel$axes, rep, each = length(inputs))
    is_curve <- length(at) == 1 && is.numeric(at[[1]])
    cbind(own, .panel = panel$title, .is_curve = is_curve, .is_map = length(at) == 2,
          .x = if (length(at) && is.numeric(at[[1]])) at[[1]] else place_of(at, own$input),
          .y = if (length(at) == 2) at[[2]] else NA)
  })
  table <- do.call(rbind, parts)
  table$.panel <- factor(table$.panel, unique(table$.panel))
  plot <- if (any(table$.is_map)) ggplot_maps(table[table$.is_map, ]) else ggplot_along(table, ylim)
  plot + ggplot2::labs(x = names(cells)[2], title = title)
}

# Points stand side by side: at their label's number, if they have one, and shifted by input.
place_of <- function(at, inputs) {
  node <- if (length(at)) match(at[[1]], unique(at[[1]])) else 1
  node + 0.6 * ((as.integer(inputs) - 0.5) / nlevels(inputs) - 0.5)
}

ggplot_along <- function(table, ylim) {
  look <- ggplot2::aes(.data$.x, .data$original, ymin = .data$low, ymax = .data$high,
                       colour = .data$input, fill = .data$input)
  curves <- table[table$.is_curve, ]
  ggplot2::ggplot(table, look) +
    ggplot2::geom_ribbon(data = curves, alpha = 0.15, colour = NA, na.rm = TRUE) +
    ggplot2::geom_line(data = curves, na.rm = TRUE) +
    ggplot2::geom_pointrange(data = table[!table$.is_curve, ], size = 0.3, na.rm = TRUE) +
    ggplot2::facet_wrap(".panel", scales = "free_x") +
    ggplot2::coord_cartesian(ylim = if (is.null(ylim)) c(0, 1) else ylim) +
    ggplot2::labs(y = table$series[1], colour = NULL, fill = NULL)
}

ggplot_maps <- function(table) {
  ggplot2::ggplot(table, ggplot2::aes(.data$.x, .data$.y, fill = .data$original)) +
    ggplot2::geom_tile() +
    ggplot2::facet_grid(.panel ~ input) +
    ggplot2::scale_fill_viridis_c(limits = c(0, 1), na.value = faint_grey) +
    ggplot2::labs(y = NULL, fill = table$series[1])
}
