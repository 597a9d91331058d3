# Responses with several columns, or with columns and slices, and the shapes of their results.

# A matrix with a named column for each output.
flat_responses <- function(y) {
  if (length(dim(y)) == 3) {
    labels <- output_names(y)
    return(matrix(y, nrow(y), dimnames = list(NULL, outer(labels[[1]], labels[[2]], paste))))
  }
  if (is.matrix(y) && !is.null(colnames(y))) colnames(y) <- output_names(y)[[1]]
  y
}

# Those of the response, and sensitivity's own where it has none.
output_names <- function(y) {
  lapply(seq_along(dim(y))[-1], function(axis) {
    labels <- paste0(c("ycol", "ydim3_")[axis - 1], seq_len(dim(y)[axis]))
    given <- dimnames(y)[[axis]]
    replace(labels, which(nzchar(given)), given[nzchar(given)])
  })
}

# soboljansen() and sobolmartinez() of sensitivity give arrays: inputs by columns by slices.
with_response_shapes <- function(x, y) {
  if (length(dim(y)) == 3) x$y <- y
  if (!inherits(x, c("soboljansen", "sobolmartinez")) || NCOL(x$y) == 1) return(x)
  as_arrays <- length(dim(x$y)) == 3 || identical(getOption("pyshapley.shapes"), "sensitivity")
  labels <- output_names(if (is.array(y)) y else x$y)
  for (name in c("S", "T", "V")) {
    stacked <- structure(x[[name]], class = c("pyshapley_stacked", "data.frame"))
    x[[name]] <- if (as_arrays) as_array(x[[name]], labels, x$outputs[1], x$nboot > 0) else stacked
  }
  x
}

as_array <- function(table, labels, first_output, with_intervals) {
  rows <- nrow(table) / prod(lengths(labels))
  inputs <- substring(rownames(table)[seq_len(rows)], nchar(first_output) + 3)
  if (!with_intervals) {
    return(array(table$original, c(rows, lengths(labels)), c(list(inputs), labels)))
  }
  values <- array(as.matrix(table), c(rows, lengths(labels), ncol(table)),
                  c(list(inputs), labels, list(names(table))))
  aperm(values, c(1, length(labels) + 2, 1 + seq_along(labels)))
}

#' @export
`[.pyshapley_stacked` <- function(x, i, j, ...) {
  if (!missing(j) && is.numeric(j) && is.null(session$told_of_stacking)) {
    session$told_of_stacking <- TRUE
    warning(warningCondition(class = "pyshapley_warning", paste(
      "This table has a row for each output and input, and its columns are the estimate and its",
      "interval; in sensitivity each column is an output. For that shape, set",
      "options(pyshapley.shapes = \"sensitivity\") before the study is told."
    )))
  }
  class(x) <- "data.frame"
  NextMethod()
}

# The rows of a plotted table that belong to one column and one slice of the response.
of_one_output <- function(table, x, y_col, y_dim3) {
  if (is.null(c(y_col, y_dim3)) || is.null(table$output)) return(table)
  sizes <- c(dim(x$y)[-1], 1)
  at <- c(c(y_col, 1)[1], c(y_dim3, 1)[1])
  if (!is.numeric(at) || any(at < 1 | at > sizes[1:2] | at %% 1 != 0)) {
    fail("`y_col` and `y_dim3` must be positions, up to ", sizes[1], " and ", sizes[2], ".")
  }
  table <- table[table$output %in% unique(table$output)[at[1] + sizes[1] * (at[2] - 1)], ]
  table$label <- factor(table$input, unique(table$input))
  table
}

# An array that goes to Python with its axes. With `by_run`, its first dimension is the runs'.
with_axes <- function(y, by_run) {
  sizes <- dim(y)
  axes <- paste0("dim_", seq_along(sizes) - by_run)
  if (by_run) axes[1:3] <- c("run", "ycol", "ydim3")
  named <- setdiff(which(nzchar(names(dimnames(y)))), if (by_run) 1)
  axes[named] <- names(dimnames(y))[named]
  coordinates <- lapply(seq_along(sizes), function(axis) {
    labels <- dimnames(y)[[axis]]
    numbers <- suppressWarnings(as.numeric(labels))
    if (is.null(labels)) seq_len(sizes[axis]) else if (anyNA(numbers)) labels else numbers
  })
  if (by_run) coordinates[1] <- list(NULL)
  structure(list(values = array(y, sizes), axes = axes, coordinates = coordinates),
            class = "pyshapley_axes")
}

# What one run returned. A matrix with only names of columns, as deSolve's, is a table of variables.
shaped_run <- function(y) {
  if (inherits(y, c("data.frame", "pyshapley_axes"))) return(y)
  if (is.list(y)) return(lapply(y, shaped_run))
  if (length(dim(y)) < 2 || (is.matrix(y) && nrow(y) == 1)) y else shaped_array(y)
}

shaped_array <- function(y) {
  if (stats::is.ts(y)) return(data.frame(time = c(stats::time(y)), y, check.names = FALSE))
  is_table <- is.matrix(y) && is.null(rownames(y)) && !is.null(colnames(y))
  if (is_table) as.data.frame(unclass(y)[, , drop = FALSE]) else with_axes(y, FALSE)
}

# What many runs returned: an array, a list of those by name, or a list with an item for each run.
shaped_runs <- function(y) {
  if (length(dim(y)) > 2) return(with_axes(y, TRUE))
  if (!is.list(y) || is.object(y)) return(y)
  lapply(y, if (is.null(names(y))) shaped_run else shaped_runs)
}

# The responses as a study takes them. Only the main calls keep their shape.
responses_for <- function(x, y) {
  if (is_main_call(x) && !is.matrix(y)) shaped_runs(y) else flat_responses(y)
}
