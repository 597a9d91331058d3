square <- function() inputs(list(a = list("unif"), b = list("unif")))
effects <- function(model, ...) shapleyEffects(model, square(), 2000, ..., control = FALSE, rng = 1)

test_that("a table of responses is matched by its runs, and never by shuffled positions", {
  x <- effects(NULL)
  runs <- data.frame(run = seq_len(nrow(x$X)), y = x$X[, "a"] + 2 * x$X[, "b"])
  shuffled <- runs[order(runs$y), ]
  tell(x, shuffled)
  expect_equal(x$y, runs$y)
  expect_equal(x$Shapley$original, c(0.2, 0.8), tolerance = 0.02)
  expect_error(tell(x, shuffled["y"]), "seems to number the rows")
  expect_error(tell(x, data.frame(id = paste0("run_", shuffled$run), y = shuffled$y)), "'id' seems")
  expect_error(tell(x, runs[-5, ]), "1 missing: 5")
  write.table(transform(shuffled, gap = ifelse(run %% 3, 1, NA))[c("run", "gap", "y")],
              file <- tempfile(), sep = "\t", na = "", row.names = FALSE)
  tell(x, file, outputs = "y")
  expect_equal(x$y, runs$y)
})

test_that("models take data frames and named arguments", {
  expected <- effects(function(X) X[, "a"] + 2 * X[, "b"])$y
  expect_equal(effects(Model(function(b, a) a + 2 * b, takes = "keywords"))$y, expected)
  expect_equal(effects(Model(function(X, k) X$a + k * X$b, takes = "frame"), k = 2)$y, expected)
  one_point <- Model(function(a, b) a + 2 * b, vectorized = FALSE, takes = "keywords")
  expect_equal(sobolrt(one_point, square(), 5, rng = 1)$y,
               drop(sobolrt(NULL, square(), 5, rng = 1)$X %*% 1:2))
  expect_error(effects(function(a = 0, b = 0) a + 2 * b), "takes = \"keywords\"")
  expect_error(effects(Model(function(a, c) a, takes = "keywords")), "lacks 'b'")
})

test_that("outputs are matched by name from run to run, and other names are a failed run", {
  run <- function(f) sobolrt(Model(f, vectorized = FALSE), square(), 10, rng = 1)
  for (join in list(c, list)) {
    x <- run(function(x) {
      if (x[[1]] < 0.5) join(u = x[[1]], v = x[[2]]) else join(v = x[[2]], u = x[[1]])
    })
    expect_equal(unname(x$y[, c("u", "v")]), unname(x$X))
  }
  failing <- function(x) if (x[[1]] > 0.8) list(error = -1) else list(level = x[[2]])
  expect_error(run(failing), "gave the outputs 'error', where others give 'level'")
  expect_equal(effects(function(X) list(u = X[, 1], v = X[, 2]))$outputs, c("u", "v"))
})

test_that("each class of a classifier is an output", {
  registerS3method("predict", "toy_classifier", function(object, X) {
    factor(ifelse(X[, 1] < 0.4, "clay", ifelse(X[, 2] < 0.5, "sand", "rock")), object$levels)
  }, asNamespace("stats"))
  tables <- lapply(list(c("clay", "sand", "rock"), c("rock", "clay", "sand")), function(levels) {
    effects(structure(list(levels = levels), class = "toy_classifier"))$Shapley
  })
  expect_equal(tables[[2]][rownames(tables[[1]]), ], tables[[1]])
  expect_equal(tables[[1]]["clay: a", "original"], 1)
})

test_that("a row's copies are not its neighbours, and numbers read as text are refused", {
  set.seed(1)
  X <- data.frame(a = runif(500), b = runif(500))
  chain <- X[rep(1:500, each = 2), ]
  x <- shapleysobol_knn(NULL, chain)
  tell(x, chain$a)
  expect_lt(max(abs(x$Shap - c(1, 0))), 0.1)
  expect_lt(max(abs(shapleySubsetMc(chain, chain$a)$shapley - c(1, 0))), 0.1)
  design <- soboljansen(NULL, X, data.frame(a = runif(500), b = runif(500)))$X
  expect_warning(shapleysobol_knn(NULL, design), "not independent draws")
  X$a[7] <- "?"
  expect_error(shapleysobol_knn(NULL, X), "column 'a' .* row 7 has '\\?'")
})

test_that("margins with one value, steep copulas and huge sizes", {
  expect_equal(unname(simulate(inputs(list(list("geom", 1), list("norm"))), 3)[, 1]), c(0, 0, 0))
  law <- inputs(list(a = list("norm"), b = list("norm")), copula = list("clayton", -0.74))
  expect_equal(shapleyEffects(rowSums, law, 3e4, rng = 1)$V, 0.548, tolerance = 0.02)
  expect_error(shapleyEffects(NULL, square(), 1e13), "past the limit")
})
