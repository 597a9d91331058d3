# R would take a model's argument `d = 3` for `distribution = 3`, by its first letter.

# The estimator's call with its own arguments named in full, if one of the model's would else be
# taken for one of them; or NULL.
with_exact_names <- function() {
  estimator <- sys.function(sys.parent())
  frame <- parent.frame(2)
  call <- match.call(function(...) NULL, sys.call(sys.parent()), envir = frame)
  own <- formals(estimator)
  open <- setdiff(names(own)[seq_len(match("...", names(own)) - 1)], names(call))
  given <- setdiff(names2(call)[-1], c("", names(own)))
  short <- given[vapply(given, function(name) any(startsWith(open, name)), NA)]
  if (!length(short)) return(NULL)
  for (name in Filter(function(name) !is_for_model(name, call, open, frame), short)) {
    names(call)[names(call) == name] <- open[startsWith(open, name)][1]
    open <- setdiff(open, names(call))
  }
  unnamed <- utils::head(which(!nzchar(names2(call)))[-1], length(open))
  names(call)[unnamed] <- open[seq_along(unnamed)]
  for (name in setdiff(open, names(call))) {
    call[name] <- if (identical(deparse(own[[name]]), "")) list(NULL) else own[name]
  }
  call
}

# A longer name, such as `dist`, stays an abbreviation, unless the model has that argument.
is_for_model <- function(name, call, open, frame) {
  if (nchar(name) == 1) return(TRUE)
  place <- if (open[1] == "model") which(!nzchar(names2(call)))[2] else match("model", names(call))
  model <- if (!is.na(place)) eval(call[[place]], frame)
  if (inherits(model, "pyshapley_model")) model <- model$f
  is.function(model) && name %in% names(formals(args(model)))
}
