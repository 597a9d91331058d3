test_that("the estimators find the linear case's indices, and set.seed repeats them", {
  law <- linear_law()
  set.seed(1)
  design <- lhs(law, 10)
  fit <- km(design, rowSums(design), "linear")
  studies <- list(
    function() shapleyPermEx(rowSums, distribution = law, Nv = 1e4, No = 1e3, nboot = 50),
    function() shapleyPermRand(rowSums, distribution = law, Nv = 1e4, m = 5e3, ci = "clt"),
    function() shapleyEffects(rowSums, law, 3e4),
    function() shapleyEffects(rowSums, law, tol = 0.01),
    function() shapleyGP(fit, law, 4000, 400, nsim = 5)
  )
  for (study in studies) {
    set.seed(2)
    x <- study()
    expect_near_truth(x$Shapley, linear_shapley)
    expect_equal(rownames(x$Shapley), c("a", "b", "c"))
    set.seed(2)
    expect_identical(study()$Shapley, x$Shapley)
    expect_false(identical(study()$Shapley, x$Shapley))
  }
  expect_near_truth(sobolrt(rowSums, law, 5000)$T_ind, c(0.10417, 0.01979, 0.07917))
  expect_equal(shapleyLinearGaussian(c(1, 1, 1), linear_cov), linear_shapley, tolerance = 1e-4)
})

test_that("the bootstrap's seed is drawn only after the callbacks", {
  pair <- lapply(c(0, 50), function(nboot) {
    set.seed(1)
    shapleyPermRand(ishigami.fun, uniform_all, uniform_set, 3, 100, 100, nboot = nboot)
  })
  expect_identical(pair[[1]]$X, pair[[2]]$X)
  expect_equal(dim(pair[[2]]$replicates$Shapley), c(50, 3))
})

test_that("models see named columns and their own arguments, and lm is a model", {
  run <- function(model, ...) sobolrt(model, linear_law(), 50, ..., rng = 1)$S_full
  expected <- run(function(X) X[, 1] + 2 * X[, 3])
  data <- transform(data.frame(simulate(linear_law(), 20)), y = a + 2 * c)
  expect_equal(run(function(X, k) X[, "a"] + k * X[, "c"], k = 2), expected)
  expect_equal(run(lm(y ~ c + a, data)), expected)
  expect_equal(run(km(data[1:3], data$y, "linear")), expected)
  expect_equal(run(Model(function(x, k) x["a"] + k * x["c"], FALSE), k = 2), expected)
  expect_error(run(NULL, k = 2), "Unknown argument `k`")
})

test_that("several outputs, groups, factors and positions from 1", {
  x <- shapleyEffects(function(X) cbind(u = X[, 1], v = X[, 3]), linear_law(), 3e4,
                      groups = list(pair = 2:3))
  expect_equal(rownames(x$Shapley), c("u: pair", "u: a", "v: pair", "v: a"))
  expect_equal(x$Shapley$original, c(0, 1, 1, 0), tolerance = 1e-8)
  expect_equal(names(as.data.frame(x))[1:4], c("index", "output", "input", "original"))
  perms <- rbind(1:3, c(2, 3, 1), c(3, 1, 2))
  x <- suppressWarnings(shapleyPermRand(distribution = linear_law(), Nv = 9, perms = perms))
  expect_equal(x$perms, perms)
  X <- data.frame(soil = gl(2, 100, labels = c("sand", "clay")), x = rnorm(200))
  for (model in list(function(X) as.integer(X$soil), Model(function(X) as.integer(X$soil)))) {
    knn <- shapleysobol_knn(model, X, U = list(1))
    expect_equal(knn$y, as.integer(X$soil))
    expect_equal(knn$Sobol, matrix(1, dimnames = list("soil", "Closed Sobol")))
  }
})

test_that("tell updates its argument in the caller, from a vector or from a file", {
  x <- sobolrt(NULL, linear_law(), 20)
  held <- list(study = x)
  expect_output(print(x), "waiting for responses")
  write_design(x, file <- tempfile())
  runs <- read.csv(file)
  expect_equal(runs$run, 1:240)
  write.csv2(transform(runs, y = a + b + c)[240:1, ], file)
  tell(x, rowSums(x$X))
  tell(held$study, file)
  expect_equal(held$study$S_full, x$S_full)
  expect_false(is.null(x$S_full))
})

test_that("names are shown as typed", {
  labels <- c("d\u00e9bit d'eau", "<b>\"x\"</b> $a$", "=1+1")
  x <- shapleyPermEx(ishigami.fun, uniform_all, uniform_set, 3, 20, 2, colnames = labels)
  expect_equal(list(colnames(x$X), rownames(x$SobolT)), list(labels, labels))
})

test_that("every plot draws the study's own numbers", {
  skip_if_not_installed("ggplot2")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  set.seed(1)
  X <- lhs(linear_law(), 30)
  studies <- list(
    shapleyGP(km(X, rowSums(X) + sin(X[, 1])), linear_law(), 100, 10, nsim = 5, nboot = 20),
    shapleyEffects(function(X) X[, 1:2], linear_law(), 300),
    shapleySubsetMc(X, rowSums(X))
  )
  kinds <- list(c("points", "violin", "errors", "fit"), c("points", "convergence"), "points")
  for (i in 1:3) {
    values <- as.data.frame(studies[[i]])$original
    for (kind in kinds[[i]]) {
      expect_equal(plot(studies[[i]], kind = kind, main = "")$original, values)
    }
    expect_equal(sort(ggplot2::layer_data(ggplot2::ggplot(studies[[i]]))$y), sort(values))
  }
  expect_error(plot(studies[[3]], kind = "violin"), "`kind` must be one of 'points'")
  expect_equal(nlevels(plot_indices(studies[[1]], sobolrt(rowSums, linear_law(), 20))$series), 5)
})

test_that("many outputs print as a summary, and are drawn against the output", {
  skip_if_not_installed("ggplot2")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  times <- seq(2, 100, by = 2)
  series <- function(X) structure(X[, 1] + outer(X[, 3], times / 50), dimnames = list(NULL, times))
  x <- shapleyEffects(series, linear_law(), 500, rng = 1)
  expect_lt(length(utils::capture.output(print(x))), 40)
  plot(x)
  expect_equal(mean(graphics::par("usr")[1:2]), mean(times))
  drawn <- ggplot2::layer_data(ggplot2::ggplot(x), 2)
  expect_equal(drawn$x[drawn$group == 1], times)
  expect_equal(drawn$y[drawn$group == 1], x$Shapley[paste0(times, ": a"), "original"])
})

test_that("a study that is extended on its checkpoint takes the earlier runs for its own", {
  runs <- 0
  counted <- function(X) {
    runs <<- runs + nrow(X)
    rowSums(X)
  }
  x <- shapleyEffects(Model(counted, checkpoint = tempfile()), linear_law(), 300, rng = 1)
  expect_warning(extend(x, 900), NA)
  expect_equal(runs, nrow(x$X) + 2)
})
