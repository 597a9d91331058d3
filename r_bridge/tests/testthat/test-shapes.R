# Outputs that have axes.

rates <- function() inputs(list(inflow = list("norm", 5, 1), start = list("norm", 1, 1)))
times <- seq(0, 3, by = 0.5)
share_of_start <- exp(-2 * times) / (exp(-2 * times) + (1 - exp(-times))^2)

test_that("a model through deSolve keeps its times, its variables and its effects", {
  skip_if_not_installed("deSolve")
  tank <- function(x) {
    drain <- function(t, state, p) list(c(x[["inflow"]] - state[1], state[1]))
    deSolve::ode(c(level = x[["start"]], drained = 0), times, drain, NULL)
  }
  set.seed(1)
  x <- shapleyEffects(Model(tank, vectorized = FALSE), rates(), 256)
  table <- subset(as.data.frame(x), index == "Shapley" & variable == "level" & input == "start")
  expect_equal(table$time, times)
  expect_lt(max(abs(table$original - share_of_start)), 0.02)
  expect_output(print(x), "drained: inflow")
  expect_length(x$doubts, 0)
  save_study(x, file <- tempfile())
  expect_equal(load_study(file)$Shapley, x$Shapley)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_s3_class(plot(x, output = "level"), "data.frame")
  extend(x, 512)
  expect_equal(nrow(x$y), 512)
})

test_that("arrays, matrices and long data frames give the same effects", {
  level <- function(X) outer(X[, "inflow"], 1 - exp(-times)) + outer(X[, "start"], exp(-times))
  as_array <- function(X) {
    labels <- list(NULL, time = times, tank = c("a", "b"))
    array(c(level(X), 2 * level(X)), c(nrow(X), 7, 2), labels)
  }
  study_of <- function(model) shapleyEffects(model, rates(), 256, control = FALSE, rng = 1)
  x <- study_of(as_array)
  expect_equal(x$Shapley["0.5 b: start", "original"], share_of_start[2], tolerance = 0.1)
  one_run <- Model(function(x) as_array(t(x))[1, , ], vectorized = FALSE)
  expect_equal(study_of(one_run)$Shapley, x$Shapley)
  expect_equal(study_of(Model(as_array))$Shapley, x$Shapley)
  waiting <- study_of(NULL)
  tell(waiting, data.frame(run = seq_len(256), time = rep(times, each = 256), h = c(level(x$X))))
  expect_equal(waiting$Shapley["h 0.5: start", 1], x$Shapley["0.5 a: start", 1])
  extend(x, 512)
  expect_equal(nrow(x$y), 512)
  X <- as.matrix(simulate(rates(), 200, seed = 1))
  expect_equal(rownames(shapleyData(X, as_array(X), rng = 1)$Shapley), rownames(x$Shapley))
  unnamed <- study_of(function(X) unname(as_array(X)))
  expect_equal(rownames(unnamed$Shapley)[3], "ycol2 ydim3_1: inflow")
})
