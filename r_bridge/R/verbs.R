#' The usual verbs, for every study
#'
#' `summary()` of a study of [shapleyEffects()], [shapleyGP()], [shapleyData()] or [shapleyTarget()]
#' is a short text for a report. It gives the ranking with its ties, the inputs that act through
#' interactions or only through dependence, those that can be fixed, the largest source of error and
#' every doubt. For the other estimators it is each table, in decreasing order.
#'
#' `coef()` and `confint()` give the estimates and the intervals of one table. `generics::tidy()`
#' gives all tables under the column names of the package broom, and `ggplot2::autoplot()` draws
#' them.
#'
#' @param object,x A study.
#' @param index The table, such as `"SobolT"`; by default the first.
#' @param parm The rows, by name or by position; by default all.
#' @param level The level of the intervals, which must be the study's own.
#' @param ... For `autoplot()`, the arguments of [ggplot.pyshapley_study()]; else ignored.
#' @return `summary()` returns text that prints as it is, `coef()` a named vector, `confint()` a
#'   matrix of two columns, and `tidy()` a data frame.
#' @examplesIf pyshapley_status()$ok
#' x <- shapleyData(Fertility ~ Education + Catholic, swiss, noise = TRUE)
#' summary(x)
#' coef(x)
#' confint(x, "Education")
#' @export
summary.pyshapley_study <- function(object, ...) {
  text <- if (is_main_call(object)) {
    answer(object, "summary", distribution = object[["distribution"]])
  } else {
    sorted_tables(object)
  }
  structure(text, class = "summary.pyshapley_study")
}

sorted_tables <- function(x) {
  tables <- current_tables(x)
  parts <- vapply(names(tables), FUN.VALUE = "", function(name) {
    table <- tables[[name]][order(-tables[[name]]$original), , drop = FALSE]
    heading <- paste0(attr(x, "view")$legends[[name]], ", from the largest:")
    paste(c(heading, utils::capture.output(print(table, digits = 3))), collapse = "\n")
  })
  doubts <- if (length(x$doubts)) paste(c("Doubts:", paste("-", x$doubts)), collapse = "\n")
  paste(c(parts, doubts, attr(x, "view")$notes), collapse = "\n\n")
}

#' @export
print.summary.pyshapley_study <- function(x, ...) {
  for (line in strsplit(x, "\n")[[1]]) {
    writeLines(if (nchar(line) > getOption("width")) strwrap(line, getOption("width")) else line)
  }
  invisible(x)
}

one_table <- function(x, index) {
  tables <- current_tables(x)
  if (is.null(index)) return(tables[[1]])
  if (!isTRUE(index %in% names(tables))) {
    fail("`index` must be one of ", toString(sQuote(names(tables), FALSE)), ".")
  }
  tables[[index]]
}

#' @rdname summary.pyshapley_study
#' @importFrom stats coef
#' @export
coef.pyshapley_study <- function(object, index = NULL, ...) {
  table <- one_table(object, index)
  stats::setNames(table$original, rownames(table))
}

#' @rdname summary.pyshapley_study
#' @importFrom stats confint
#' @export
confint.pyshapley_study <- function(object, parm, level = NULL, index = NULL, ...) {
  table <- one_table(object, index)
  if (!"min. c.i." %in% names(table)) {
    fail("The study has no intervals. Give its estimator `nboot`, if it takes that.")
  }
  if (all(is.na(table[["min. c.i."]])) && startsWith(object$interval, "none")) {
    fail("The study has no intervals", sub("^none", "", object$interval), ".")
  }
  own <- c(object[["conf"]], 0.95)[1]
  if (!is.null(level) && !isTRUE(all.equal(level, own))) {
    fail("`level` is ", level, ", but the study's intervals have the level ", own, ". Give its ",
         "estimator `conf = ", level, "`; tell(x, conf = ", level, ") makes no new run.")
  }
  bounds <- as.matrix(table[c("min. c.i.", "max. c.i.")])
  tails <- format(100 * (1 + c(-own, own)) / 2, trim = TRUE, digits = 3)
  dimnames(bounds) <- list(rownames(table), paste(tails, "%"))
  if (missing(parm)) return(bounds)
  if (is.character(parm) && !all(parm %in% rownames(bounds))) {
    fail("`parm` must be among ", toString(sQuote(rownames(bounds), FALSE), 200), ".")
  }
  bounds[parm, , drop = FALSE]
}

#' @rdname summary.pyshapley_study
#' @exportS3Method generics::tidy
tidy.pyshapley_study <- function(x, ...) {
  table <- as.data.frame(x)
  broom <- c(input = "term", original = "estimate", `std. error` = "std.error",
             `min. c.i.` = "conf.low", `max. c.i.` = "conf.high")
  is_known <- names(table) %in% names(broom)
  names(table)[is_known] <- broom[names(table)[is_known]]
  table
}

#' @rdname summary.pyshapley_study
#' @exportS3Method ggplot2::autoplot
autoplot.pyshapley_study <- function(object, ...) ggplot.pyshapley_study(object, ...)
