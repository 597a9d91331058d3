# Formulas, fitted models, margins, and the types that sensitivity gives.

set.seed(1)
cars <- data.frame(a = stats::rnorm(300), b = stats::rnorm(300), wet = stats::runif(300) < 0.5,
                   road = factor(sample(c("sand", "clay", "tar"), 300, replace = TRUE)))
cars$y <- 2 * cars$a + cars$b + cars$wet + (cars$road == "tar") + stats::rnorm(300, 0, 0.1)
swapped <- inputs(list(b = list("norm"), a = list("norm")))

test_that("shapleyData takes a formula, and a column that scale() made", {
  direct <- shapleyData(data.frame(a = cars$a, `exp(b)` = exp(cars$b), check.names = FALSE), cars$y,
                        noise = TRUE, rng = 1)
  expect_equal(shapleyData(y ~ a + exp(b), cars, noise = TRUE, rng = 1)$Shapley, direct$Shapley)
  scaled <- cars
  scaled$a <- scale(cars$a)
  scaled$w <- 1
  x <- shapleyData(y ~ . - wet, data = scaled, weights = "w", noise = TRUE, rng = 1)
  expect_named(coef(x), c("a", "b", "road"))
  expect_equal(coef(lmg(scaled[1:2], scaled$y)), coef(lmg(cars[1:2], cars$y)))
  expect_named(coef(shapleyData(y ~ poly(a, 2) + b, cars, noise = TRUE)), c("poly(a, 2)", "b"))
})

test_that("lmg of a fit shares R squared among its terms, with a factor as one", {
  r2 <- function(formula) summary(stats::lm(formula, cars))$r.squared
  of_road <- (r2(y ~ road) + r2(y ~ a + road) - r2(y ~ a)) / 2
  expect_equal(coef(lmg(stats::lm(y ~ a + road, cars))), c(a = r2(y ~ a + road) - of_road,
                                                           road = of_road))
  for (measure in list(lmg, pmvd, johnson, src, pcc)) {
    expect_equal(coef(measure(y ~ a + b, cars)), coef(measure(cars[1:2], cars$y)))
  }
  fit <- stats::glm(y > 1 ~ a + b, stats::binomial, cars)
  expect_equal(coef(johnson(fit)), coef(johnson(cars[1:2], 1 * (cars$y > 1), logistic = TRUE)))
  expect_error(src(y ~ a + road, cars), "'road' has 2 columns")
  expect_error(lmg(stats::glm(wet ~ a, stats::poisson, cars)), "poisson family")
})

test_that("each fitted model gets its inputs by name", {
  for (name in c("e1071", "MASS", "mgcv", "nnet", "randomForest", "ranger")) {
    skip_if_not_installed(name)
  }
  X <- as.matrix(cars[1:2])
  y <- 2 * cars$a + cars$b
  fits <- list(
    stats::lm(y ~ a + b, cars), stats::glm(y ~ a + b, data = cars), e1071::svm(X, y),
    mgcv::gam(y ~ s(a) + s(b), data = cars), randomForest::randomForest(X, y, ntree = 40),
    ranger::ranger(y ~ a + b, cars, num.trees = 40, num.threads = 1), MASS::lda(X, y > 0),
    nnet::nnet(y ~ a + b, cars, size = 0, skip = TRUE, linout = TRUE, trace = FALSE)
  )
  for (fit in fits) {
    x <- shapleyEffects(fit, swapped, 4000, control = FALSE, rng = 1)
    expect_lt(abs(coef(x)[["a"]] - 0.78), 0.1, label = class(fit)[1])
  }
  expect_error(shapleyEffects(fits[[3]], list(b = list("norm"), c = list("norm")), 100),
               "fitted on")
})

test_that("a fit gets logicals and factors as it knew them", {
  law <- inputs_from_data(cars[c("road", "wet", "b", "a")], "gaussian", exact = TRUE)
  fit <- stats::lm(y ~ a + b + wet + road, cars)
  by_hand <- function(X) stats::predict(fit, transform(X, wet = as.logical(wet)))
  study_of <- function(model) shapleyEffects(model, law, 2000, control = FALSE, rng = 1)$Shapley
  expect_equal(study_of(fit), study_of(by_hand))
})

