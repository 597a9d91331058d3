caught <- function(code) tryCatch(code, error = identity)

test_that("Python's errors and warnings are R conditions, in R's names and positions", {
  X <- simulate(linear_law(), 30)
  expect_error(shapleysobol_knn(X = X, n.knn = 1), "`n.knn` must be", class = "pyshapley_error")
  expect_error(shapleysobol_knn(X = X, U = list(4)), "positions run from 1 to 3")
  expect_error(shapleysobol_knn(X = X, noise = NA), "`TRUE` or `FALSE`")
  expect_error(sobolrt(NULL, linear_law(), 10.5), "`N` must be a whole number")
  expect_error(shapleyPermEx(NULL, uniform_all, uniform_set, 12, 10, 1), "`max.runs`")
  expect_error(shapleyPermEx(NULL, uniform_all, function(...) 1, 3, 10, 2), "`Xset` returned 1")
  expect_error(sobolrt(sum, linear_law(), 10), "Model(f, vectorized = FALSE)", fixed = TRUE)
  expect_warning(shapleysobol_knn(X = X, n.perm = 9), "`n.perm`", class = "pyshapley_warning")
})

test_that("a logical NA is missing, and the runs can be mended", {
  error <- caught(sobolrt(function(X) replace(X[, 1] > 0, 5, NA), linear_law(), 20, rng = 1))
  expect_match(conditionMessage(error), "in 1 of 240 rows: 5\\.")
  x <- error$study
  x$y[5] <- x$X[5, 1] > 0
  tell(x)
  expect_equal(x$S_full, sobolrt(function(X) X[, 1] > 0, linear_law(), 20, rng = 1)$S_full)
})

test_that("the user's own conditions arrive as themselves", {
  broken <- function(...) stop(errorCondition("no licence", class = "simulator_error"))
  expect_error(sobolrt(broken, linear_law(), 10), "^no licence$", class = "simulator_error")
  expect_error(shapleyPermEx(NULL, uniform_all, broken, 3, 10, 2), class = "simulator_error")
  expect_error(shapleyEffects(broken, linear_law(), tol = 0.1), class = "simulator_error")
  doubtful <- function(X) {
    warning(warningCondition("mesh", class = "simulator_warning"))
    rowSums(X)
  }
  expect_warning(sobolrt(Model(doubtful, progress = FALSE), linear_law(), 10),
                 class = "simulator_warning")
})

test_that("a checkpoint keeps the runs around one that fails", {
  folder <- tempfile()
  calls <- 0
  simulator <- function(x) {
    calls <<- calls + 1
    if (calls == 7) stop("diverged")
    sum(x)
  }
  study <- function() {
    set.seed(3)
    sobolrt(Model(simulator, vectorized = FALSE, checkpoint = folder), linear_law(), 10)
  }
  error <- caught(study())
  expect_match(conditionMessage(error), "Row 7 has a=.*diverged")
  expect_equal(which(is.na(error$study$y)), 7)
  x <- study()
  expect_equal(calls, 121 + 2) # two stored runs are repeated
  expect_equal(x$y, rowSums(x$X))
})
