# A fitted model as the model: it gets its inputs by name, in the types that it was fitted on.

predicted <- function(model, X, dots) {
  if (is.null(dim(X))) X <- t(X)
  X <- as_fitted(X, model)
  generic <- c(s4_predict(model), stats::predict)[[1]]
  dots <- without_groups(model, colnames(X), dots)
  y <- do.call(function(...) generic(model, X, ...), dots, quote = TRUE)
  if (isS4(model) && inherits(model, "km")) y <- y$mean
  if (inherits(y, "ranger.prediction")) y <- y$predictions
  if (inherits(model, c("lda", "qda"))) y <- if (nlevels(y$class) > 2) y$posterior else y$class
  if (length(dim(y)) == 1) y <- as.vector(y)
  if (is.character(y)) y <- factor(y, if (is.list(model)) model[["lev"]])
  if (is.factor(y)) by_class(y) else y
}

# A class's code is no quantity, so each class is an output of its own; two need only one.
by_class <- function(y) {
  indicators <- named_columns(1 * outer(as.integer(y), seq_len(nlevels(y)), "=="), levels(y))
  if (nlevels(y) == 2) indicators[, 2] else indicators
}

as_fitted <- function(X, model) {
  if (inherits(model, "merMod")) {
    require_variables(stats::terms(model), colnames(X))
    return(as.data.frame(X))
  }
  if (!is.list(model)) return(if (isS4(model)) s4_sample(X, model) else X)
  if (is.null(model[["terms"]])) {
    X <- in_fitted_order(X, fitted_names(model))
    # A forest that was fitted on an unnamed matrix takes a matrix, by position.
    takes_frame <- c("ranger", if (!is.matrix(X)) "randomForest")
    if (!inherits(model, takes_frame)) return(X)
  }
  X <- as.data.frame(X)
  classes <- attr(model[["terms"]], "dataClasses")
  require_variables(model[["terms"]], names(X))
  levels <- c(model[["xlevels"]], model[["forest"]][["xlevels"]])
  for (name in names(X)) {
    X[[name]] <- in_fitted_type(X[[name]], classes[name], levels[[name]], name)
  }
  X
}

# An S4 fit of a formula takes a data frame. So does one that says nothing of what it takes.
s4_sample <- function(X, model) {
  has_terms <- "terms" %in% methods::slotNames(model)
  if (has_terms) require_variables(model@terms, colnames(X))
  if (has_terms && is.null(model@terms)) X else as.data.frame(X)
}

# predict() would take a variable that the inputs lack from the workspace. Only a constant may be.
require_variables <- function(terms, inputs) {
  if (is.null(terms)) return(invisible())
  wanted <- all.vars(attr(stats::delete.response(terms), "variables"))
  for (name in setdiff(wanted, inputs)) {
    found <- get0(name, environment(terms))
    is_column <- name %in% names(attr(terms, "dataClasses"))
    if (is_column || is.null(found)) unlike_names(wanted, inputs)
  }
}

unlike_names <- function(wanted, inputs) {
  fail("`model` was fitted on ", toString(sQuote(wanted, FALSE)), ", but the inputs are ",
       toString(sQuote(inputs, FALSE)), ". Use the same names for both.")
}

# Where a model that was fitted without a formula keeps the names of its inputs.
fitted_names <- function(model) {
  if (inherits(model, "svm")) return(colnames(model$SV))
  if (inherits(model, c("lda", "qda"))) return(colnames(model$means))
  if (inherits(model, "ranger")) return(model$forest$independent.variable.names)
  if (inherits(model, "randomForest")) return(rownames(model$importance))
  if (inherits(model, "glmnet")) return(rownames(model$beta))
  c(model[["feature_names"]], model[["var.names"]]) # xgboost, gbm
}

in_fitted_order <- function(X, wanted) {
  if (length(wanted) && all(wanted %in% colnames(X))) return(X[, wanted, drop = FALSE])
  only_count <- function(labels) all(grepl("^[XVx]?[0-9]+$", labels))
  has_moved <- any(match(wanted, colnames(X)) != seq_along(wanted), na.rm = TRUE)
  if (has_moved || !only_count(wanted) && !only_count(colnames(X))) {
    unlike_names(wanted, colnames(X))
  }
  X
}

in_fitted_type <- function(values, class, levels, name) {
  if (identical(unname(class), "logical")) {
    return(if (is.factor(values)) as.logical(as.character(values)) else as.logical(values))
  }
  if (identical(unname(class), "nmatrix.1")) return(as.matrix(values))
  if (!is.character(levels)) return(values)
  typed <- factor(as.character(values), levels, ordered = identical(unname(class), "ordered"))
  if (anyNA(typed)) {
    fail("The input '", name, "' has the value '", values[is.na(typed)][1], "', but `model` was ",
         "fitted on the levels ", toString(sQuote(levels, FALSE)), ".")
  }
  typed
}

# Those of S3, in the order of dispatch, and then that of S4.
predict_methods <- function(model) {
  found <- lapply(.class2(model), utils::getS3method, f = "predict", optional = TRUE)
  Filter(is.function, c(found, s4_predict(model)))
}

s4_predict <- function(model) {
  if (!isS4(model)) return(NULL)
  home <- tryCatch(asNamespace(attr(class(model), "package")), error = function(e) globalenv())
  generic <- get0("predict", home, mode = "function")
  if (!methods::is(generic, "genericFunction")) return(NULL)
  if (!identical(c(methods::selectMethod(generic, class(model))@defined[[1]]), "ANY")) generic
}

# predict() gives a generalised model's linear predictor, which is not what the model is of.
# sensitivity does take that, and so do its functions with `sound = FALSE`.
on_response_scale <- function(model, dots, sound) {
  gives_link <- function(method) grepl("^(c[(])?\"link\"", deparse(formals(method)[["type"]])[1])
  has_link <- any(vapply(predict_methods(model), gives_link, NA))
  if (has_link && !isFALSE(sound) && is.null(dots[["type"]])) dots$type <- "response"
  dots
}

# A mixed model whose groups are no inputs predicts for a typical group.
without_groups <- function(model, inputs, dots) {
  if (inherits(model, "merMod") && !any(names(model@flist) %in% inputs)) {
    return(utils::modifyList(list(re.form = NA), dots))
  }
  if (inherits(model, "lme") && !any(names(model$groups) %in% inputs)) {
    return(utils::modifyList(list(level = 0), dots))
  }
  dots
}
