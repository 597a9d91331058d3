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
  unname(Map(received, batches, parallel::clusterApply(cluster, batches, batch_runner(run))))
}

# The same with each batch in a fork of its own. A fork is ended, with all that it started, once its
# time is up or the user interrupts. The batches that had finished by then keep their replies.
in_forks <- function(batches, run, options) {
  work <- batch_runner(run)
  marked <- function(calls) {
    do.call(Sys.setenv, stats::setNames(list("1"), paste0("PYSHAPLEY_RUN_", Sys.getpid())))
    work(calls)
  }
  start <- Sys.time()
  jobs <- lapply(batches, function(calls) parallel::mcparallel(marked(calls)))
  replies <- vector("list", length(batches))
  waiting <- function() which(vapply(replies, is.null, NA))
  on.exit(for (job in jobs[waiting()]) end_job(job))
  collect <- function(i, seconds) {
    done <- suppressWarnings(parallel::mccollect(jobs[[i]], FALSE, seconds))
    if (!is.null(done)) replies[[i]] <<- received(batches[[i]], done[[1]])
    !is.null(done)
  }
  left <- function(i) {
    seconds_for(batches[[i]], options) - as.numeric(Sys.time() - start, units = "secs")
  }
  tryCatch(
    for (i in seq_along(jobs)) {
      while (!collect(i, min(max(left(i), 0), 0.5))) {
        if (left(i) > 0) next
        end_job(jobs[[i]])
        replies[[i]] <- received(batches[[i]], NULL, "it passed the `timeout`, and was ended.")
        break
      }
    },
    interrupt = function(condition) {
      for (i in waiting()) {
        done <- suppressWarnings(parallel::mccollect(jobs[[i]], FALSE, 0))
        if (is.list(done[[1]])) {
          replies[[i]] <<- received(batches[[i]], done[[1]])
        } else {
          end_job(jobs[[i]])
          replies[[i]] <<- list(list(interrupted = TRUE))
        }
      }
    }
  )
  replies
}

# With `batch.size`, a vectorised function has the time-out for each of its rows.
seconds_for <- function(calls, options) {
  if (is.null(options$timeout)) return(Inf)
  by_row <- !is.null(options$batch_size) && !is.null(dim(calls[[1]]))
  options$timeout * if (by_row) nrow(calls[[1]]) else 1
}

end_job <- function(job) {
  python("end_process", list(pid = job$pid))
  suppressWarnings(parallel::mccollect(job))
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
