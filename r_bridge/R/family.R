#' More indices from a sample alone
#'
#' The functions of `sensitivity`. `pme_knn()` gives proportional marginal effects,
#' `sobolshap_knn()` the indices of [shapleysobol_knn()] with a row for each output, and
#' `sobolrank()` first-order indices by sorting.
#'
#' @inheritParams shapleysobol_knn
#' @param X The inputs, as a matrix or a data frame that may hold factors.
#' @param n.knn Neighbours of a row, itself included.
#' @param n.limit Accepted for compatibility: the search is always exact.
#' @param tol A subset whose index is within this of 0 is null.
#' @param marg Whether to share out the total indices, or the closed ones.
#' @param id.cat Columns of numbers that are categories.
#' @param return.shap Accepted for compatibility: there are Shapley effects if `U` is `NULL`.
#' @param randperm Whether to use `n.perm` random permutations.
#' @param nsample The rows in each subsample.
#' @return A list with `PME` and `VE`; with the matrices `S` and `Shap`; or with the table `S`.
#' @examplesIf pyshapley_status()$ok
#' X <- matrix(runif(3000, -pi, pi), 1000)
#' pme_knn(ishigami.fun, X)
#' sobolshap_knn(ishigami.fun, X)
#' sobolrank(ishigami.fun, X)
#' @export
pme_knn <- function(model = NULL, X, method = "knn", tol = NULL, marg = TRUE, n.knn = 2,
                    n.limit = 2000, noise = FALSE, rescale = FALSE, nboot = NULL, boot.level = 0.8,
                    conf = 0.95, parl = NULL, ..., sound = getOption("pyshapley.sound", TRUE),
                    rng = NULL, max.subsets = 32768) {
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  runner <- as_runner(model, list(...), mirrored = TRUE, sound = arguments$sound)
  sample_study("pme_knn", arguments, runner, shown_call())
}

#' @rdname pme_knn
#' @export
sobolshap_knn <- function(model = NULL, X, id.cat = NULL, U = NULL, method = "knn", n.knn = 2,
                          return.shap = FALSE, randperm = FALSE, n.perm = 1e4, rescale = FALSE,
                          n.limit = 2000, noise = FALSE, ...,
                          sound = getOption("pyshapley.sound", TRUE), rng = NULL,
                          max.subsets = 32768) {
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  runner <- as_runner(model, list(...), mirrored = TRUE, sound = arguments$sound)
  sample_study("sobolshap_knn", arguments, runner, shown_call())
}

#' @rdname pme_knn
#' @export
sobolrank <- function(model = NULL, X, nboot = 0, conf = 0.95, nsample = round(0.8 * nrow(X)), ...,
                      sound = getOption("pyshapley.sound", TRUE), rng = NULL) {
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  runner <- as_runner(model, list(...), mirrored = TRUE, sound = arguments$sound)
  sample_study("sobolrank", arguments, runner, shown_call())
}

#' Sobol' indices of higher orders
#'
#' The pick-freeze functions of `sensitivity` for independent inputs that also give interactions.
#'
#' @inheritParams sobol2002
#' @param order The largest size of subset; or a list of subsets, which gives `V` alone.
#' @param scheme `"A"`, for `n (d + 2)` runs; or `"B"`, which adds pairs, for `n (2 d + 2)`.
#' @return A list with the tables `V`, `D` and `S`; or with `S`, `T` and `S2`.
#' @examplesIf pyshapley_status()$ok
#' draw <- function() matrix(runif(3000, -pi, pi), 1000)
#' sobol(ishigami.fun, draw(), draw(), order = 2)
#' plot(sobolSalt(ishigami.fun, draw(), draw(), "B", nboot = 100), choice = 2)
#' @export
sobol <- function(model = NULL, X1, X2, order = 1, nboot = 0, conf = 0.95, ...,
                  sound = getOption("pyshapley.sound", TRUE),
                  rng = NULL) {
  if (is.list(order)) names(order) <- NULL
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  two_sample_study("sobol", arguments, model, shown_call(), list(...))
}

#' @rdname sobol
#' @export
sobolSalt <- function(model = NULL, X1, X2, scheme = "A", nboot = 0, conf = 0.95, ...,
                      sound = getOption("pyshapley.sound", TRUE), rng = NULL) {
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  two_sample_study("sobolSalt", arguments, model, shown_call(), list(...))
}

