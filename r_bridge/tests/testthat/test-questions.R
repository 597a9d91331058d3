test_that("a data frame with a factor and missing values gives its effects", {
  set.seed(1)
  X <- data.frame(soil = sample(c("clay", "sand"), 1000, TRUE), depth = rexp(1000))
  y <- 2 * (X$soil == "clay") + X$depth
  X$soil[1:3] <- NA
  expect_warning(x <- shapleyData(X, y, missing = "drop"), "3 of 1000 rows")
  expect_near_truth(x$Shapley, c(0.5, 0.5))
  expect_output(print(x), "leaving out 3")
  save_study(x, file <- tempfile())
  x <- load_study(file)
  tell(x, x$X$depth)
  expect_near_truth(x$Shapley, c(0, 1))
})

test_that("a rare event has its effects and its probability", {
  law <- inputs(rep(list(list("norm")), 3), corr = list(list("X2", "X3", -0.3)))
  x <- shapleyTarget(function(X, k) k * rowSums(X), law, -4, 3000, k = -1, upper = FALSE, rng = 1)
  expect_near_truth(x$Shapley, c(0.356643, 0.321679, 0.321679))
  expect_equal(x$probability$original, 4.9116e-3, tolerance = 0.05)
  save_study(x, file <- tempfile())
  expect_equal(load_study(file)$probability, x$probability)
  expect_output(print(x), "output is below -4")
})

test_that("pairs and proportional effects, sampled or through kriging", {
  law <- inputs(rep(list(list("norm")), 3), corr = list(list("X2", "X3", 0.5)))
  model <- function(X) drop(X %*% c(1, 2, 1))
  pdf(NULL)
  on.exit(dev.off())
  for (x in list(shapleyEffects(model, law, 1000, interactions = TRUE, pme = TRUE, rng = 1),
                 shapleyGP(model, law, budget = 20, interactions = TRUE, pme = TRUE, rng = 1))) {
    expect_near_truth(x$PME, c(0.125, 0.7, 0.175))
    expect_near_truth(x$Owen, c(0, 0, -0.40625))
    expect_equal(plot(x, kind = "interactions")$input, c("X1*X2", "X1*X3", "X2*X3"))
    expect_equal(nrow(plot(x)), 12)
    expect_output(print(x), "X2\\*X3")
    save_study(x, file <- tempfile())
    expect_equal(load_study(file)$Owen, x$Owen)
  }
  expect_equal(nrow(plot(x, kind = "violin")), 12)
})

test_that("the main calls print the digits that their intervals support", {
  x <- shapleyEffects(rowSums, inputs_gaussian(c(0, 0), diag(2)), budget = 200, rng = 0)
  x$Shapley[] <- list(c(0.61234, -1e-5), c(0.0123, 1e-7), 0, 1)
  expect_output(print(x), "X1 +0.612 +0.012 +0.000 +1.000\nX2 +0.000 +0.000 ")
  expect_output(print(x, digits = 7), "0.61234")
})

test_that("a plot of many inputs shows the largest effects in order", {
  model <- function(X) drop(X %*% c(rep(0.01, 27), 1, 3, 2))
  law <- inputs_gaussian(numeric(30), diag(30))
  x <- suppressWarnings(shapleyEffects(model, law, budget = 3000, control = FALSE, rng = 0))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_length(levels(plot(x)$label), 30)
  skip_if_not_installed("ggplot2")
  shown <- levels(ggplot2::ggplot(x)$data$label)
  expect_length(shown, 15)
  expect_equal(shown[1:3], c("X29", "X30", "X28"))
  expect_length(levels(ggplot2::ggplot(x, largest = Inf)$data$label), 30)
})
