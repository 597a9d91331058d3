normals <- list(a = list("norm"), b = list("norm"))
effects <- function(x) x$Shapley$original

test_that("the bounds of a margin are its range, or an error", {
  law <- inputs(list(a = list("unif", lower = 0.5, upper = 5),
                     b = list("triangle", lower = 2, upper = 4),
                     c = list("norm", 30, 7, lower = 15), d = list("unif", 0, 4, upper = 1)))
  expect_equal(as.data.frame(law)$min, c(0.5, 2, 15, 0))
  expect_equal(as.data.frame(law)$median[-3], c(2.75, 3, 0.5))
  expect_output(print(law), "unif(min = 0.5, max = 5)", fixed = TRUE)
  wrong <- list(
    list("beta", 2, 3, lower = 10, upper = 20), list("norm", lower = 2, upper = 8),
    list(qnorm, 30, 7, lower = 15), pnorm, dunif, c("pois", 3), list("norm", sd = 1, sd = 2),
    list("lnorm", mean = 1, sd = 1), list("triangle", 1, 2, 5), list("norm", c(0, 1))
  )
  for (margin in wrong) expect_error(inputs(list(a = margin)), class = "pyshapley_error")
  expect_error(inputs(list("norm", 0, 1)), "one margin")
})

test_that("a law is joined from parts, and comes back with a study", {
  set.seed(1)
  sample <- data.frame(s = stats::rnorm(300), t = stats::rnorm(300))
  ordered <- inputs(normals, where = function(a, b) a < b)
  law <- inputs_join(inputs_join(inputs_dirichlet(c(p = 2, q = 3)), ordered),
                     inputs_from_data(sample))
  X <- simulate(law, 50)
  expect_equal(colnames(X), c("p", "q", "a", "b", "s", "t"))
  expect_true(all(X[, "a"] < X[, "b"] & abs(X[, "p"] + X[, "q"] - 1) < 1e-12))
  law <- inputs_join(inputs_dirichlet(c(p = 2, q = 3)), inputs_from_data(sample))
  model <- function(X) 5 * X[, "p"] + X[, "s"]
  save_study(shapleyEffects(model, law, 60), file <- tempfile())
  x <- load_study(file)
  expect_equal(effects(extend(x, 80, model = model)), c(0.25, 0.25, 0.5, 0), tolerance = 0.1)
  expect_true(any(x$errors$law > 0))
  expect_output(print(summary(x)), "Dirichlet")
})

test_that("any object with a predict method is a model", {
  skip_if_not_installed("lme4")
  set.seed(1)
  data <- data.frame(a = stats::rnorm(200), b = stats::rnorm(200), g = gl(10, 20))
  data$y <- 2 * data$a + data$b + stats::rnorm(10)[data$g] + stats::rnorm(200, sd = 0.05)
  where <- globalenv()
  line <- methods::setClass("line", methods::representation(slope = "numeric"), where = where)
  suppressMessages(methods::setMethod("predict", "line", where = where, function(object, X, ...) {
    object@slope * X$a + X$b
  }))
  on.exit(methods::removeGeneric("predict", where))
  for (fit in list(lme4::lmer(y ~ b + a + (1 | g), data), line(slope = 2))) {
    expect_equal(effects(shapleyEffects(fit, normals, 30)), c(0.8, 0.2), tolerance = 0.01)
  }
})

test_that("a model may read columns by name, and have short arguments", {
  for (model in list(function(X) 2 * X$a + X$b, function(X) with(X, 2 * a + b),
                     Model(function(x) 2 * x$a + x$b, vectorized = FALSE))) {
    expect_equal(effects(shapleyEffects(model, normals, 30)), c(0.8, 0.2), tolerance = 0.01)
  }
  model <- function(X, d, bud = 1) d * X[, 1] + bud * X[, 2]
  x <- shapleyEffects(model, normals, 30, d = 3)
  expect_equal(effects(extend(x, 40, d = 3)), c(0.9, 0.1), tolerance = 0.01)
  expect_equal(effects(shapleyEffects(model, normals, 30, d = 1, bud = 3)), c(0.1, 0.9),
               tolerance = 0.01)
  expect_equal(nrow(shapleyEffects(rowSums, dist = normals, bud = 30)$X), 30)
  expect_equal(shapleyTarget(model, normals, 5, 1000, d = 2)$E, 0.0127, tolerance = 0.15)
})

test_that("an old Python is refused at once, and a failed installation leaves nothing", {
  skip_on_os("windows")
  before <- Sys.getenv("WORKON_HOME")
  Sys.setenv(WORKON_HOME = home <- tempfile())
  on.exit(Sys.setenv(WORKON_HOME = before))
  writeLines(c("#!/bin/sh", "exit 1"), old <- tempfile())
  Sys.chmod(old, "755")
  expect_error(install_pyshapley(tempdir(), old), "Python 3.11 or later")
  writeLines(c("#!/bin/sh", "[ $1 = -c ] || { mkdir -p $4; exit 1; }"), old)
  expect_error(suppressMessages(install_pyshapley(tempdir(), old)), "This command failed")
  expect_length(list.files(home), 0)
  from_git <- list(RemoteType = "git2r", RemoteUrl = "https://example.org/r.git", RemoteSha = "ab")
  expect_equal(pip_requirement(known_source(from_git)),
               "pyshapley @ git+https://example.org/r.git@ab")
})

test_that("outputs are selected, derived and drawn apart", {
  model <- Model(vectorized = FALSE, function(x) {
    time <- seq(0, 1 + stats::pnorm(x[["b"]]), length.out = 20)
    list(state = data.frame(time, up = x[["a"]] * (1 + time), down = x[["b"]] * exp(-time)))
  })
  x <- shapleyEffects(model, normals, 40, rng = 1)
  expect_output(print(x), "which all reach")
  last <- select(x, "last time of state.up")
  expect_equal(effects(extend(last, 50)), c(0, 1), tolerance = 0.01)
  area <- derive(x, function(y) drop(y$state.up %*% attr(y, "axes")$time))
  expect_equal(effects(area), c(1, 0), tolerance = 0.01)
  expect_length(unique(ggplot2::ggplot_build(ggplot2::autoplot(x))$layout$layout$PANEL), 3)
  expect_error(select(cars, 1), "must be a study")
})

test_that("an event takes collapses, and more runs", {
  model <- Model(function(X) suppressWarnings(sqrt(3 - X[, 1])), missing = "event")
  x <- shapleyTarget(model, normals, 0.5, 1000, upper = FALSE, rng = 1)
  extend(x, 2000)
  expect_equal(x$E, stats::pnorm(-2.75), tolerance = 0.1)
  expect_gt(nrow(x$X), 1900)
})

test_that("many inputs print the largest first", {
  x <- shapleyEffects(function(X) X %*% 0.8^(30:0), rep(list(list("norm")), 31), 200, rng = 1)
  lines <- utils::capture.output(print(x))
  expect_lt(length(lines), 30)
  expect_match(lines[grep("^X31 ", lines) + 12], "^the other 19 +0.00")
})
