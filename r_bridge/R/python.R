# Every crossing to Python, and the conditions that come back.

session <- new.env(parent = emptyenv())

# `message` and the fields are those of a condition of class pyshapley_error.
fail <- function(..., fields = list()) {
  condition <- c(list(message = paste0(...), call = NULL), fields)
  stop(structure(condition, class = c("pyshapley_error", "error", "condition")))
}

bridge <- function() {
  if (is.null(session$bridge)) {
    status <- pyshapley_status()
    if (!status$ok) fail(status$problem)
    session$bridge <- reticulate::import("pyshapley._bridge")
  }
  session$bridge
}

# `callback` is an R function for Python to call. `study` is the R object that an error is about.
python <- function(operation, arguments, callback = NULL, study = NULL) {
  guard <- if (!is.null(callback)) guarded(callback)
  # A law's constraint is a function too, and cannot cross with the rest of it.
  at <- c(if (operation == "call") "arguments", "distribution", "where")
  where <- Reduce(function(part, name) if (is.list(part)) part[[name]], at, arguments)
  if (!is.null(where)) arguments[[at]] <- TRUE
  limit <- if (!is.null(where)) guarded(where)
  reply <- handled(operation, encode(arguments), guard$call, limit$call)
  for (condition in c(guard$seen$warnings, limit$seen$warnings)) warning(condition)
  for (text in reply$warnings) warning(warningCondition(text, class = "pyshapley_warning"))
  cause <- if (is.null(limit$seen$error)) guard$seen$error else limit$seen$error
  if (!is.null(reply[["error"]])) signal_failure(reply$error, cause, study)
  reply[["value"]]
}

handled <- function(operation, arguments, callback, where) {
  # reticulate seeds R's stream in passing, which would then look as if the user had.
  if (is.null(callback) && !exists(".Random.seed", globalenv())) on.exit(restore_stream(NULL))
  handle <- bridge()$handle
  force(arguments)
  # Python answers Ctrl-C, and says so. R has heard of it too, and must not answer it again.
  suspendInterrupts({
    reply <- decode(handle(operation, arguments, interactive(), callback, where))
    if (isTRUE(reply[["error"]]$interrupted)) is_interrupted()
  })
  reply
}

# Whether Ctrl-C was pressed while interrupts were suspended. That interrupt is then spent.
is_interrupted <- function() {
  tryCatch(is.character(allowInterrupts(Sys.sleep(0.001))), interrupt = function(condition) TRUE)
}

# The study that an error is about, with its finished runs.
stopped_study <- function(failure, study) {
  if (!is.null(failure$study)) study <- as_study(failure$study, study)
  if (!is.null(study) && is.null(study[["y"]]) && NROW(failure$y) == NROW(study$X)) {
    study$y <- failure$y
  }
  if (inherits(study, "pyshapley_study") && length(c(failure$study, failure$y[1]))) {
    session$last <- study
  }
  study
}

signal_failure <- function(failure, cause, study) {
  study <- stopped_study(failure, study)
  fields <- list(study = study, y = failure$y)
  fields$runs <- failure[["runs"]]
  if (failure$interrupted) {
    signalCondition(structure(fields, class = c("interrupt", "condition")))
    fail("Interrupted.", failure$message, fields = fields)
  }
  # Without Model(), Python only passes the user's own error on.
  if (!is.null(cause) && startsWith(failure$message, conditionMessage(cause))) {
    cause[names(fields)] <- fields
    stop(cause)
  }
  fail(failure$message, fields = c(fields, list(parent = cause)))
}

# R must not jump out of a call that Python made, so conditions are noted and signalled afterwards.
guarded <- function(f) {
  seen <- new.env()
  call <- function(x) {
    tryCatch(
      withCallingHandlers(
        encode(list(value = allowInterrupts(f(decode(x))))),
        warning = function(condition) {
          seen$warnings <- utils::head(c(seen$warnings, list(condition)), 50)
          invokeRestart("muffleWarning")
        }
      ),
      error = function(condition) {
        if (is.null(seen$error)) seen$error <- condition
        encode(list(error = conditionMessage(condition)))
      },
      interrupt = function(condition) encode(list(interrupted = TRUE))
    )
  }
  list(call = call, seen = seen)
}

# Call a public Python function, whose arguments have underscores where R's have dots.
python_function <- function(name, arguments, ..., callback = NULL, study = NULL) {
  names(arguments) <- chartr(".", "_", names(arguments))
  python("call", list(name = name, arguments = arguments, ...), callback, study)
}

# The dots in these names keep a method's own arguments, such as `x` and `n`, from matching them.
python_method <- function(.object, .name, ..., .results = FALSE) {
  owner <- list(state = attr(.object, "view")$state)
  if (.results && inherits(.object, "pyshapley_study")) {
    owner$fields <- current_fields(.object, results = TRUE)
  }
  if (inherits(.object, "pyshapley_inputs")) owner <- list(distribution = .object$spec)
  python("method", c(list(name = .name, arguments = list(...)), owner),
         if (.results) deriving(.object))
}

# Python's seed comes from R's stream, so that set.seed() governs everything.
seed <- function(rng) if (is.null(rng)) sample.int(.Machine$integer.max, 1) else rng

# The same with the stream left as it was, where sensitivity draws nothing.
seed_aside <- function() {
  before <- get0(".Random.seed", globalenv())
  on.exit(if (!is.null(before)) assign(".Random.seed", before, globalenv()))
  seed(NULL)
}
