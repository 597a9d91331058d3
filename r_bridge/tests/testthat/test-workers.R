skip_on_os("windows")

study_of <- function(model) sobolrt(model, linear_law(), N = 20, rng = 1)

test_that("workers give the serial numbers, from other processes", {
  log <- tempfile()
  f <- function(x) {
    cat(paste0(Sys.getpid(), "\n"), file = log, append = TRUE)
    sum(x)
  }
  x <- study_of(Model(f, vectorized = FALSE, batch.size = 40, n.jobs = 2))
  expect_equal(as.data.frame(x), as.data.frame(study_of(rowSums)))
  expect_length(readLines(log), nrow(x$X))
  expect_false(Sys.getpid() %in% readLines(log))
  expect_gt(length(unique(readLines(log))), 1)
})

test_that("a cluster serves too", {
  cluster <- parallel::makeCluster(2)
  on.exit(parallel::stopCluster(cluster))
  expect_equal(study_of(Model(rowSums, n.jobs = cluster))$y, study_of(rowSums)$y)
})

test_that("a run that fails or kills its worker loses no other run, and can be redone", {
  design <- study_of(NULL)$X
  for (failure in list(function() stop("diverged"), function() tools::pskill(Sys.getpid(), 9))) {
    log <- tempfile()
    file.create(broken <- tempfile())
    f <- function(x) {
      if (file.exists(broken) && all(x == design[7, ])) failure()
      cat("run\n", file = log, append = TRUE)
      sum(x)
    }
    model <- Model(f, vectorized = FALSE, batch.size = 20, checkpoint = tempfile(), n.jobs = 2)
    error <- expect_error(study_of(model), "1 of 240 runs, at rows 7")
    expect_equal(error$y[-7], rowSums(design)[-7])
    unlink(c(broken, log))
    expect_equal(study_of(model)$y, rowSums(design))
    expect_length(readLines(log), 1 + 2)
  }
})

test_that("each worker has its own random numbers, and its warnings are heard", {
  noisy <- function(X) stats::runif(nrow(X))
  expect_false(anyDuplicated(study_of(Model(noisy, batch.size = 10, n.jobs = 2))$y) > 0)
  warning_model <- function(X) {
    warning("coarse mesh")
    rowSums(X)
  }
  heard <- capture_warnings(study_of(Model(warning_model, batch.size = 100, n.jobs = 2)))
  expect_match(heard, "coarse mesh", all = FALSE)
})

test_that("a bad n.jobs is refused", {
  for (n.jobs in list(0, 1.5, "two", NA, 1:2)) expect_error(Model(sum, n.jobs = n.jobs), "`n.jobs`")
})

test_that("an interrupt ends the forks, and keeps the batches that had finished", {
  design <- study_of(NULL)$X
  session <- Sys.getpid()
  hanging <- tempfile()
  answered <- tempfile()
  f <- function(X) {
    if (all(X[1, ] == design[1, ]) && !file.exists(hanging)) {
      while (!file.exists(answered)) Sys.sleep(0.01)
      Sys.sleep(1) # for the other fork to hand back its batch
      system(sprintf("echo $$ > %s; kill -INT %d; exec sleep 600", hanging, session))
    }
    if (all(X[1, ] == design[121, ])) file.create(answered)
    rowSums(X)
  }
  model <- Model(f, batch.size = 120, checkpoint = tempfile(), n.jobs = 2)
  stopped <- tryCatch(study_of(model), interrupt = identity)
  expect_equal(which(!is.na(stopped$y)), 121:240)
  expect_ended(readLines(hanging))
  expect_equal(study_of(model)$y, rowSums(design))
})

test_that("a cluster that still owes answers is refused", {
  cluster <- parallel::makeCluster(2)
  on.exit(parallel::stopCluster(cluster))
  for (node in cluster) parallel:::sendCall(node, function() list(replies = list()), list())
  expect_error(study_of(Model(rowSums, n.jobs = cluster)), "Make a new one")
})
