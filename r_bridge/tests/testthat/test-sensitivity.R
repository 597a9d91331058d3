as_in_sensitivity <- options(pyshapley.sound = FALSE)

test_that("the help examples give what sensitivity 1.31.0 gave from the same seed", {
  recorded <- dget(test_path("fixtures", "ishigami-examples.txt"))
  expect_equal(ishigami_examples("pyshapley"), recorded, tolerance = 1e-10)
})

both <- function(name, ...) {
  lapply(c("pyshapley", "sensitivity"), function(package) {
    set.seed(7)
    suppressWarnings(getExportedValue(package, name)(...))
  })
}

expect_same_fields <- function(pair, fields) {
  testthat::expect_equal(pair[[1]][fields], pair[[2]][fields], tolerance = 1e-10)
}

test_that("dependent callbacks and a noisy model use R's stream as sensitivity does", {
  skip_without("sensitivity", "gtools", "condMVNorm")
  set_given <- function(n, Sj, Sjc, xjc) {
    if (is.null(Sjc)) return(mvtnorm::rmvnorm(n, sigma = linear_cov)[, Sj])
    condMVNorm::rcmvnorm(n, numeric(3), linear_cov, Sj, Sjc, xjc)
  }
  all_inputs <- function(n) mvtnorm::rmvnorm(n, sigma = linear_cov)
  model <- function(X, sigma) rowSums(X) + rnorm(nrow(X), sd = sigma)
  fields <- c("X", "y", "perms", "Shapley", "SobolS", "SobolT", "E", "V")
  exact <- both("shapleyPermEx", model, all_inputs, set_given, 3, 100, 10, sigma = 0.1)
  expect_same_fields(exact, fields)
  random <- both("shapleyPermRand", model, all_inputs, set_given, 3, 100, 40, sigma = 1)
  expect_same_fields(random, fields)
  body_of <- function(x) sub("^.*Model runs", "", paste(capture.output(print(x)), collapse = "\n"))
  expect_true(startsWith(body_of(exact[[1]]), body_of(exact[[2]])))
})

test_that("the other estimators match too, resampling included", {
  skip_without("sensitivity", "gtools", "igraph")
  set.seed(1)
  X1 <- data.frame(uniform_all(150))
  X2 <- data.frame(uniform_all(150))
  model <- function(X) X$X1 + sin(X$X2) * X$X3
  for (name in c("sobol2002", "sobol2007", "soboljansen", "sobolmartinez")) {
    expect_same_fields(both(name, model, X1, X2, nboot = 60), c("y", "S", "T", "V"))
  }
  expect_same_fields(both("sobolEff", ishigami.fun, X1, X2, nboot = 60), c("S", "V"))
  knn <- both("shapleysobol_knn", model, X1, n.perm = 4, nboot = 50)
  expect_same_fields(knn, c("Shap", "conf_int", "VE"))
  knn <- both("shapleysobol_knn", model, X1)
  expect_same_fields(knn, c("Shap", "VE", "indices", "w"))
  expect_equal(extract(knn[[1]]), extract(knn[[2]]))
  expect_equal(sensitivity::extract(knn[[1]]), extract(knn[[2]]))
  for (U in list(0, 1, list(c(1, 3), 2), rbind(c(1, 1, 0), c(0, 0, 1)))) {
    expect_same_fields(both("shapleysobol_knn", model, X1, U = U), "Sobol")
  }
  subsets <- both("shapleySubsetMc", X1, model(X1), Ntot = 200, noise = TRUE)
  expect_same_fields(subsets, c("shapley", "cost", "names"))
  exact <- both("shapleyLinearGaussian", 1:3, linear_cov)
  expect_equal(exact[[1]], exact[[2]])
})

test_that("tell works on the objects of both packages, in either order of attachment", {
  skip_without("sensitivity", "gtools")
  for (order in list(c("pyshapley", "sensitivity"), c("sensitivity", "pyshapley"))) {
    printed <- in_new_process(bquote({
      for (name in .(order)) library(name, character.only = TRUE, warn.conflicts = FALSE)
      for (package in .(order)) {
        make <- getExportedValue(package, "shapleyPermEx")
        x <- make(NULL, .(uniform_all), .(uniform_set), 3, 50, 5)
        tell(x, ishigami.fun(x$X))
        cat(round(sum(x$Shapley$original), 8), any(grepl("Shapley' eff", capture.output(x))), "")
      }
    }))
    expect_equal(tail(printed, 1), "1 TRUE 1 TRUE ")
  }
})

test_that("a DiceKriging fit is taken with its own parameters", {
  skip_without("DiceKriging")
  set.seed(1)
  X <- data.frame(lhs(linear_law(), 30))
  y <- rowSums(X) + sin(X$a)
  theirs <- DiceKriging::km(~., X, y, control = list(trace = FALSE))
  kernel <- theirs@covariance
  ours <- km(X, y, "linear", coef.cov = kernel@range.val, coef.var = kernel@sd2)
  pair <- lapply(list(theirs, ours), shapleyGP, linear_law(), Nv = 200, No = 10, nsim = 10, rng = 1)
  expect_equal(pair[[1]]$Shapley, pair[[2]]$Shapley, tolerance = 1e-6)
  expect_equal(rownames(sobolrtGP(theirs, linear_law(), 50, nsim = 5)$S_full), c("a", "b", "c"))
  fixed <- DiceKriging::km(~1, X, y, coef.trend = 4, coef.cov = rep(9, 3), coef.var = 9)
  at <- X[1:3, ] + 1
  expect_equal(predict(shapleyGP(fixed, linear_law(), 50, 10, nsim = 2)$model, at),
               DiceKriging::predict(fixed, at, "SK")$mean, tolerance = 1e-6)
  powered <- DiceKriging::km(~1, X, y, "powexp", control = list(trace = FALSE))
  expect_error(shapleyGP(powered, linear_law(), 200, 10), "powexp")
})

options(as_in_sensitivity)
