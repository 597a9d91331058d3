# Formulas and fits, as the samples that the estimators take.

# The variables of a formula, each as a column, and its response. Missing values are kept.
formula_sample <- function(formula, data) {
  frame <- formula_frame(formula, data, stats::na.pass)
  factors <- attr(stats::terms(frame), "factors")
  variables <- frame[which(rowSums(factors) > 0)]
  columns <- do.call(data.frame, c(lapply(variables, unclass_matrix), check.names = FALSE))
  owners <- rep(names(variables), vapply(variables, NCOL, 0))
  names(columns) <- ifelse(owners %in% owners[duplicated(owners)], names(columns), owners)
  groups <- split(names(columns), factor(owners, unique(owners)))
  y <- unclass_matrix(frame[[1]])
  offset <- stats::model.offset(frame)
  if (!is.null(offset)) {
    if (!is.numeric(y)) fail("An offset() is subtracted from the response, which must be numbers.")
    y <- y - as.vector(offset)
  }
  list(X = columns, y = y, groups = groups[lengths(groups) > 1])
}

formula_frame <- function(formula, data, na.action) {
  if (length(formula) != 3) fail("The formula needs a response on its left, as in y ~ a + b.")
  frame <- stats::model.frame(formula, if (is.matrix(data)) as.data.frame(data) else data,
                              na.action = na.action)
  if (!length(attr(stats::terms(frame), "term.labels"))) fail("The formula names no input.")
  frame
}

# What scale(), poly() and I() return, as plain numbers.
unclass_matrix <- function(x) {
  if (inherits(x, "AsIs")) class(x) <- setdiff(class(x), "AsIs")
  if (!is.matrix(x)) return(x)
  if (ncol(x) == 1) as.vector(x) else matrix(x, nrow(x), dimnames = list(NULL, colnames(x)))
}

# A formula's data come second, or as `data`.
data_of <- function(y, data) if (is.null(data) && !missing(y)) y else data

# The regressors of a formula or of a fit, one for each term, with the response.
regressors <- function(X, data, keeps_factors) {
  frame <- if (inherits(X, "lm")) fit_frame(X) else formula_frame(X, data, stats::na.omit)
  terms <- stats::terms(frame)
  if (!attr(terms, "intercept") || !is.null(stats::model.offset(frame))) {
    fail("These measures are for a model with an intercept and no offset.")
  }
  design <- stats::model.matrix(terms, frame)
  columns <- lapply(seq_along(labels(terms)), function(term) {
    members <- which(attr(terms, "factors")[, term] > 0)
    own <- design[, attr(design, "assign") == term, drop = FALSE]
    regressor(own, if (length(members) == 1) frame[[members]], labels(terms)[term], keeps_factors)
  })
  names(columns) <- gsub("^`([^`]*)`$", "\\1", labels(terms))
  list(X = data.frame(columns, check.names = FALSE), y = unclass_matrix(frame[[1]]))
}

regressor <- function(columns, variable, label, keeps_factors) {
  if (ncol(columns) == 1) return(as.vector(columns))
  is_factor <- is.factor(variable) || is.character(variable)
  if (is_factor && keeps_factors) return(factor(as.character(variable), levels(factor(variable))))
  advice <- if (is_factor) "Use lmg() or pmvd()" else "Write each as a term, or use shapleyData()"
  fail("The term '", label, "' has ", ncol(columns), " columns, and this measure takes one. ",
       advice, ".")
}

fit_frame <- function(fit) {
  frame <- stats::model.frame(fit)
  if (inherits(fit, "gam") || any(stats::weights(fit) != 1, na.rm = TRUE)) {
    fail("`X` must be a fit of lm() or glm() without weights. shapleyData() takes weights.")
  }
  frame
}

# Whether a fit is logistic. Any other generalised model is refused.
is_logistic_fit <- function(fit) {
  family <- stats::family(fit)
  kind <- paste(family$family, family$link)
  if (!kind %in% c("gaussian identity", "binomial logit")) {
    fail("`X` is a fit of the ", family$family, " family with the ", family$link, " link, but ",
         "these measures are for linear and logistic models. Use shapleyData().")
  }
  kind == "binomial logit"
}