#' Sobol' indices on the paths of a kriging model
#'
#' The function of `sensitivity`, on paths that have the model's own variance. With a sequential
#' choice, [ask()] gives the next point, and `tell(x, y, xpoint, newcandidate)` adds its run.
#'
#' @inheritParams sobol2002
#' @param model A fit from [km()] or from `DiceKriging::km()`.
#' @param type `"SK"` to take the fitted trend as known, or `"UK"`.
#' @param MCmethod `"sobol"` or `"sobolEff"`; or with totals, `"sobol2002"`, `"sobol2007"` or
#'   `"soboljansen"`.
#' @param nsim The number of paths.
#' @param sequential,sequential.tot Whether to choose the `candidate` that most lowers the variance
#'   of the first-order indices, and of the totals.
#' @param candidate Points, with a column per input.
#' @param max_iter Accepted for compatibility.
#' @return A list with the lists `S` and `T`: replicates, `mean`, `var`, `ci`, `varPG` and `varMC`.
#' @examplesIf pyshapley_status()$ok
#' draw <- function(n) matrix(runif(3 * n, -pi, pi), n)
#' X <- draw(80)
#' x <- sobolGP(km(X, ishigami.fun(X)), "UK", X1 = draw(500), X2 = draw(500), nsim = 20,
#'              sequential = TRUE, candidate = draw(20))
#' tell(x, ishigami.fun(ask(x)), ask(x))
#' @export
sobolGP <- function(model, type = "SK", MCmethod = "sobol", X1, X2, nsim = 100, nboot = 1,
                    conf = 0.95, sequential = FALSE, candidate = NULL, sequential.tot = FALSE,
                    max_iter = 1000, rng = NULL, sound = getOption("pyshapley.sound", TRUE)) {
  arguments <- mget(names(formals()))
  arguments$model <- surrogate_spec(model)
  arguments$rng <- seed(rng)
  as_study(python_function("sobolGP", arguments), list(call = match.call()))
}

# The third argument of tell() stands for `xpoint` here.
with_run <- function(x, y, third, newcandidate = NULL, xpoint = third) {
  view <- python_method(x, "tell", y = unname(unlist(y)), xpoint = xpoint,
                        newcandidate = newcandidate)
  as_study(view, list(call = x$call))
}

path_table <- function(paths, told) {
  data.frame(original = drop(paths$mean), `std. error` = sqrt(drop(paths$var)),
             `min. c.i.` = paths$ci[1, ], `max. c.i.` = paths$ci[2, ], varPG = drop(paths$varPG),
             varMC = drop(paths$varMC), row.names = told$input, check.names = FALSE)
}

#' Responses as weights that favour a target
#'
#' @param Y The responses.
#' @param c,upper The target: above `c`, or below it if not `upper`.
#' @param type `"indicTh"`, `"zeroTh"`, `"logistic"` or `"exp1side"`.
#' @param param The steepness of `"logistic"`, or the width of `"exp1side"`.
#' @param sound `FALSE` for the `NaN` of `sensitivity` where `Y` and `c` are both 0.
#' @return A vector, to give to [tell()] in place of `Y`.
#' @examplesIf pyshapley_status()$ok
#' weightTSA(1:3, 1.5, type = "zeroTh")
#' @export
weightTSA <- function(Y, c, upper = TRUE, type = "indicTh", param = 1,
                      sound = getOption("pyshapley.sound", TRUE)) {
  python_function("weightTSA", mget(names(formals())))
}

family_kinds <- c("regression", "pme_knn", "sobolshap_knn")

# Matrices where sensitivity has them.
family_shapes <- function(fields, view) {
  for (name in intersect(c("lmg", "pmvd", "PME"), names(fields))) {
    fields[[name]] <- as.matrix(fields[[name]][1])
    fields$indices[[1]] <- 0
  }
  if (view$r_class %in% c("lmg", "pmvd")) fields$boot <- fields$nboot > 0
  if (!is.null(fields[["P"]])) fields$P <- c(fields$P, 0)
  for (name in intersect(c("S", "Shap"), names(fields))) {
    fields[[name]] <- by_output(as.matrix(fields[[name]]), fields[["outputs"]])
  }
  if (is.list(fields[["U"]])) {
    members <- lapply(fields$U, function(subset) 1 * seq_along(fields$colnames) %in% subset)
    fields$U <- named_columns(do.call(rbind, members), fields$colnames)
  }
  fields
}

by_output <- function(values, outputs) {
  rownames(values) <- outputs
  values
}
