# A study never uses a stale run, and never loses one.

law <- function() inputs(list(a = list("norm"), b = list("norm")))
changed <- 'has changed since.*`reuse = "trust"`.*new folder'

test_that("a changed source or argument stops the call before any run, unless it is trusted", {
  folder <- tempfile()
  runs <- 0
  counted <- function(X) {
    runs <<- runs + nrow(X)
    X
  }
  jump <- function(x) 2 * (x > 9)
  f <- function(X, k) k * counted(X)[, "a"] + jump(X[, "b"])
  study <- function(k = 3, ...) {
    sobolrt(Model(f, checkpoint = folder, ...), law(), 5, k = k, rng = 1)
  }
  first <- study()
  expect_equal(expect_silent(study())$y, first$y)
  expect_error(study(k = 1), paste0("(?=.*'the argument k').*", changed), perl = TRUE)
  jump <- function(x) 3 * (x > 9)
  expect_error(study(), "'jump'.*Nothing was run")
  expect_output(print(study(reuse = "trust")), "40 stored runs were taken on trust")
  expect_equal(runs, 40 + 2)
})

test_that("a changed factor, changed names and another reader show in the repeats", {
  weights <- c(a = 3, b = 1)
  kind <- factor("low", c("low", "high"))
  f <- function(X) as.integer(kind) * drop(X[, names(weights)] %*% weights)
  model <- Model(f, checkpoint = tempfile())
  sobolrt(model, law(), 5, rng = 1)
  kind <- factor("low", c("high", "low"))
  expect_error(sobolrt(model, law(), 5, rng = 1), changed)
  kind <- factor("low")
  names(weights) <- c("b", "a")
  expect_error(sobolrt(model, law(), 5, rng = 1), changed)
  skip_on_os("windows")
  folder <- tempfile()
  reading <- function(i) {
    read <- function(run) scan(file.path(run, "deck"), quiet = TRUE)[i]
    Model(Command("true", list(deck = "{{a}} {{b}}"), read = read), checkpoint = folder)
  }
  sobolrt(reading(1), law(), 2, rng = 1)
  expect_error(sobolrt(reading(2), law(), 2, rng = 1), changed)
})

test_that("extend and fixing refuse other responses, and derive is the way", {
  f <- function(X) exp((2 * X[, "a"] + X[, "b"]) / 5)
  x <- shapleyEffects(f, law(), 256, rng = 1)
  expect_error(extend(x, 512, model = rowSums), "does not repeat.*`derive`")
  logged <- derive(x, log)
  extend(logged, 512)
  expect_equal(logged$y, log(f(logged$X)))
  expect_near_truth(logged$Shapley, c(0.8, 0.2))
  expect_equal(fixing(logged, 0.5, model = f)$fixable, c(TRUE, FALSE))
  again <- derive(logged, function(y, X) y + X[, "b"] / 5, inputs = TRUE)
  expect_near_truth(extend(again, 1024)$Shapley, c(0.5, 0.5))
  tell(x, log(x$y))
  expect_error(extend(x, 512), "`derive`")
  expect_error(fixing(x, model = f), "`derive`")
  expect_equal(nrow(x$X), 256)
})

test_that("an error at the console leaves its study in last_study()", {
  gap <- function(X) replace(rowSums(X), X[, 1] > 2.2, NA)
  broken <- function(x) if (x[1] > 2.2) stop("diverged") else sum(x)
  X <- as.matrix(simulate(law(), 300, seed = 1))
  calls <- list(
    function() shapleyEffects(gap, law(), 2000, rng = 1),
    function() sobolrt(Model(broken, vectorized = FALSE), law(), 300, rng = 1),
    function() soboljansen(Model(broken, vectorized = FALSE), X, X[300:1, ])
  )
  for (call in calls) {
    expect_error(call(), "`last_study()`", fixed = TRUE)
    x <- last_study()
    expect_equal(is.na(x$y), unname(x$X[, 1] > 2.2))
    expect_equal(tell(x, unname(rowSums(x$X)))$y, unname(rowSums(x$X)))
  }
})

test_that("an event goes on after a passing failure, with no run repeated", {
  runs <- 0
  f <- function(X, fails) {
    runs <<- runs + nrow(X)
    replace(rowSums(X), runs - nrow(X) + seq_len(nrow(X)) == fails, NA)
  }
  calm <- shapleyTarget(f, law(), 4, 1000, fails = 0, rng = 1)
  runs <- 0
  expect_error(shapleyTarget(f, law(), 4, 1000, fails = 700, rng = 1), "`tell` it")
  x <- last_study()
  tell(x)
  expect_equal(as.data.frame(x), as.data.frame(calm))
  expect_equal(runs, nrow(calm$X) + 1)
})

