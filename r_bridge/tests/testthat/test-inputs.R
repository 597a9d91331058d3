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
  expect_error(inputs(three, copula = list("clayton", 2)), "ties two inputs")
  expect_error(inputs(three, diag(3), copula = list("frank", 2, inputs = 1:2)), "one `copula` only")
  expect_error(inputs(three, corr = upper.tri(diag(3)) / 2 + diag(3)), "at \\(1, 2\\)")
})
