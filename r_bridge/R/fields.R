# A study's fields are the truth. Printing and plots read them here, with no Python, and whatever
# goes to Python takes them along.

# Each table of indices as the study holds it now: a plain data frame with a row for each index.
current_tables <- function(x) {
  view <- attr(x, "view")
  if (is.null(view$tidy)) fail("The study has no indices yet: give it responses with `tell`.")
  sapply(names(view$legends), simplify = FALSE, function(name) {
    told <- view$tidy[view$tidy$index == name, ]
    table <- switch(view$kind,
      sobolGP = path_table(x[[name]], told),
      sobolshap_knn = as_table(as.vector(t(x[[name]])), told, x),
      as_table(x[[name]], told, x)
    )
    if (!is.numeric(table[["original"]])) {
      fail("`", name, "` must hold numbers, with a column 'original'. Restore it, or `tell` again.")
    }
    table
  })
}

# `told` is the table as tell() left it, from which the rows of plain numbers get their labels.
as_table <- function(value, told, x) {
  if (is.data.frame(value)) return(structure(value, class = "data.frame"))
  if (length(dim(value)) > 2 && "original" %in% dimnames(value)[[2]]) {
    by_column <- aperm(value, c(1, seq_along(dim(value))[-(1:2)], 2))
    columns <- matrix(by_column, ncol = ncol(value), dimnames = list(NULL, colnames(value)))
    table <- as.data.frame(columns)
  } else {
    table <- with_intervals(data.frame(original = as.vector(value)), x[["conf_int"]], told)
  }
  labels <- if (is.null(dim(value))) c(names(value), x[["names"]]) else rownames(value)
  one_output <- is.null(told$output) && length(labels) >= nrow(table)
  if (nrow(table)) {
    rownames(table) <- if (one_output) labels[seq_len(nrow(table))] else labels_of(told)
  }
  table
}

# sensitivity keeps the nearest-neighbour estimates twice; an edit of either one counts.
with_intervals <- function(table, intervals, told) {
  if (is.null(intervals) || nrow(intervals) != nrow(table)) return(table)
  if (!identical(table$original, told$original)) intervals$original <- table$original
  intervals
}

labels_of <- function(tidy) {
  do.call(paste, c(tidy[intersect(c("output", "input"), names(tidy))], sep = ": "))
}

#' @export
as.data.frame.pyshapley_study <- function(x, ...) {
  tables <- current_tables(x)
  told <- attr(x, "view")$tidy
  columns <- unique(unlist(lapply(tables, names)))
  parts <- lapply(names(tables), function(name) {
    table <- tables[[name]]
    table[setdiff(columns, names(table))] <- NA_real_
    known <- match(rownames(table), labels_of(told))
    keys <- data.frame(index = rep(name, nrow(table)))
    keys$output <- told$output[known]
    places <- setdiff(names(told)[seq_len(match("input", names(told)) - 1)], c("index", "output"))
    keys[places] <- told[known, places, drop = FALSE]
    keys$input <- ifelse(is.na(known), rownames(table), told$input[known])
    cbind(keys, table[columns], row.names = NULL)
  })
  do.call(rbind, parts)
}

#' @export
print.pyshapley_study <- function(x, ...) {
  view <- attr(x, "view")
  # The mirrors join the lines of a long call as sensitivity does, with their indents.
  call <- if (is_main_call(x)) sub("^ +", "", deparse(x$call)) else deparse(x$call)
  cat("\nCall:\n", call, "\n", sep = "")
  if (length(view$doubts)) writeLines(c("", view$doubts))
  if (is.null(view$tidy)) {
    writeLines(c("", sub("[0-9]+", NROW(x$X), view$notes)))
    return(invisible(x))
  }
  if (length(view$preamble)) writeLines(c("", current_preamble(x, view)))
  shown <- shown_tables(x, view)
  if (is_main_call(x) && !"digits" %in% names(list(...))) shown <- lapply(shown, supported_digits)
  for (k in seq_along(shown)) {
    writeLines(c("", names(view$shown)[k]))
    print(shown[[k]], ...)
  }
  writeLines(c("", view$notes))
  invisible(x)
}

is_main_call <- function(x) {
  older <- c("shapleyEffects", "kriging study", "shapleyData", "shapleyTarget")
  isTRUE(attr(x, "view")$main) || attr(x, "view")$kind %in% older
}

# As text, to the decimal place of the second digit of the largest standard error.
supported_digits <- function(table) {
  errors <- table[["std. error"]]
  if (is.null(errors)) return(table)
  errors <- errors[is.finite(errors) & errors > 0]
  decimals <- if (length(errors)) min(max(1 - floor(log10(max(errors))), 1), 6) else 6
  is_a_sum <- !is.null(table[["SobolT"]]) & is.na(table[["std. error"]])
  for (name in names(Filter(is.numeric, table))) {
    style <- if (name %in% c("varPG", "varMC")) "%.1e" else paste0("%.", decimals, "f")
    table[[name]] <- sub("^-(0[.]0+)$", "\\1", sprintf(style, table[[name]]))
    table[[name]][is_a_sum & name != "original"] <- ""
  }
  table
}

