test_that("the family gives the numbers that sensitivity gave from the same seed", {
  old <- options(pyshapley.sound = FALSE)
  on.exit(options(old))
  expect_equal(family_examples("pyshapley"), dget(test_path("fixtures", "family.txt")),
               tolerance = 1e-10)
})

test_that("those are its numbers still", {
  skip_without("sensitivity", "gtools", "igraph")
  expect_equal(family_examples("sensitivity"), dget(test_path("fixtures", "family.txt")),
               tolerance = 1e-10)
})

test_that("each prints, plots, is saved whole, and is told again", {
  set.seed(1)
  draw <- function() data.frame(a = rnorm(200), b = rnorm(200), c = rnorm(200))
  f <- function(X) X[, 1] + X[, 2] * X[, 3]
  X <- draw()
  studies <- list(
    lmg(X, f(X), nboot = 20), pmvd(X, factor(f(X) > 0), logistic = TRUE), johnson(X, f(X)),
    src(X, f(X)), pcc(X, f(X), semi = TRUE), pme_knn(f, X), sobolshap_knn(f, X),
    sobolshap_knn(function(X) cbind(u = f(X), v = X$a), X, U = list(1, 2:3)),
    sobolrank(f, X), sobol(f, X, draw(), 2), sobol(f, X, draw(), list(2:3)),
    sobolSalt(f, X, draw(), "B"), shapleyBlockEstimationX(X, f(X))
  )
  pdf(NULL)
  on.exit(dev.off())
  for (x in studies) {
    expect_output(print(x), "Call:")
    expect_gt(nrow(plot(x)), 1)
    expect_s3_class(ggplot2::ggplot(x), "ggplot")
    save_study(x, file <- tempfile())
    loaded <- load_study(file)
    expect_equal(as.data.frame(loaded), as.data.frame(x))
    tell(loaded, 2 * x$y)
    if (!is.list(x[["order"]])) {
      expect_equal(as.data.frame(loaded)$original, as.data.frame(x)$original)
    }
  }
  expect_equal(plot(studies[[12]], choice = 2)$input, c("ab", "ac", "bc"))
  expect_equal(dim(extract(studies[[7]])$T), c(1, 3))
  expect_equal(weightTSA(c(1, NA, 3), 2), c(0, NA, 1))
})

test_that("sobolGP asks for a point and is told its run", {
  set.seed(1)
  draw <- function(n) data.frame(a = runif(n), b = runif(n))
  f <- function(X) sin(5 * X$a) + X$b
  X <- draw(8)
  candidate <- draw(10)
  x <- sobolGP(km(X, f(X)), "UK", "soboljansen", draw(200), draw(200), nsim = 20, nboot = 5,
               sequential = TRUE, candidate = candidate)
  expect_equal(dim(x$T$T2), c(6, 20))
  expect_equal(ask(x), candidate[x$S$xnewi, ], ignore_attr = TRUE)
  point <- ask(x)
  tell(x, f(point), point)
  expect_equal(predict(x$model, point), f(point), tolerance = 1e-6)
  expect_equal(nrow(x$candidate), 9)
  expect_output(print(x), "Model runs: 9 .*estimate")
  pdf(NULL)
  on.exit(dev.off())
  expect_equal(nrow(plot(x)), 4)
})

test_that("the test functions of the help examples give sensitivity's values", {
  expect_equal(linkletter.fun(diag(10))[c(1, 2, 8, 9)], c(0.2, 0.1, 0.0015625, 0))
  expected <- 0.7853982 * rbind(c(1, 0, -1, 0, 1), c(0, 1, 0, -1, 0))
  expect_equal(atantemp.fun(data.frame(a = 1:0, b = 0:1), q = 5), expected, tolerance = 1e-6)
})
