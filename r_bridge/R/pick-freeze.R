# A pick-freeze design, taken from its two samples by row and column so that every type survives.

# X2, with its columns in the order of those of X1.
like_first <- function(X1, X2, quiet = FALSE) {
  first <- colnames(X1)
  second <- colnames(X2)
  if (is.null(first) || is.null(second) || length(first) != length(second)) return(X2)
  if (setequal(first, second)) return(X2[, first, drop = FALSE])
  counted <- function(labels) identical(sub("^[XVx]", "", labels), as.character(seq_along(labels)))
  if (!any(quiet, counted(first), counted(second))) {
    warning(warningCondition(class = "pyshapley_warning", paste0(
      "`X1` has the columns ", toString(first), " and `X2` has ", toString(second),
      ". They are matched by position."
    )))
  }
  X2
}

# `swapped` has a row for each block of the design, and marks the columns that come from X2.
typed_design <- function(X1, X2, swapped) {
  n <- nrow(X1)
  X2 <- as.data.frame(like_first(X1, X2, quiet = TRUE))
  design <- X1[rep(seq_len(n), nrow(swapped)), , drop = FALSE]
  for (j in seq_along(X1)) {
    rows <- seq_len(n) + n * rep(swapped[, j], each = n)
    design[[j]] <- joined(X1[[j]], X2[[j]])[rows]
  }
  rownames(design) <- NULL
  design
}

joined <- function(first, second) {
  if (!is.factor(first)) return(c(first, if (is.factor(second)) as.character(second) else second))
  levels <- union(levels(first), levels(as.factor(second)))
  factor(c(as.character(first), as.character(second)), levels, ordered = is.ordered(first))
}

# As in sensitivity, the model gets a data frame if X1 is one; sobolEff() prefers a matrix.
with_typed_design <- function(x) {
  view <- attr(x, "view")
  if (!is.data.frame(x$X1)) return(x)
  plain <- all(vapply(x$X1, function(column) is.numeric(column) || is.logical(column), NA))
  if (view$kind != "sobolEff" || !plain) x$X <- typed_design(x$X1, x$X2, view$swapped == 1)
  x
}

# What tell.soboljansen() and its kin would add from their own variables.
with_variables <- function(x, wanted) {
  for (name in setdiff(wanted, c(names(x), "perms"))) {
    value <- if (!is.null(x[["X1"]])) pick_freeze_variable(x, name)
    if (is.null(value)) {
      warning(warningCondition(class = "pyshapley_warning", paste0(
        "`return.var` asks for '", name, "', which this study has not. The pick-freeze functions ",
        "have 'n', 'p', 'data' and, with `nboot` and one output, 'S.boot' and 'T.boot'."
      )))
    }
    x[[name]] <- value
  }
  x
}

pick_freeze_variable <- function(x, name) {
  n <- nrow(x$X1)
  table <- sub("[.]boot$", "", name)
  data <- if (NCOL(x$y) == 1) matrix(x$y, n)
  if (table == name || !is.matrix(x$replicates[[table]])) {
    return(list(n = n, p = ncol(x$X1), data = data)[[name]])
  }
  structure(class = "boot", boot_type = "boot", list(
    t0 = x[[table]]$original, t = x$replicates[[table]], R = x$nboot, data = data, sim = "ordinary",
    call = call("boot"), stype = "i", strata = rep(1, n), weights = rep(1 / n, n)
  ))
}
