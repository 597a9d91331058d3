# Noisy models, and the error of a law from data.

two_normals <- function() inputs(list(a = list("norm"), b = list("norm")))
by_point <- function(x) x[["a"]] + stats::rnorm(1)

test_that("seed = TRUE makes a study repeatable with any number of workers", {
  study_by <- function(...) {
    set.seed(1)
    list(x = shapleyEffects(Model(..., seed = TRUE), two_normals(), 256), draw = stats::runif(1))
  }
  alone <- study_by(by_point, vectorized = FALSE)
  by_hand <- vapply(seq_along(alone$x$seeds), FUN.VALUE = 0, function(run) {
    set.seed(alone$x$seeds[run])
    by_point(alone$x$X[run, ])
  })
  expect_equal(alone$x$y, by_hand)
  by_rows <- function(X) X[, "a"] + stats::rnorm(nrow(X))
  workers <- if (.Platform$OS.type == "unix") 2 else 1
  together <- study_by(by_rows, n.jobs = workers, batch.size = 100)
  expect_equal(together$x$y, by_hand)
  expect_equal(alone$draw, study_by(NULL)$draw) # the runs leave R's own stream as it was
})

test_that("a noisy study sums to what is explained, and is extended, told and saved", {
  set.seed(1)
  model <- Model(function(X) X[, "a"] + stats::rnorm(nrow(X)), noisy = TRUE)
  x <- shapleyEffects(model, two_normals(), 1024)
  first <- x$y
  extend(x, 4096)
  expect_equal(x$y[seq_along(first)], first)
  expect_equal(sum(x$Shapley$original), x$explained)
  expect_lt(max(abs(x$Shapley$original - c(0.5, 0))), 0.06)
  expect_output(print(x), "The rest is the model's noise")
  save_study(x, file <- tempfile())
  expect_equal(load_study(file)[c("explained", "seeds")], unclass(x)[c("explained", "seeds")])

  waiting <- shapleyGP(Model(NULL, seed = "stream"), two_normals(), budget = 100, nsim = 10)
  write_design(waiting, file)
  runs <- utils::read.csv(file)
  expect_equal(runs$stream, waiting$seeds)
  tell(waiting, transform(runs, y = 2 * a + stats::rnorm(100)))
  expect_lt(abs(waiting$explained - 0.8), 0.15)
})

test_that("what cannot use a noisy model or its seed says so before any run", {
  never <- function(X) stop("a run was made")
  expect_error(sobolrt(Model(never, noisy = TRUE), two_normals(), 10), "`model` is noisy")
  expect_error(shapleyTarget(Model(never, seed = TRUE), two_normals(), 1, 100), "`model` is noisy")
  expect_error(Model(never, seed = 3), "must be TRUE, or name")
  expect_error(Model(never, seed = "stream"), "no such argument")
})

test_that("the error of a law fitted to faithful counts, unless it is exact", {
  effects_under <- function(...) {
    law <- inputs_from_data(datasets::faithful[1:150, ], "gaussian", ...)
    shapleyEffects(function(X) X[, "eruptions"], law, 4000, control = FALSE, rng = 1)
  }
  x <- effects_under()
  expect_true(all(x$errors$law[1:2] > 0.003))
  expect_equal(effects_under(exact = TRUE)$errors$law, rep(0, 6))
  expect_warning(sobolrt(NULL, x$distribution, 10), "`exact = TRUE`")
})

test_that("a noise that nobody declared is found, and runs can be added or brought along", {
  law <- list(a = list("norm"), b = list("norm"))
  model <- function(X) 2 * X[, "a"] + X[, "b"] + rnorm(nrow(X), sd = sqrt(5))
  set.seed(1)
  x <- shapleyEffects(model, law, 300)
  X <- ask(x, 100)
  update(x, X, model(X))
  expect_equal(nrow(x$X), 400)
  for (study in list(x, shapleyData(x$X, x$y, distribution = law))) {
    effects <- study$Shapley
    expect_true(all(abs(effects$original - c(0.4, 0.1)) < pmin(4 * effects$`std. error`, 0.1)))
  }
  expect_equal(anyDuplicated(shapleyEffects(Model(rowSums, noisy = FALSE), law, 50)$X), 0)
  kriged <- shapleyGP(rowSums, law, budget = 20)
  extend(kriged, 30)
  expect_equal(nrow(kriged$design), 30)
})
