# The effects of pairs as a heat map: of the one output in `table`, or else of all together.
draw_pairs <- function(x, table, ...) {
  labels <- unique(table$input)
  shown <- unique(table$output)
  pairs <- as.data.frame(x)
  pairs <- pairs[pairs$index == "Owen", ]
  if (length(shown) == 1) pairs <- pairs[pairs$output == shown, ]
  if (length(shown) > 1) pairs <- x$aggregated$Owen
  d <- length(labels)
  at <- utils::combn(d, 2)
  scale <- max(abs(pairs$original), 0.05, na.rm = TRUE)
  colours <- grDevices::hcl.colors(101, "RdBu", rev = TRUE)[round(51 + 50 * pairs$original / scale)]
  room <- max(graphics::strwidth(labels, "inches")) + 0.4
  old <- graphics::par(mai = c(room, room, 0.8, 0.2))
  on.exit(graphics::par(old))
  frame <- list(x = NA, xlim = c(0.5, d - 0.5), ylim = c(d + 0.5, 1.5), axes = FALSE, xlab = "",
                ylab = "", xaxs = "i", yaxs = "i", main = "Shapley-Owen effects")
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  graphics::mtext("In brackets, the interval holds 0", cex = 0.8)
  graphics::rect(at[1, ] - 0.5, at[2, ] - 0.5, at[1, ] + 0.5, at[2, ] + 0.5, col = colours,
                 border = "white")
  clear <- pairs$`min. c.i.` > 0 | pairs$`max. c.i.` < 0
  graphics::text(at[1, ], at[2, ], sprintf(ifelse(clear, "%.2f", "(%.2f)"),
                                           round(pairs$original, 2) + 0),
                 col = ifelse(abs(pairs$original) > 0.6 * scale, "white", "black"), cex = 0.8)
  graphics::axis(1, seq_len(d - 1), labels[-d], las = 2, lwd = 0)
  graphics::axis(2, seq_len(d)[-1], labels[-1], las = 2, lwd = 0)
  pairs
}
