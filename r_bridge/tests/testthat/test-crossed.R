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
  program <- Command(c("echo", "{{X1}}"), keep = "none", unused = "X2")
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

test_that("a category reaches the model whole when the runs steer the design", {
  law <- inputs(list(a = list("norm"), g = Categorical(c("lo", "mid", "hi"))))
  model <- function(X) X$a + 2 * (X$g %in% "hi")
  expect_effects(shapleyEffects(model, law, 4000, tol = 0.02, rng = 0), c(9, 8) / 17, 0.02)
  expect_effects(shapleyGP(model, law, budget = 60, tol = 0.02, rng = 0), c(9, 8) / 17, 0.02)
  x <- shapleyTarget(model, law, 4.5, 2000, rng = 0)
  expect_equal(x$E / (pnorm(-2.5) / 3 + 2 * pnorm(-4.5) / 3), 1, tolerance = 0.03)
})

test_that("an lm with a factor is a model", {
  fit <- lm(breaks ~ wool * tension, warpbreaks)
  law <- inputs(list(tension = Categorical(c("H", "L", "M")), wool = Categorical(c("B", "A"))))
  # The design of the experiment is balanced, so its analysis of variance has the true shares.
  squares <- anova(fit)[c("tension", "wool", "wool:tension"), "Sum Sq"]
  truth <- (squares[1:2] + squares[3] / 2) / sum(squares)
  expect_near_truth(reloaded(shapleyEffects(fit, law, 2000, rng = 0))$Shapley, truth)
  expect_near_truth(shapleyEffects(fit, law, 4000, tol = 0.02, rng = 0)$Shapley, truth)
})

test_that("an lm with a factor goes with the law of its own data", {
  fit <- lm(Sepal.Length ~ Sepal.Width + Species, iris)
  law <- inputs_from_data(iris[c("Species", "Sepal.Width")])
  x <- shapleyEffects(fit, law, 2000, rng = 0)
  expect_equal(levels(x$X$Species), levels(iris$Species))
  # The share of the fitted values' variance that lies between the species.
  between <- summary(lm(fitted(fit) ~ iris$Species))$r.squared
  expect_lt(abs(x$SobolS["Species", "original"] - between), 0.05)
})

test_that("iris has its effects", {
  x <- shapleyData(iris, "Sepal.Length", noise = TRUE, rng = 0)
  expect_equal(rownames(x$Shapley)[which.max(x$Shapley$original)], "Petal.Length")
})

test_that("a one-point model that takes keywords gets integers", {
  model <- function(x, n, fixed) x + is.integer(n) + is.integer(fixed)
  law <- list(x = list("norm"), n = list("pois", 2), fixed = 3L)
  x <- sobolrt(Model(model, takes = "keywords", vectorized = FALSE), law, 5, rng = 0)
  expect_equal(x$y, x$X[, "x"] + 2)
})

test_that("doubts are warned of once, printed and stored, in R's words", {
  law <- inputs_gaussian(numeric(3), diag(3))
  event <- function(X) rowSums(X) > 4.5
  warned <- capture_warnings(x <- shapleyEffects(event, law, 2000, control = FALSE, rng = 0))
  expect_match(warned, "carry the variance")
  saveRDS(x, file <- tempfile())
  for (kept in list(x, reloaded(x), readRDS(file))) {
    expect_true(length(warned) == 1 && endsWith(warned, kept$doubts))
    expect_output(print(kept), paste("Doubts:\n-", x$doubts), fixed = TRUE)
  }
  expect_identical(sobolrt(rowSums, law, 20, rng = 0)$doubts, character())
})

test_that("the response may be a column of the sample", {
  cars <- mtcars[c("wt", "mpg", "qsec")]
  expect_equal(lmg(cars, "mpg")$lmg, lmg(cars[-2], cars$mpg)$lmg)
  expect_equal(shapleySubsetMc(cars, "mpg", rng = 0)$shapley,
               shapleySubsetMc(cars[-2], cars$mpg, rng = 0)$shapley)
  expect_error(pcc(cars, "MPG"), "names no file and no column")
  expect_error(inputs(list(a = list("unif", 2, 2))), "To fix the input, give a plain number")
})

test_that("an option that nobody takes is refused before any run", {
  model <- Model(function(X, scale = 1) scale * rowSums(X))
  law <- inputs_gaussian(c(0, 0), diag(2))
  expect_error(sobolrt(model, law, 10, groups = list(both = 1:2)), "Unknown argument `groups`")
  x <- sobolrt(model, law, 10, scale = 2, rng = 0)
  expect_equal(x$y, 2 * rowSums(x$X))
})