test_that("a generalised model is read on the scale of its response", {
  fit <- stats::glm(y > 1 ~ a + b, stats::binomial, cars)
  for (each in list(fit, mgcv::gam(y > 1 ~ a + b, stats::binomial, cars))) {
    expect_true(all(abs(shapleyEffects(each, swapped, 50, rng = 1)$y - 0.5) <= 0.5))
  }
  X <- cars[c("a", "b")]
  expect_lte(max(soboljansen(fit, X, X[rev(rownames(X)), ])$y), 1)
  expect_gt(max(soboljansen(fit, X, X[rev(rownames(X)), ], sound = FALSE)$y), 1)
  x <- shapleyTarget(fit, swapped, 0.9, 2000, rng = 1)
  b <- unname(coef(fit))
  expect_equal(x$E, stats::pnorm(b[1], stats::qlogis(0.9), sqrt(sum(b[-1]^2))), tolerance = 0.1)
})

test_that("a margin may be a quantile function, or PERT", {
  law <- inputs(list(a = stats::qexp, b = list(stats::qpois, lambda = 3), c = list("pert", 1, 2, 7),
                     d = function(p) if (p < 0.25) 0.5 else 1.5))
  u <- matrix(c(0.1, 0.4232, 0.9), 3, 4)
  expected <- cbind(stats::qexp(u[, 1]), stats::qpois(u[, 1], 3),
                    1 + 6 * stats::qbeta(u[, 1], 5 / 3, 13 / 3), c(0.5, 1.5, 1.5))
  expect_equal(unname(inverse_rosenblatt(law, u)), expected, tolerance = 1e-5)
  expect_error(inputs(list(a = c(0, 1))), "A margin is c\\(0, 1\\)")
  expect_error(inputs(list(a = stats::dnorm)), "must be a quantile function")
})

test_that("designs have the types that sensitivity gives, and the user's own still serve", {
  A <- cars[1:100, 1:2]
  B <- cars[101:200, 1:2]
  by_matrix <- function(X) drop(X %*% 2:1)
  by_name <- function(X) 2 * X$a + X$b
  x <- sobolSalt(by_matrix, A, B)
  expect_true(is.matrix(x$X))
  expect_equal(x$X$a, x$X[, "a"])
  expect_equal(sobolSalt(by_name, A, B)$S, x$S)
  expect_output(print(x), paste("Model variance:", format(x$V)))
  expect_equal(sobolrank(by_matrix, A)$S, sobolrank(by_name, A)$S)
  x <- sobolshap_knn(by_name, as.matrix(A), U = 1)
  expect_s3_class(x$X, "data.frame")
  expect_equal(sobolshap_knn(by_matrix, as.matrix(A), U = 1)$S, x$S)
  expect_warning(x <- sobolmartinez(NULL, A, B, order = 1), "`order`.*ignored")
  expect_equal(nrow(x$X), 400)
  skip_if_not_installed("ggplot2")
  drawn <- suppressMessages(ggplot2::ggplot(sobol(by_name, A, B)) + ggplot2::scale_x_continuous())
  expect_equal(ggplot2::layer_data(drawn)$x, 1:2, ignore_attr = TRUE)
})

test_that("with DiceKriging attached, km serves its scripts and ours", {
  skip_without("DiceKriging")
  attachNamespace("DiceKriging", pos = length(search()))
  on.exit(detach("package:DiceKriging"))
  D <- cars[1:20, 1:2]
  set.seed(1)
  fit <- km(design = D, response = sin(D$a) + D$b)
  set.seed(1)
  theirs <- DiceKriging::km(design = D, response = sin(D$a) + D$b, control = list(trace = FALSE))
  expect_equal(fit@d, 2)
  expect_equal(predict(fit, D + 0.1, type = "UK"), DiceKriging::predict.km(theirs, D + 0.1, "UK"))
  expect_equal(predict(fit, D), sin(D$a) + D$b, tolerance = 1e-4)
  expect_gt(Q2(fit), 0.99)
  expect_output(print(fit), "Kriging model of 20 runs")
})
