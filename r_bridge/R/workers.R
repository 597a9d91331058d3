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
  is_cluster <- inherits(n.jobs, "cluster")
  if (is_command(f)) {
    if (is_cluster || (many && is.function(f$read))) {
      fail("A Command() takes a number for `n.jobs`, and only 1 if `read` is a function.")
    }
  } else if (is_cluster || .Platform$OS.type != "unix") {
    if (!is.null(timeout)) fail("`timeout` needs forked workers, or a Command().")
    if (many && !is_cluster) {
      fail("This system cannot fork: give `n.jobs` a cluster from parallel::makeCluster().")
    }
  }
}

# `batches` holds, for each worker, the arguments of its calls. Each call gets a reply, also if it
# fails or if its worker dies.
on_cluster <- function(batches, run, cluster) {
  outcomes <- parallel::clusterApply(cluster, batches, batch_runner(run))
  if (!identical(lapply(outcomes, `[[`, "calls"), batches)) {
    fail("The cluster still holds the answers of a call that was interrupted. Make a new one.")
  }
  unname(Map(received, batches, outcomes))
}

# The same with each batch in a fork of its own. A fork is ended, with all that it started, once its
# time is up or the user interrupts. The batches that had finished by then keep their replies.
# Interrupts are only heard while waiting, so that no fork is ever unaccounted for.
in_forks <- function(batches, run, options) {
  suspendInterrupts({
    start <- Sys.time()
    jobs <- lapply(batches, function(calls) parallel::mcparallel(in_fork(calls, run)))
    replies <- vector("list", length(batches))
    on.exit(suspendInterrupts(for (job in jobs[vapply(replies, is.null, NA)]) end_job(job)))
    is_stopped <- FALSE
    for (i in seq_along(jobs)) {
      while (is.null(replies[[i]])) {
        left <- seconds_for(batches[[i]], options) - as.numeric(Sys.time() - start, units = "secs")
        done <- collected(jobs[[i]], if (is_stopped) 0 else min(max(left, 0), 0.5))
        is_stopped <- is_stopped || identical(done[[1]], NA) || is_interrupted()
        replies[i] <- list(reply_of(jobs[[i]], batches[[i]], done, is_stopped, left <= 0))
      }
    }
    # An interrupt that came once all had finished is still one.
    c(replies, if (is_stopped) list(list(list(interrupted = TRUE))))
  })
}

# A terminal's Ctrl-C reaches the forks too, which then answer NA.
in_fork <- function(calls, run) {
  do.call(Sys.setenv, stats::setNames(list("1"), paste0("PYSHAPLEY_RUN_", Sys.getpid())))
  tryCatch(batch_runner(run)(calls), interrupt = function(condition) NA)
}

# A list of the job's result; NULL if it has none yet; or NA if the wait was interrupted.
collected <- function(job, seconds) {
  tryCatch(suppressWarnings(parallel::mccollect(job, FALSE, seconds)),
           interrupt = function(condition) NA)
}

# A job's replies, or NULL if it is to be waited for.
reply_of <- function(job, calls, done, is_stopped, is_late) {
  if (is.list(done) && (is.list(done[[1]]) || !is_stopped)) return(received(calls, done[[1]]))
  if (!is_stopped && !is_late) return(NULL)
  if (!is.list(done)) end_job(job)
  if (is_stopped) return(list(list(interrupted = TRUE)))
  received(calls, NULL, "it passed the `timeout`, and was ended.")
}

# With `batch.size`, a vectorised function has the time-out for each of its rows.
seconds_for <- function(calls, options) {
  if (is.null(options$timeout)) return(Inf)
  by_row <- !is.null(options$batch_size) && !is.null(dim(calls[[1]]))
  options$timeout * if (by_row) nrow(calls[[1]]) else 1
}

end_job <- function(job) {
  python("end_process", list(pid = job$pid))
  tryCatch(suppressWarnings(parallel::mccollect(job)), interrupt = identity)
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
    list(calls = calls, replies = replies, warnings = warnings)
  }
}

received <- function(calls, outcome, cause = "its worker died.") {
  lost <- list(lost = cause, with_others = length(calls) > 1)
  if (!is.list(outcome)) return(rep(list(lost), length(calls)))
  for (condition in outcome$warnings) warning(condition)
  outcome$replies
}
