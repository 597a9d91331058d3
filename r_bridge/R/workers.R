# Running batches side by side, through R's own package parallel.

worker_count <- function(n.jobs) {
  if (inherits(n.jobs, "cluster")) return(length(n.jobs))
  if (!is.numeric(n.jobs) || !isTRUE(n.jobs %% 1 == 0 & n.jobs != 0)) {
    fail("`n.jobs` must be a number of processes, -1 for one per core, or a cluster.")
  }
  if (n.jobs < 0) max(1, parallel::detectCores() + 1 + n.jobs, na.rm = TRUE) else n.jobs
}

check_workers <- function(f, n.jobs, timeout) {
  many <- worker_count(n.jobs) > 1
  on_cluster <- inherits(n.jobs, "cluster")
  if (is_command(f)) {
    if (on_cluster || (many && is.function(f$read))) {
      fail("A Command() takes a number for `n.jobs`, and only 1 if `read` is a function.")
    }
  } else if (on_cluster || .Platform$OS.type != "unix") {
    if (!is.null(timeout)) fail("`timeout` needs forked workers, or a Command().")
    if (many && !on_cluster) {
      fail("This system cannot fork: give `n.jobs` a cluster from parallel::makeCluster().")
    }
  }
}

# Each batch in a fork of its own, which is ended, with all that it started, once its time is up.
in_time <- function(batches, run, runner) {
  work <- batch_runner(run)
  marked <- function(calls) {
    do.call(Sys.setenv, stats::setNames(list("1"), paste0("PYSHAPLEY_RUN_", Sys.getpid())))
    work(calls)
  }
  start <- Sys.time()
  jobs <- lapply(batches, function(calls) parallel::mcparallel(marked(calls)))
  on.exit(for (job in jobs) end_job(job))
  lapply(batches, function(calls) {
    by_row <- !is.null(runner$options$batch_size) && !is.null(dim(calls[[1]]))
    runs <- if (by_row) nrow(calls[[1]]) else 1
    left <- runner$options$timeout * runs - as.numeric(Sys.time() - start, units = "secs")
    done <- suppressWarnings(parallel::mccollect(jobs[[1]], FALSE, max(left, 0)))
    if (is.null(done)) end_job(jobs[[1]])
    jobs <<- jobs[-1]
    cause <- if (is.null(done)) "it passed the `timeout`, and was ended." else "its worker died."
    received(calls, done[[1]], cause)
  })
}

end_job <- function(job) {
  python("end_process", list(pid = job$pid))
  suppressWarnings(parallel::mccollect(job))
}

# `batches` holds, for each worker, the arguments of its calls. Each call gets a reply, also if it
# fails or if its worker dies.
in_parallel <- function(batches, run, n.jobs) {
  work <- batch_runner(run)
  replies <- if (inherits(n.jobs, "cluster")) {
    parallel::clusterApply(n.jobs, batches, work)
  } else if (length(batches) == 1) { # mclapply() would run it in this process, unprotected
    suppressWarnings(parallel::mccollect(parallel::mcparallel(work(batches[[1]]))))
  } else {
    suppressWarnings(parallel::mclapply(batches, work, mc.cores = length(batches)))
  }
  unname(Map(received, batches, replies))
}

batch_runner <- function(run) {
  force(run)
  function(calls) {
    warnings <- list()
    noted <- function(condition) {
      warnings <<- utils::head(c(warnings, list(condition)), 50)
      invokeRestart("muffleWarning")
    }
    replies <- lapply(calls, function(X) {
      tryCatch(list(value = withCallingHandlers(run(X), warning = noted)),
               error = function(condition) list(error = conditionMessage(condition)))
    })
    list(replies = replies, warnings = warnings)
  }
}

received <- function(calls, outcome, cause = "its worker died.") {
  lost <- list(lost = cause, with_others = length(calls) > 1)
  if (!is.list(outcome)) return(rep(list(lost), length(calls)))
  for (condition in outcome$warnings) warning(condition)
  outcome$replies
}
