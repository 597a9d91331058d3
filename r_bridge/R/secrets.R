# Text that is given to a model may be a password, so a study neither prints nor stores it.

has_text <- function(value) {
  if (is.data.frame(value)) return(FALSE)
  if (is.list(value) || is.call(value)) return(any(vapply(as.list(value), has_text, NA)))
  is.character(value) || is.environment(value)
}

# The call of an estimator, with `..` for each argument of the model that holds text.
shown_call <- function() {
  frame <- sys.parent()
  call <- match.call(sys.function(frame), sys.call(frame), envir = parent.frame(2))
  for (k in which(!names2(call) %in% names(formals(sys.function(frame))))[-1]) {
    if (has_text(call[[k]])) call[[k]] <- as.name("..")
  }
  call
}

# The model's arguments as a study stores them. Those with text stay in this R session.
without_secrets <- function(dots) {
  is_secret <- vapply(dots, has_text, NA)
  if (!any(is_secret)) return(if (length(dots)) dots)
  key <- basename(tempfile("arguments"))
  session[[key]] <- dots
  structure(replace(dots, is_secret, list(NULL)), key = key, withheld = names2(dots)[is_secret])
}

arguments_of <- function(x) {
  stored <- x[["model.args"]]
  if (is.null(attr(stored, "key"))) return(as.list(stored))
  if (is.null(session[[attr(stored, "key")]])) {
    fail("The study does not store the model's argument ",
         toString(sQuote(attr(stored, "withheld"), FALSE)), ": give its arguments again.")
  }
  session[[attr(stored, "key")]]
}
