test_that("a data frame with a factor and missing values gives its effects", {
  set.seed(1)
  X <- data.frame(soil = sample(c("clay", "sand"), 1000, TRUE), depth = rexp(1000))
  y <- 2 * (X$soil == "clay") + X$depth
  X$soil[1:3] <- NA
  expect_warning(x <- shapleyData(X, y), "3 of 1000 rows")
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
