skewed_law <- function() inputs(list(a = list("lnorm", 0, 0.5), b = list("norm", 0, 0.5)))
logarithm <- function(X, k = 1) log(X[, "a"]) + k * X[, "b"]

test_that("a budget runs the simulator, and a saved study takes more runs", {
  set.seed(1)
  x <- shapleyGP(logarithm, skewed_law(), budget = 20, k = 2)
  expect_equal(x$Shapley$original, c(0.2, 0.8), tolerance = 1e-3)
  expect_equal(x$response, logarithm(x$design, 2))
  expect_gt(Q2(x$surrogate), 0.999)
  expect_output(print(x), "Model runs: 20")
  save_study(x, file <- tempfile())
  y <- load_study(file)
  X <- ask(y, 3)
  expect_equal(X, ask(x, 3))
  update(y, X[, 2:1], logarithm(X, 2))
  expect_equal(y$design, rbind(x$design, X))
  expect_equal(y$X, y$design)
  pdf(NULL)
  on.exit(dev.off())
  for (kind in c("points", "violin", "errors", "fit")) expect_equal(nrow(plot(y, kind = kind)), 6)
})

test_that("a waiting study is told, without the rows that were dropped", {
  x <- shapleyGP(NULL, skewed_law(), budget = 20, rng = 1)
  x$X <- x$X[-(1:2), ]
  tell(x, cbind(one = logarithm(x$X), two = logarithm(x$X, 2)))
  expect_equal(x$Shapley$original, c(0.5, 0.5, 0.2, 0.8), tolerance = 1e-3)
  expect_equal(dim(predict(x$surrogate, x$design)), c(18, 2))
})

test_that("tol, groups, and a fit with the law", {
  x <- shapleyGP(rowSums, linear_law(), budget = 200, tol = 0.01, groups = list(g = 2:3), rng = 1)
  expect_true(x$converged)
  expect_lt(nrow(x$design), 200)
  X <- simulate(skewed_law(), 20, seed = 1)
  fit <- km(X, logarithm(X), "auto", "auto", distribution = skewed_law())
  expect_equal(shapleyGP(fit, skewed_law())$Shapley$original, c(0.5, 0.5), tolerance = 1e-3)
  expect_error(shapleyGP(logarithm, skewed_law()), "give `budget`")
})
