# What a model's result depends on, as text, so that a checkpoint can notice a change.

model_parts <- function(model, name = "its") {
  if (is.primitive(model)) return(NULL)
  if (is.function(model)) {
    parts <- function_parts(model, name, depth = 5)
    return(parts[!duplicated(names(parts))])
  }
  numbers <- rapply(list(model), as_text, c("numeric", "matrix"), how = "unlist")
  list(`its fit` = paste(numbers, collapse = " "))
}

# Its code, and the user's data and functions that it reads. What it updates is a count or a log, so
# it is left out, but the other members of the same list or environment are not.
function_parts <- function(f, name, depth) {
  code <- as.call(c(as.name("{"), Filter(is.call, formals(f)), symbol_defaults(f), body(f)))
  updated <- assignment_targets(code)
  others <- lapply(free_names(code, names(formals(f))), function(used) {
    value_parts(users_value(used, environment(f)), used, depth, updated)
  })
  text <- stats::setNames(list(as_text(utils::removeSource(f))), paste(name, "code"))
  c(text, unlist(others, recursive = FALSE))
}

symbol_defaults <- function(f) {
  Filter(function(default) is.name(default) && nzchar(as.character(default)), formals(f))
}

value_parts <- function(value, name, depth, updated) {
  if (name %in% updated || depth < 0) return(NULL)
  if (typeof(value) == "closure") return(function_parts(value, name, depth - 1))
  is_updated_within <- any(startsWith(updated, paste0(name, "$")))
  if (is_data(value) && !is_updated_within) {
    return(if (length(value)) stats::setNames(list(as_text(value)), name))
  }
  member_parts(value, name, depth, updated)
}

member_parts <- function(value, name, depth, updated) {
  is_users_environment <- is.environment(value) && !nzchar(environmentName(value))
  if (is_users_environment) value <- as.list(value, sorted = TRUE)
  if (!is.list(value)) return(NULL)
  labels <- paste0(name, "$", if (is.null(names(value))) seq_along(value) else names(value))
  members <- Map(value_parts, unclass(value), labels, depth - 1, list(updated))
  unlist(unname(members), recursive = FALSE)
}

is_data <- function(value) is.atomic(value) || (is.list(value) && all(vapply(value, is_data, NA)))

as_text <- function(value) paste(deparse(value, control = "digits17"), collapse = "")

is_call_of <- function(code, functions) {
  is.call(code) && is.name(code[[1]]) && as.character(code[[1]]) %in% functions
}

# The names that code reads before it has made them its own, as `k` is in `k <- 2 * k`.
free_names <- function(code, local) {
  free <- character()
  visit <- function(part) {
    if (is.name(part)) {
      free <<- c(free, setdiff(as.character(part), c(local, "")))
    } else if (is_call_of(part, c("<-", "=", "for")) && is.name(part[[2]])) {
      visit(part[[3]])
      local <<- c(local, as.character(part[[2]]))
      lapply(as.list(part)[-(1:3)], visit)
    } else if (is_call_of(part, c("$", "@"))) {
      visit(part[[2]])
    } else if (is.call(part)) {
      if (is_call_of(part, "function")) local <<- c(local, names(part[[2]]))
      lapply(as.list(part), visit)
    }
  }
  visit(code)
  unique(free)
}

# What code assigns outside itself, such as "calls" or "state$last". `<-` does so to an environment.
assignment_targets <- function(code) {
  if (!is.call(code)) return(character())
  is_member <- is_call_of(code, c("<-", "=")) && is.call(code[[2]])
  target <- if (is_call_of(code, "<<-") || is_member) target_name(code[[2]])
  if (is_member) target <- grep("$", target, fixed = TRUE, value = TRUE)
  c(target, unlist(lapply(as.list(code), assignment_targets)))
}

target_name <- function(target) {
  if (!is.call(target)) return(as.character(target))
  is_named <- is_call_of(target, "$") || (is_call_of(target, "[[") && is.character(target[[3]]))
  paste(c(target_name(target[[2]]), if (is_named) as.character(target[[3]])), collapse = "$")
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
