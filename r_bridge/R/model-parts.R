# What a model's result depends on, as text, so that a checkpoint can notice a change.

model_parts <- function(model) {
  if (is.primitive(model)) return(NULL)
  if (is.function(model)) {
    parts <- function_parts(model, "its", depth = 3)
    return(parts[!duplicated(names(parts))])
  }
  numbers <- rapply(list(model), as_text, c("numeric", "matrix"), how = "unlist")
  list(`its fit` = paste(numbers, collapse = " "))
}

# Its code, and the user's data and functions that it names. What it assigns is its own, or a log.
function_parts <- function(f, name, depth) {
  used <- setdiff(all.names(body(f)), c(names(formals(f)), assigned(body(f))))
  others <- lapply(used, function(own) value_parts(users_value(own, environment(f)), own, depth))
  code <- stats::setNames(list(as_text(utils::removeSource(f))), paste(name, "code"))
  c(code, unlist(others, recursive = FALSE))
}

value_parts <- function(value, name, depth) {
  if (typeof(value) == "closure") return(if (depth > 0) function_parts(value, name, depth - 1))
  if (length(value) && is_data(value)) stats::setNames(list(as_text(value)), name)
}

is_data <- function(value) is.atomic(value) || (is.list(value) && all(vapply(value, is_data, NA)))

as_text <- function(value) paste(deparse(value, control = "digits17"), collapse = "")

assigned <- function(code) {
  if (!is.call(code)) return(NULL)
  is_assignment <- is.name(code[[1]]) && as.character(code[[1]]) %in% c("<-", "<<-", "=")
  c(if (is_assignment) all.vars(code[[2]])[1], unlist(lapply(as.list(code), assigned)))
}

# From a closure or the workspace, and not from a package.
users_value <- function(name, where) {
  while (is.environment(where) && !isNamespace(where) && !identical(where, emptyenv())) {
    if (exists(name, where, inherits = FALSE)) {
      return(tryCatch(get(name, where), error = function(condition) NULL))
    }
    where <- if (!identical(where, globalenv())) parent.env(where)
  }
  NULL
}
