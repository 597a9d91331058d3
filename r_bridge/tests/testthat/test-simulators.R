skip_on_os("windows")

normals <- function() inputs(list(a = list("norm"), b = list("norm")))

test_that("a program makes a study, on workers and with its failures imputed", {
  script <- "{ if ($1 > 1 && $1 < 1.1) exit 3; printf \"level = %.12E\\n\", $1 + $3 * $2 }"
  program <- Command(c("awk", script, "deck"), list(deck = "{{a}} {{b}} {{k}}"), keep = "none")
  error <- expect_error(shapleyEffects(program, normals(), 200, k = 2, rng = 1), "exit status 3")
  model <- Model(program, n.jobs = 2, missing = "impute")
  x <- suppressWarnings(shapleyEffects(model, normals(), 200, k = 2, rng = 1))
  expect_equal(x$failed, which(x$X[, 1] > 1 & x$X[, 1] < 1.1))
  expect_equal(x$y, error$y)
  expect_equal(x$Shapley$original, c(0.2, 0.8), tolerance = 0.01)
  expect_output(print(x), "runs failed")
  expect_error(shapleyEffects(program, normals(), 200), "\\{\\{k\\}\\}.*names no input")
})

test_that("an R function reads a run's folder", {
  read <- function(folder) as.numeric(readLines(file.path(folder, "deck")))
  program <- Command("true", list(deck = "{{b}}"), read = read)
  expect_error(sobolrt(program, normals(), N = 4), "No placeholder .* the input 'a'.*`unused`")
  x <- sobolrt(Command("true", list(deck = "{{b}}"), read = read, unused = "a"), normals(), N = 4)
  expect_equal(x$y, unname(x$X[, "b"]))
})

test_that("a time-out ends a function's run, and retries repeat it", {
  design <- sobolrt(NULL, normals(), N = 5, rng = 1)$X
  log <- tempfile()
  f <- function(x) {
    if (all(x == design[3, ])) system(paste("echo $$ >>", log, "; exec sleep 60"))
    sum(x)
  }
  model <- Model(f, vectorized = FALSE, timeout = 0.5, retries = 1, n.jobs = 2)
  error <- expect_error(sobolrt(model, normals(), N = 5, rng = 1), "at rows 3\\..*`timeout`")
  expect_equal(error$y[-3], rowSums(design)[-3])
  expect_length(readLines(log), 2)
  expect_ended(readLines(log))
})

test_that("responses are imputed by tell, and a study is extended, also once loaded", {
  runs <- 0
  f <- function(X, k) {
    runs <<- runs + nrow(X)
    X[, "a"] + k * X[, "b"]
  }
  x <- shapleyEffects(f, normals(), 200, k = 2, rng = 1)
  tell(x, replace(x$y, 5, NA), missing = "impute")
  extend(x, 600)
  expect_equal(c(nrow(x$X), x$failed), c(runs - 2, 5))
  expect_equal(x$Shapley$original, c(0.2, 0.8), tolerance = 0.01)
  save_study(x, file <- tempfile())
  y <- load_study(file)
  extend(y, 1200)
  tell(y, f(y$X[-seq_len(nrow(x$X)), ], 2))
  expect_equal(as.data.frame(y), as.data.frame(extend(x, 1200)))
})

test_that("outputs are chosen and markers are failures, for programs, functions and tell", {
  script <- "{ print \"y =\", ($1 > 1.5 ? -9999 : $1 + $2); print \"Elapsed time = 3 s\" }"
  program <- Command(c("awk", script, "deck"), list(deck = "{{a}} {{b}}"), keep = "none",
                     outputs = "y", failed = -9999)
  f <- function(a, b) list(status = "ok", y = if (a > 1.5) -9999 else a + b)
  study <- function(model) sobolrt(model, normals(), N = 8, rng = 1)
  x <- suppressWarnings(study(Model(program, missing = "impute")))
  expect_gt(length(x$failed), 0)
  expect_equal(x$failed, which(x$X[, "a"] > 1.5))
  marked <- Model(f, takes = "keywords", vectorized = FALSE, outputs = "y")
  y <- expect_error(study(marked), "`failed = -9999`.*`failed = numeric\\(\\)`")$study
  unmarked <- Model(f, takes = "keywords", vectorized = FALSE, outputs = "y", failed = numeric())
  expect_equal(study(unmarked)$y, y$y)
  suppressWarnings(tell(y, failed = -9999, missing = "impute"))
  expect_equal(y$S_full, x$S_full, tolerance = 1e-3)
  second <- study(Model(function(X) cbind(NA, X[, "b"]), outputs = 2))
  expect_equal(second$y, unname(x$X[, "b"]))
})
