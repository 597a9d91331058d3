test_that("margins have the quantiles of R's own functions", {
  u <- c(0.01, 0.4, 0.95)
  margins <- list(
    list("norm", 30, 7), list("norm", sd = 2, 1), list("lnorm", meanlog = 7, sdlog = 0.4),
    list("unif", -1, 3), list("exp", 2), list("gamma", 2, 3), list("gamma", 2, scale = 3),
    list("beta", 2, 5), list("weibull", 2, 3), list("logis", 1, 2), list("cauchy", 1, 2),
    list("chisq", 4), list("t", df = 5), list("f", 3, 7), list("binom", 10, 0.3),
    list("pois", lambda = 4), list("geom", 0.3), list("nbinom", 3, 0.4), list("nbinom", 3, mu = 2),
    list("hyper", 7, 5, 4)
  )
  expected <- sapply(margins, function(m) do.call(paste0("q", m[[1]]), c(list(p = u), m[-1])))
  found <- inverse_rosenblatt(inputs(margins), matrix(u, 3, length(margins)))
  expect_equal(unname(found), expected, tolerance = 1e-8)
})

test_that("truncation, fixed inputs and the two extra families", {
  law <- inputs(list(
    a = list("norm", lower = 9), b = list("pois", 3, lower = 2, upper = 4), c = 5,
    d = list("gumbel", 1, 2), e = list("triangle", 0, 4, 1)
  ))
  expect_equal(
    inverse_rosenblatt(law, rbind(c(0.5, 0.1, 0.5, exp(-1), 0.25)))[1, ],
    c(a = -qnorm(pnorm(-9) / 2), b = 2, c = 5, d = 1, e = 1)
  )
})

test_that("copulas have their known Kendall's tau", {
  set.seed(1)
  corr <- matrix(c(1, 0.5, 0.5, 1), 2)
  law <- inputs(rep(list(list("exp")), 6), copula = list(
    list("clayton", theta = 2, inputs = c(1, 4)), list("gumbel", 3, inputs = c("X2", "X3")),
    list("student", df = 4, corr = corr, inputs = 5:6)
  ))
  tau <- cor(simulate(law, 2000), method = "kendall")
  expect_lt(max(abs(tau[cbind(c(1, 2, 5, 1), c(4, 3, 6, 2))] - c(1 / 2, 2 / 3, 1 / 3, 0))),
            z * 2 / 3 / sqrt(2000))
  student <- inputs(list(list("t", 10), list("t", 10)), corr = corr, copula = list("student", 10))
  x <- sobolrt(function(X) X[, 1], student, 5000)
  expect_near_truth(x$S_full, c(1, 0.25))
})

test_that("a named matrix is aligned, and callbacks condition", {
  corr <- matrix(c(1, 0, 1, 0, 1, 0, 1, 0, 1), 3, dimnames = rep(list(c("c", "a", "b")), 2))
  law <- inputs(list(a = list("norm"), b = list("norm"), c = list("norm")), corr = corr)
  expect_equal(callbacks(law)$Xset(2, 3, 2, 0.7), matrix(0.7, 2))
  expect_equal(inputs_from_data(simulate(linear_law(), 50))$names, c("a", "b", "c"))
})

test_that("bad laws are refused in R's words", {
  expect_error(inputs(list(Q = list("normal"))), "input 'Q' is 'normal'", class = "pyshapley_error")
  expect_error(inputs(list(Q = list("norm", mu = 1))), "takes mean, sd")
  expect_error(inputs(list(Q = list("norm", 0, -1))), "input 'Q' has impossible")
  three <- rep(list(list("norm")), 3)
  expect_error(inputs(three, copula = list("clayton", -0.5)), "needs a theta at least 0")
  expect_error(inputs(three, diag(3), copula = list("frank", 2, inputs = 1:2)), "one `copula` only")
  expect_error(inputs(three, corr = upper.tri(diag(3)) / 2 + diag(3)), "at \\(1, 2\\)")
})

test_that("categories reach the model as factors, and may depend on other inputs", {
  law <- inputs(list(soil = Categorical(c(sand = 0.5, clay = 0.5)), depth = list("norm")),
                corr = list(list("soil", "depth", 0.8)))
  model <- function(X) {
    stopifnot(identical(levels(X$soil), c("sand", "clay")))
    X$depth
  }
  truth <- c(0.64 / pi, 1 - 0.64 / pi)
  expect_near_truth(shapleyEffects(model, law, 30000, rng = 1)$Shapley, truth)
  expect_near_truth(shapleyEffects(Model(model), law, 30000, tol = 0.03, rng = 1)$Shapley, truth)
  x <- shapleyPermEx(NULL, distribution = law, Nv = 1e4, No = 4000, ci = "clt", rng = 1)
  save_study(x, file <- tempfile())
  x <- load_study(file)
  tell(x, model(x$X))
  expect_near_truth(x$Shapley, truth)
  expect_error(sobolrt(model, law, 100), "discrete input 'soil'")
})

test_that("a constraint holds, however it is written", {
  margins <- list(a = list("unif"), b = list("unif"))
  ways <- list(function(X) X[, "a"] < X[, "b"], function(X) X$a < X$b, function(b, a) a < b)
  for (where in ways) {
    x <- shapleyEffects(function(X) X[, "b"], inputs(margins, where = where), 30000, rng = 1)
    expect_true(all(x$X[, "a"] < x$X[, "b"]))
    expect_near_truth(x$Shapley, c(1, 7) / 8) # E[b | a] is a line, with correlation 1/2
  }
  expect_error(inputs(margins, where = function(X) stop("mine")), "mine")
})

test_that("Pearson's correlation, a copula of four inputs, and a fitted mixture", {
  law <- inputs(list(a = list("exp"), b = list("unif")), pearson = data.frame("a", "b", 0.7))
  expect_lt(abs(cor(simulate(law, 1e5, seed = 1))[2] - 0.7), z / sqrt(1e5))
  law <- inputs(rep(list(list("unif")), 4), copula = list("gumbel", 2))
  tau <- cor(simulate(law, 1500, seed = 1), method = "kendall")
  expect_lt(max(abs(tau[upper.tri(tau)] - 1 / 2)), z * 2 / 3 / sqrt(1500))
  set.seed(1)
  X <- transform(data.frame(a = rnorm(2000), c = rnorm(2000)), b = a^2 + rnorm(2000) / 2)
  law <- inputs_from_data(X)
  x <- shapleyEffects(function(X) X[, "b"] + X[, "c"], law, 30000)
  expect_lt(max(abs(x$Shapley$original - c(4, 4, 5) / 13)), 0.03)
  pdf(NULL)
  on.exit(dev.off())
  expect_equal(names(plot(law, X)), names(X))
})
