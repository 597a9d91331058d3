# Features taken two at a time: each study is right, and is the same once saved and loaded.
reloaded <- function(x) {
  save_study(x, file <- tempfile())
  loaded <- load_study(file)
  testthat::expect_equal(as.data.frame(loaded), as.data.frame(x))
  loaded
}

expect_effects <- function(x, truth, within) {
  testthat::expect_lt(max(abs(x$Shapley$original - truth)), within)
}

test_that("categories go with kriging", {
  law <- inputs(list(soil = Categorical(c("sand", "clay", "silt")), x = list("norm")))
  model <- function(X) 3 * (X$soil == "clay") + X$x
  x <- reloaded(shapleyGP(model, law, budget = 24, nsim = 10, rng = 0))
  expect_effects(x, c(2, 1) / 3, 0.005)
  expect_true(all(ask(x, 6)$soil %in% c("sand", "clay", "silt")))
})

test_that("a program goes with an event", {
  skip_on_os("windows")
  program <- Command(c("echo", "{{X1}}"), keep = "none")
  x <- reloaded(shapleyTarget(program, inputs_gaussian(c(0, 0), diag(2)), 3, 50, rng = 0))
  expect_effects(x, c(1, 0), 0.02)
})

test_that("a constraint goes with groups", {
  margins <- list(a = list("unif"), b = list("unif"), c = list("unif"))
  law <- inputs(margins, where = function(X) X[, "a"] < X[, "b"])
  model <- function(X) X[, "b"] - X[, "a"] + X[, "c"]
  x <- reloaded(shapleyEffects(model, law, 2000, groups = list(ends = c("a", "b")), rng = 0))
  expect_effects(x, c(0.4, 0.6), 0.02)
})

test_that("failed runs go with several outputs", {
  model <- function(X) replace(X %*% cbind(even = 1, uneven = 1:2), c(5, nrow(X) + 9), NA)
  law <- inputs_gaussian(c(0, 0), diag(2))
  x <- reloaded(shapleyEffects(Model(model, missing = "impute"), law, 600, rng = 0))
  expect_equal(x$failed, c(5, 9))
  expect_effects(x, c(0.5, 0.5, 0.2, 0.8), 0.01)
})
