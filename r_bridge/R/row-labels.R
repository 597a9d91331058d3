# Matching the rows of two tables by their names.

labels_of_rows <- function(x) {
  if (is.null(dim(x))) return(if (!is.list(x)) names(x))
  if (length(dim(x)) == 2 && (!is.data.frame(x) || .row_names_info(x) > 0)) rownames(x)
}

# Some rows, without their names.
rows_of <- function(x, rows) {
  if (is.null(dim(x))) unname(x[rows]) else `rownames<-`(x[rows, , drop = FALSE], NULL)
}

# The order that gives `y` the row names of `X`, if it has the same ones in another order.
order_by_labels <- function(y, X) {
  counted <- as.character(seq_len(NROW(X)))
  found <- labels_of_rows(y)
  wanted <- if (is.null(labels_of_rows(X))) counted else labels_of_rows(X)
  if (length(found) != length(wanted) || identical(found, wanted)) return(NULL)
  # unlist() and rbind() put each group's name in front.
  if (!setequal(found, wanted)) found <- sub("^.*[.]", "", found)
  if (setequal(found, wanted) && !anyDuplicated(found) && !identical(found, wanted)) {
    match(wanted, found)
  }
}

# Undo the shuffle of a model that sorts or groups its rows. In a few rows, the names of values that
# were looked up may be a shuffle by chance, and the model must `run` one of them alone.
by_own_labels <- function(y, X, run) {
  order <- order_by_labels(y, X)
  if (is.null(order)) return(y)
  aligned <- rows_of(y, order)
  if (length(order) >= 12) return(aligned)
  row <- which.max(rowSums(abs(as.matrix(y) - as.matrix(aligned)), na.rm = TRUE))
  alone <- unlist(run(row))
  gap <- function(reading) sum(abs(as.matrix(reading)[row, ] - alone), na.rm = TRUE)
  if (gap(y) < gap(aligned)) y else aligned
}

# Responses in the order of the user's sample. Where one side only counts its rows, that count may
# have come with the table, or have been made after the shuffle.
in_order_of <- function(X, y) {
  if (is.data.frame(y) && "run" %in% tolower(names(y))) return(y)
  if (counts_a_shuffle(X, y) || is.data.frame(y) && counts_a_shuffle(y, X)) {
    fail("`y` has the row names of the sample in another order, so its rows could be matched in ",
         "two ways. Put both in one order, and give `y` without its names.")
  }
  labels <- labels_of_rows(y)
  is_alike <- !is.null(labels) && identical(labels, labels_of_rows(X))
  order <- if (is_alike) seq_along(labels) else order_by_labels(y, X)
  if (is.null(order)) y else rows_of(y, order)
}

# Whether a table only counts its rows, and the names of the `other` are that count in a new order.
counts_a_shuffle <- function(table, other) {
  is.null(labels_of_rows(table)) && length(order_by_labels(other, table))
}

sample_kinds <- c("regression", "shapleysobol_knn", "pme_knn", "sobolshap_knn", "sobolrank",
                  "shapleySubsetMc", "shapleyData")