test_that("a checkpoint resumes with no set.seed, and set.seed still governs", {
  skip_on_os("windows")
  script <- bquote({
    library(pyshapley)
    runs <- 0
    f <- function(X) {
      runs <<- runs + nrow(X)
      rowSums(X)
    }
    model <- function() Model(f, checkpoint = tempfile_of[[1]])
    tempfile_of <- .(tempfile())
    x <- sobolrt(model(), inputs(list(list("norm"), list("norm"))), 10)
    tempfile_of <- .(tempfile())
    draw <- function(n, Sj = 1:2, ...) matrix(runif(n * length(Sj)), n)
    x <- shapleyPermRand(model(), draw, draw, 2, 20, 20)
    cat(runs)
  })
  expect_equal(c(in_new_process(script), in_new_process(script)), c("160", "4"))
  model <- Model(rowSums, checkpoint = tempfile())
  seeded <- function(seed) {
    set.seed(seed)
    sobolrt(model, law(), 5)$X
  }
  expect_warning(expect_false(identical(seeded(1), second <- seeded(2))), "another design")
  stream <- .Random.seed
  expect_equal(sobolrt(model, law(), 5)$X, second)
  expect_identical(.Random.seed, stream)
})

test_that("a long study is kept in the cache until it ends", {
  skip_on_os(c("windows", "mac"))
  printed <- in_new_process(bquote({
    Sys.setenv(XDG_CACHE_HOME = .(tempfile()))
    library(pyshapley)
    law <- inputs(list(list("norm"), list("norm")))
    reticulate::py_run_string("import pyshapley; pyshapley.files._checkpoint.LONG_STUDY = 0")
    utils::assignInNamespace("long_study", 0, "pyshapley")
    kept <- function() Sys.glob(file.path(Sys.getenv("XDG_CACHE_HOME"), "pyshapley", "*"))
    sobolrt(Model(rowSums), law, 10)
    sobolrt(rowSums, law, 10)
    stopifnot(length(kept()) == 0)
    runs <- 0
    f <- function(X) replace(rowSums(X), 7[(runs <<- runs + nrow(X)) == 80], NA)
    error <- tryCatch(sobolrt(f, law, 10), error = identity)
    stopifnot(grepl(kept(), conditionMessage(error), fixed = TRUE))
    x <- sobolrt(Model(f, checkpoint = kept()), law, 10)
    cat("runs:", runs, identical(x$X, error$study$X), "\n")
  }))
  expect_match(printed, "runs: 83 TRUE", all = FALSE)
})

test_that("an option of Model is not swallowed by a model's dots", {
  f <- function(X, ...) stop("it was run")
  expect_error(shapleyEffects(f, law(), 200, checkpoint = "runs"), "Model\\(f, checkpoint")
  expect_error(sobolrt(Model(f), law(), 9, n_jobs = 2), "Model(f, n.jobs", fixed = TRUE)
  program <- Command(c("echo", "{{a}}{{b}}"))
  expect_error(sobolrt(program, law(), 9, n.jobs = 2), "an option of `Model`")
  expect_length(sobolrt(function(X, noisy, ...) noisy * X[, 1], law(), 9, noisy = 2)$y, 72)
})

test_that("text for the model is neither printed nor stored", {
  f <- utils::removeSource(function(X, token, k) k * nchar(token[[1]]) * rowSums(X))
  environment(f) <- baseenv()
  X <- as.matrix(simulate(law(), 20, seed = 1))
  studies <- list(
    shapleyEffects(f, law(), 128, token = "s3cret", k = 2, control = FALSE),
    do.call(sobolrt, list(Model(f), law(), 9, token = list(key = "s3cret"), k = 2)),
    soboljansen(f, X, X[20:1, ], token = paste0("s3cret", 1), k = 2),
    shapleysobol_knn(f, X, token = "s3cret", k = 2)
  )
  for (x in studies) {
    expect_false(any(grepl("s3cret", utils::capture.output(print(x)))))
    expect_length(grepRaw("s3cret", serialize(x, NULL)), 0)
    expect_equal(x$call$k, 2)
  }
  x <- studies[[1]]
  expect_equal(extend(x, 256)$y, f(x$X, "s3cret", 2))
  attr(x$model.args, "key") <- "of another session"
  expect_error(extend(x, 512), "does not store the model's argument 'token'")
})

test_that("a file that was cut short is refused, unless it is said to be complete", {
  x <- sobolrt(NULL, law(), 4, rng = 1)
  text <- paste(c("y", sprintf("%.6e", rowSums(x$X))), collapse = "\n")
  cat(substr(text, 1, nchar(text) - 4), file = file <- tempfile())
  expect_error(tell(x, file), "cut short.*`complete = TRUE`")
  expect_length(tell(x, file, complete = TRUE)$y, 32)
})
