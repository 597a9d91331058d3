# Running batches side by side, through R's own package parallel.

worker_count <- function(n.jobs) {
  if (inherits(n.jobs, "cluster")) return(length(n.jobs))
  if (!is.numeric(n.jobs) || !isTRUE(n.jobs %% 1 == 0 & n.jobs != 0)) {
    fail("`n.jobs` must be a number of processes, -1 for one per core, or a cluster.")
  }
  if (n.jobs < 0) max(1, parallel::detectCores() + 1 + n.jobs, na.rm = TRUE) else n.jobs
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

received <- function(calls, outcome) {
  if (!is.list(outcome)) return(lapply(calls, function(X) list(lost = "its worker died")))
  for (condition in outcome$warnings) warning(condition)
  outcome$replies
}
