# Ctrl-C at random moments of R studies with two forked workers. Each must give one clean interrupt,
# whose study has right runs, and leave no fork behind. It needs Linux.
#
#   setsid Rscript validation/interrupts.R [times]
#
# Half of the signals go to the whole process group, as a terminal's do; hence setsid.

library(pyshapley)
times <- as.integer(c(commandArgs(TRUE), 165)[1])
law <- inputs(list(a = list("norm"), b = list("norm")))
session <- Sys.getpid()
models <- list(
  busy = function(x) sum(x) + 0 * sum(sort(stats::runif(2e4))),
  asleep = function(x) sum(x, Sys.sleep(0.002))
)
invisible(sobolrt(Model(sum, vectorized = FALSE, n.jobs = 2), law, 5))

forks <- function() {
  states <- system2("ps", c("-o", "stat=,comm=", "--ppid", session), stdout = TRUE)
  sum(grepl("^[^Z]\\S* +R$", states))
}

outcome <- function(k) {
  model <- Model(models[[1 + k %% 2]], vectorized = FALSE, n.jobs = 2, batch.size = 1 + k %% 7)
  target <- if (k %% 4 < 2) session else -session
  system(sprintf("(sleep %.3f; kill -INT %d) &", stats::runif(1, 0.3, 0.6), target))
  heard <- character()
  ending <- tryCatch(
    withCallingHandlers(sobolrt(model, law, 1000), warning = function(condition) {
      heard <<- c(heard, conditionMessage(condition))
    }),
    interrupt = identity, error = identity
  )
  is_twice <- tryCatch(is.null(Sys.sleep(0.05)) && FALSE, interrupt = function(condition) TRUE)
  if (inherits(ending, "error")) return(paste("an error:", conditionMessage(ending)))
  if (!inherits(ending, "interrupt")) return("ignored")
  made <- !is.na(ending$study$y)
  is_right <- any(made) && isTRUE(all.equal(ending$study$y[made], rowSums(ending$study$X)[made]))
  faults <- c("runs lost" = !is_right, "twice" = is_twice, "stray forks" = forks() > 0,
              "a warning" = length(heard) > 0)
  c(names(which(faults)), "one clean interrupt")[1]
}

set.seed(1)
outcomes <- table(vapply(seq_len(times), outcome, ""))
print(outcomes)
quit(status = !identical(names(outcomes), "one clean interrupt"))