current_preamble <- function(x, view) {
  lines <- view$preamble
  if (is.null(x[["nsim"]]) && startsWith(lines[1], "Model runs")) {
    lines[1] <- sub("[0-9]+", NROW(x$y), lines[1])
  }
  has_variance <- view$kind %in% c("sobolEff", "sobolSalt")
  variances <- paste(vapply(x$V[has_variance], format, ""), collapse = " ")
  sub("^Model variance: .*", paste("Model variance:", variances, ""), lines)
}

# In the order of the headings of `view$shown`.
shown_tables <- function(x, view) {
  if (startsWith(names(view$shown)[1], "The largest")) return(list(largest_rows(x, view)))
  if (!is.null(x[["by.output"]])) return(list(x$by.output$Shapley))
  # Objects that an earlier release stored have an apostrophe in this heading.
  if (grepl("^Shapley'? effects over the", utils::tail(names(view$shown), 1))) {
    return(c(x$aggregated, list(over_outputs(plot_table(x)))))
  }
  if (view$kind == "sobolshap_knn") return(x[names(view$legends)])
  tables <- current_tables(x)
  if (view$kind == "sobolGP") {
    return(lapply(tables, function(table) stats::setNames(table[1:4], names(view$shown[[1]]))))
  }
  heading <- names(view$shown[[1]])[1] # such as "Total Sobol"
  names(tables[[1]])[names(tables[[1]]) == "original"] <- heading
  c(tables, x[["aggregated"]])
}

# For many inputs: the largest effects of each output, and the sum of the others.
largest_rows <- function(x, view) {
  tables <- if (is.null(x[["by.output"]])) current_tables(x) else x$by.output
  if (grepl("all outputs", names(view$shown)[1])) tables <- x$aggregated
  table <- cbind(tables$Shapley[c("original", "std. error", "min. c.i.", "max. c.i.")],
                 SobolS = tables$SobolS$original, SobolT = tables$SobolT$original)
  labels <- rownames(view$shown[[1]])
  sums <- labels[is.na(view$shown[[1]]$SobolT) & grepl("the other [0-9]+$", labels)]
  output <- rep(seq_along(sums), each = nrow(table) / length(sums))
  do.call(rbind, lapply(seq_along(sums), function(j) {
    rows <- table[output == j, ][order(-table$original[output == j]), ]
    shown <- seq_len(length(labels) / length(sums) - 1)
    rest <- replace(rows[1, ] * NA, "original", sum(rows$original[-shown]))
    rbind(rows[shown, ], `rownames<-`(rest, sums[j]))
  }))
}

over_outputs <- function(table) {
  table <- table[table$index == "Shapley", ]
  by_input <- function(values, f) {
    as.vector(tapply(values, factor(table$input, unique(table$input)), f, na.rm = TRUE))
  }
  half_width <- pmax(table$high - table$original, table$original - table$low)
  summary <- data.frame(
    lowest = by_input(table$original, min), median = by_input(table$original, stats::median),
    highest = by_input(table$original, max), `widest half-width` = by_input(half_width, max),
    row.names = unique(table$input), check.names = FALSE
  )
  round(summary, 4)
}

# The settings that a study's method declares. Objects made before format version 5 do not list
# theirs, which are among these.
settings_of <- function(view) if (is.null(view$settings)) older_settings else view$settings

older_settings <- c(
  "colnames", "names", "nboot", "conf", "ci", "order", "estimator", "sampling", "d", "N", "Nv", "m",
  "No", "Ni", "perms", "method", "n.knn", "n.limit", "U", "n.perm", "noise", "rescale", "boot",
  "boot.level", "parl", "Ntot", "cat", "weight", "discrete", "budget", "tol", "control", "groups",
  "design", "scramblings", "nsim", "interactions", "pme", "threshold", "upper", "rank", "logistic",
  "semi", "sound", "max.iter", "marg", "nsample", "scheme", "id.cat", "return.shap", "randperm"
)

# What Python needs to bring its copy of the study up to date.
current_fields <- function(x, results = FALSE) {
  sent <- c("X", "X1", "X2", "sound", settings_of(attr(x, "view")))
  fields <- unclass(x)[intersect(sent, names(x))]
  for (name in c("U", "order")) if (is.list(fields[[name]])) names(fields[[name]]) <- NULL
  if (!is.null(fields[["X1"]]) && identical(ncol(x$X1), ncol(x$X2))) {
    fields$X2 <- named_columns(like_first(x$X1, x$X2, quiet = TRUE), colnames(x$X1))
  }
  if (results) {
    fields$derived <- if (length(x[["derived"]])) vapply(x$derived, `[[`, NA, "inputs")
    fields$y <- responses_for(x, x[["y"]])
    if (!is.null(attr(x, "view")$tidy)) {
      moments <- Filter(function(value) is.atomic(value) && is.null(dim(value)), x[c("E", "V")])
      fields$results <- c(current_tables(x), moments)
      fields$results$probability <- x[["probability"]]
      fields$results$errors <- x[["errors"]]
      fields$aggregated <- x[["aggregated"]]
    }
  }
  stats::setNames(fields, chartr(".", "_", names(fields)))
}
