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

# As in sensitivity, the model gets a data frame if X1 is one; two functions prefer a matrix.
with_typed_design <- function(x) {
  view <- attr(x, "view")
  if (!is.data.frame(x$X1)) return(x)
  if (!view$kind %in% c("sobolEff", "sobolSalt") || !is_plain(x$X1)) {
    x$X <- typed_design(x$X1, x$X2, view$swapped == 1)
  } else if (view$kind == "sobolSalt") {
    x$X <- with_named_columns(x$X)
  }
  x
}

is_plain <- function(X) all(vapply(X, function(x) is.numeric(x) || is.logical(x), NA))

# A matrix that was made from a data frame, and whose columns can still be taken as `X$name`.
with_named_columns <- function(X) {
  structure(as.matrix(X), class = c("matrix", "array", "pyshapley_design"))
}

#' @export
`$.pyshapley_design` <- function(x, name) if (name %in% colnames(x)) unclass(x)[, name]

#' @export
`$<-.pyshapley_design` <- function(x, name, value) {
  if (!name %in% colnames(x)) return(`[[<-`(as.data.frame(unclass(x)), name, value = value))
  x[, name] <- value
  x
}

#' @export
print.pyshapley_design <- function(x, ...) print(unclass(x), ...)

# The model may try the type of the user's `sample`, if the `design` has another.
for_sample <- function(runner, sample, design) {
  if (!is.null(runner) && is.data.frame(sample) != is.data.frame(design)) {
    runner$other_type <- if (is.data.frame(sample)) as.data.frame else as.matrix
  }
  runner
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
