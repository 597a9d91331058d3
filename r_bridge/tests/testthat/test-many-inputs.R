# More than twenty inputs, which are screened.

test_that("both calls find a pair among many inputs, and the study survives saveRDS", {
  law <- inputs(stats::setNames(rep(list(list("norm")), 24), paste0("x", 1:24)))
  model <- function(X) X[, "x1"] + X[, "x6"] * X[, "x12"]
  expected <- replace(numeric(24), c(1, 6, 12), c(0.5, 0.25, 0.25))
  set.seed(1)
  x <- shapleyEffects(model, law, budget = 150)
  expect_lt(max(abs(x$Shapley$original - expected)), 0.02)
  saveRDS(x, file <- tempfile())
  x <- readRDS(file)
  extend(x, 200)
  expect_equal(nrow(x$X), 200)
  expect_output(print(x), "reads 3 of the 24 inputs")
  kriged <- shapleyGP(Model(model, checkpoint = tempfile()), law, budget = 150)
  expect_lt(max(abs(kriged$Shapley$original - expected)), 0.02)
  expect_equal(predict(kriged$surrogate, x$X[1:5, ]), model(x$X[1:5, ]), tolerance = 0.01,
               ignore_attr = TRUE)
})
