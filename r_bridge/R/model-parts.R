# What is known of a model without running it, so that a checkpoint can tell that it has changed.

# The text of a function and of the user's functions that it names, and its further arguments.
model_parts <- function(f, arguments = list()) {
  labels <- paste("the argument", ifelse(nzchar(names2(arguments)), names2(arguments),
                                         seq_along(arguments)), recycle0 = TRUE)
  described <- stats::setNames(lapply(arguments, plain_data), labels)
  c(if (typeof(f) == "closure") with_helpers(list(`its source` = f)), described,
    list(`which arguments it gets` = as.list(sort(labels, method = "radix"))))
}

names2 <- function(x) c(names(x), character(length(x)))[seq_along(x)]

with_helpers <- function(functions) {
  done <- 0
  while (done < length(functions)) {
    done <- done + 1
    f <- functions[[done]]
    for (name in setdiff(all.names(body(f)), c(names(functions), names(formals(f))))) {
      functions[[name]] <- users_function(name, environment(f))
    }
  }
  lapply(functions, plain_data)
}

# From a closure or the workspace, and not from a package.
users_function <- function(name, where) {
  value <- tryCatch(get0(name, where), error = function(condition) NULL)
  if (typeof(value) == "closure" && !isNamespace(environment(value))) value
}

# Numbers and text as they are, code without its comments, and of anything else only the class.
plain_data <- function(value) {
  if (is.function(value) || is.language(value)) {
    return(paste(deparse(value, control = "digits17"), collapse = "\n"))
  }
  if (is.list(value)) return(list(names2(value), unname(lapply(unclass(value), plain_data))))
  if (is.numeric(value) || is.logical(value)) return(list(names(value), as.double(value)))
  if (is.atomic(value)) paste(value) else class(value)
}
