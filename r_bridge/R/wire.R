# Values as nested lists of text, numbers and raw bytes; pyshapley/_bridge/_wire.py is the other
# end. reticulate 1.28 cannot convert arrays under NumPy 2, so numbers cross as bytes.

encode <- function(x) {
  if (is.null(x) || is.raw(x)) return(x)
  if (inherits(x, "pyshapley_axes")) {
    return(list(kind = "axes", values = encode(x$values), names = texts(x$axes),
                coordinates = encode(x$coordinates)))
  }
  if (is.list(x)) return(encode_list(x))
  if (length(x) == 1 && is.null(dim(x))) encode_scalar(x) else encode_vector(x)
}

encode_list <- function(x) {
  if (is.data.frame(x)) {
    rows <- if (.row_names_info(x) > 0) texts(rownames(x))
    items <- unname(lapply(x, encode_column))
    return(list(kind = "frame", names = texts(names(x)), items = items, rows = rows))
  }
  items <- unname(lapply(x, encode))
  if (is.null(names(x))) items else list(kind = "list", names = texts(names(x)), items = items)
}

encode_scalar <- function(x) {
  if (is.character(x) || is.factor(x)) return(texts(x)[[1]])
  if (is.logical(x) && !is.na(x)) as.vector(x) else as_numbers(x)
}

encode_vector <- function(x) {
  if (is.character(x) || is.factor(x)) return(texts(x))
  list(
    kind = "array",
    data = writeBin(as_numbers(x), raw(), endian = "little"),
    dim = as.list(if (is.null(dim(x))) length(x) else dim(x)),
    names = texts(if (is.matrix(x)) colnames(x) else names(x)),
    rows = texts(rownames(x))
  )
}

encode_column <- function(x) {
  if (is.matrix(x) && ncol(x) == 1) x <- x[, 1] # as scale() leaves it
  if (is.numeric(x) || is.logical(x)) return(encode_vector(unname(x)))
  is_text <- isTRUE(attr(x, "stays_text"))
  x <- if (is.factor(x)) x else factor(as.character(x))
  list(kind = "factor", codes = encode_vector(as.integer(x)), levels = texts(levels(x)),
       ordered = isTRUE(attr(x, "keeps_order")), text = is_text)
}

as_numbers <- function(x) {
  if (!is.numeric(x) && !is.logical(x)) {
    fail("Expected numbers or text, but found an object of class ", class(x)[1], ".")
  }
  # R's NA is a signalling NaN, on which NumPy would warn.
  replace(as.double(x), is.na(x), NaN)
}

texts <- function(x) as.list(enc2utf8(as.character(x)))

decode <- function(x) {
  if (!is.list(x)) return(x)
  labels <- unlist(x[["names"]])
  switch(x$kind,
    text = unlist(x$items),
    list = stats::setNames(lapply(x$items, decode), labels),
    array = decode_array(x),
    factor = factor(decode(x$codes), seq_along(x$levels), unlist(x$levels)),
    frame = data.frame(
      stats::setNames(lapply(x$items, decode), labels),
      row.names = unlist(x$rows), check.names = FALSE
    )
  )
}

decode_array <- function(x) {
  shape <- unlist(x$dim)
  values <- readBin(as.raw(x$data), "double", prod(shape), endian = "little")
  if (x$type == "i") values <- as.integer(values)
  if (x$type == "b") values <- as.logical(values)
  if (length(shape) > 1) dim(values) <- shape
  values
}
