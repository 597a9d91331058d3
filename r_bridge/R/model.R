#' Run a costly model in batches, with checkpoints and progress
#'
#' Any estimator takes the result as its `model`. If runs fail, the others still finish: the error
#' names the rows, and holds the `study` and its responses `y`.
#'
#' @param f A function, a [Command()], or an object with a `predict` method. `NULL` is for a noisy
#'   model that runs elsewhere: the study then waits for [tell()].
#' @param vectorized Whether `f` takes a matrix of points, or one named vector at a time.
#' @param batch.size Rows per batch; by default about half a second of single runs, or a hundredth
#'   of the design.
#' @param checkpoint A folder in which the planned points and each finished batch are stored, so
#'   that the same call runs only what is missing. It keeps the random state of that call, which
#'   serves again unless the call comes right after [set.seed()] or has `rng`. With `NULL`, a study
#'   that lasts half a minute is kept in a folder of the user's cache until it ends; its path is
#'   shown, and serves as a `checkpoint`. `FALSE` writes nothing.
#' @param reuse With `"check"`, stored runs are used only once `f` has repeated two of them, and a
#'   change of its source, arguments or files is an error. That goes for [extend()] and [fixing()]
#'   too. `"trust"` takes them as they are, as after mending a crash, and the study says so.
#' @param progress Whether to show a bar; by default on long work in an interactive session.
#' @param takes `"array"` for a matrix, `"frame"` for a data frame, or `"keywords"` for one argument
#'   for each input, by name. One point then has an integer for an integer law, and a factor for a
#'   [Categorical()].
#' @param n.jobs The number of processes to fork, or -1 for one per core. Or a cluster from
#'   [parallel::makeCluster()], as Windows needs; export to it what `f` uses.
#' @param timeout Seconds for each run, after which its processes are ended. A function then runs in
#'   a fork of R, so not on Windows nor on a cluster.
#' @param retries Further tries of a run that fails, times out or gives `NA`.
#' @param missing `"raise"`, or `"impute"` to fill in runs that still fail, as in [tell()]. For
#'   [shapleyTarget()], `"event"` says that a failed run lies in the event.
#' @param outputs The names of the outputs to keep, in this order; the others may hold anything.
#'   Outputs without names are chosen by position. A run that lacks one has failed.
#' @param failed The values by which `f` marks a failed run, such as -9999. They count as `NA` does.
#'   Like `outputs`, it applies to the runs that a checkpoint holds already. `numeric()` says that
#'   no value marks a failure, however much it looks so.
#' @param noisy Whether the same inputs give different responses. By default [shapleyEffects()] and
#'   [shapleyGP()] find out, from a few repeated runs. With `TRUE` they repeat a fifth of the runs,
#'   and with `FALSE` none. With noise they give the effects of the mean response, which sum to the
#'   study's `explained`. The other estimators refuse a model that is declared noisy.
#' @param seed `TRUE` to call [set.seed()] before each run, with a seed of its own. Or the name of
#'   the argument of `f`, or of the placeholder of a [Command()], that gets that integer. It implies
#'   `noisy`. A vectorised `f` is then given one row at a time, so that a study is the same with any
#'   number of workers. The study keeps the `seeds`.
#' @return A list of class `pyshapley_model`.
#' @examplesIf pyshapley_status()$ok
#' model <- Model(function(x) x["a"] + 2 * x["b"], vectorized = FALSE, checkpoint = tempfile())
#' set.seed(1)
#' sobolrt(model, list(a = list("norm"), b = list("norm")), N = 50)
#'
#' # A noisy model: `b` only sets the size of the noise, and so has no effect on the mean.
#' noisy <- Model(function(x) rnorm(1, x["a"], x["b"]), vectorized = FALSE, seed = TRUE)
#' shapleyEffects(noisy, list(a = list("norm"), b = list("unif", 0, 2)), 500)
#' @export
Model <- function(f, vectorized = TRUE, batch.size = NULL, checkpoint = NULL, progress = NULL,
                  takes = "array", n.jobs = 1, timeout = NULL, retries = 0, missing = "raise",
                  outputs = NULL, failed = NULL, noisy = NULL, seed = NULL, reuse = "check") {
  check_workers(f, n.jobs, timeout)
  noise <- noise_options(f, noisy, seed)
  if (!isTRUE(takes %in% c("array", "frame", "keywords"))) {
    fail("`takes` must be one of 'array', 'frame', 'keywords', not ", deparse(takes), ".")
  }
  options <- list(
    vectorized = vectorized, batch_size = batch.size, progress = progress,
    checkpoint = if (is.character(checkpoint)) path.expand(checkpoint) else checkpoint,
    timeout = timeout, retries = retries, missing = missing, outputs = outputs,
    failed = unname(failed), reuse = reuse
  )
  label <- if (is.name(substitute(f))) deparse(substitute(f)) else class(f)[1]
  model <- list(f = f, options = c(options, noise), label = label, takes = takes, n.jobs = n.jobs)
  if (isTRUE(seed)) model$sets.seed <- TRUE
  structure(model, class = "pyshapley_model")
}

# The checked `model` argument with its extra arguments, or NULL.
as_runner <- function(model, dots, takes_noise = FALSE, mirrored = FALSE, sound = TRUE) {
  if (!is.null(noise_of(model))) {
    check_noise(model, dots, takes_noise)
    if (is.null(model$f)) model <- NULL
  }
  if (is.null(model)) {
    if (length(dots)) stray_argument(names(dots)[1], mirrored)
    return(NULL)
  }
  if (is_command(model)) model <- Model(model)
  runner <- if (inherits(model, "pyshapley_model")) unclass(model) else list(f = model, label = "")
  if (is_command(runner$f)) return(c(runner, list(dots = dots)))
  if (!is.function(runner$f) && !length(predict_methods(runner$f))) {
    fail("`model` must be a function or have a predict method, not be a ", class(runner$f)[1], ".")
  }
  check_options(runner$f, names(dots))
  if (!is.function(runner$f)) dots <- on_response_scale(runner$f, dots, sound)
  with_loop(c(runner, list(dots = dots)))
}

# An option of Model() that was given to the estimator would vanish in the model's `...`.
check_options <- function(f, given) {
  if (!is.function(f)) f <- predict_methods(f)[[1]]
  options <- given[chartr("_", ".", as.character(given)) %in% names(formals(Model))[-1]]
  for (name in setdiff(options, names(formals(args(f))))) {
    fail("`", name, "` is an option of Model(), and here it would only go to `model`, which does ",
         "not name it. Give it as `Model(f, ", chartr("_", ".", name), " = ...)`, or else give ",
         "`model` an argument of that name.")
  }
}

# sensitivity ignores what it cannot give to a model, and published scripts rely on that.
stray_argument <- function(name, mirrored) {
  problem <- paste0("Unknown argument `", name, "`: `...` goes to the model, which is `NULL`.")
  if (!mirrored) fail(problem)
  warning(warningCondition(paste(problem, "It is ignored."), class = "pyshapley_warning"))
}

# sensitivity's `loop = TRUE` gives the model one row at a time.
with_loop <- function(runner) {
  if (is.function(runner$f) && "loop" %in% names(formals(args(runner$f)))) return(runner)
  runner$loop <- isTRUE(runner$dots[["loop"]])
  runner$dots[["loop"]] <- NULL
  runner
}

# The model as a function of points that are shaped and named like `design`.
evaluator <- function(runner, design) {
  model <- runner$f
  takes <- if (is.null(runner$takes)) "array" else runner$takes
  if (is.function(model)) {
    check_parameters(model, colnames(design), names(runner$dots), takes)
    check_arguments(runner)
  }
  force(design)
  returned <- function(X, dots) {
    if (!is.function(model)) return(predicted(model, X, dots))
    if (takes != "keywords") return(do.call(function(...) model(X, ...), dots, quote = TRUE))
    do.call(function(...) model(...), c(as_keywords(X, runner), dots), quote = TRUE)
  }
  returned <- with_frames(returned)
  run <- function(X, dots = runner$dots) {
    one_point <- is.null(dim(X)) || isFALSE(runner$options$vectorized)
    if (is.null(dim(X))) names(X) <- colnames(design)
    if (takes != "array") X <- as_frame(X)
    y <- returned(X, dots)
    if (one_point) return(one_run(y, runner$options$outputs))
    many_runs(by_own_labels(y, X, function(row) returned(X[row, , drop = FALSE], dots)), runner)
  }
  by_rows_if_asked(with_other_type(run, runner$other_type), runner)
}

# A model that reads `X$a`, or uses with(), fails at once on a matrix, and then gets a data frame.
with_frames <- function(run) {
  force(run)
  function(X, ...) {
    if (is.data.frame(X)) return(run(X, ...))
    withRestarts(as_a_frame = function() run(as_frame(X), ...), withCallingHandlers(
      run(X, ...),
      error = function(condition) {
        start <- deparse(conditionCall(condition))[1]
        by_name <- grepl("^[[:alnum:]._]+([$]|\\[\\[\")", start)
        if (by_name || startsWith(start, "eval(substitute(")) {
          invokeRestart("as_a_frame")
        }
      }
    ))
  }
}

many_runs <- function(y, runner) {
  if (is.null(dim(y)) && !is.list(y)) return(unname(y))
  if (is.null(runner$options) && !isTRUE(runner$keeps_axes)) y else shaped_runs(y)
}

# Where sensitivity changes the sample's type, a model may have been written for the sample's own.
with_other_type <- function(run, other_type) {
  if (is.null(other_type)) return(run)
  function(X, ...) {
    if (is.null(dim(X))) return(run(X, ...))
    if (is.matrix(X)) X <- unclass(X)
    tryCatch(run(X, ...), error = function(first) {
      tryCatch(run(other_type(X), ...), error = function(second) stop(first))
    })
  }
}

by_rows_if_asked <- function(run, runner) {
  if (!is.null(runner$options[["seed"]])) return(with_seeds(run, runner))
  if (isTRUE(runner$loop)) row_by_row(run) else run
}

# A one-point model that takes keywords gets an integer from an integer law.
for_law <- function(runner, distribution) {
  if (!identical(runner$takes, "keywords") || !isFALSE(runner$options$vectorized)) return(runner)
  spec <- as_inputs(distribution)$spec
  runner$integers <- python("integer_inputs", list(distribution = spec)) == 1
  runner$integers[which(vapply(spec$margins, is.integer, NA))] <- TRUE # fixed, as by 3L
  runner
}

as_keywords <- function(X, runner) {
  values <- as.list(X)
  for (j in which(as.logical(runner$integers))) {
    if (values[[j]] %% 1 == 0 && abs(values[[j]]) <= .Machine$integer.max) {
      values[[j]] <- as.integer(values[[j]])
    }
  }
  values
}

as_frame <- function(X) {
  if (is.data.frame(X)) X else data.frame(if (is.matrix(X)) X else as.list(X), check.names = FALSE)
}

row_by_row <- function(run) {
  function(X) {
    if (is.null(dim(X))) return(run(X))
    y <- do.call(rbind, lapply(seq_len(nrow(X)), function(i) run(X[i, ])))
    if (ncol(y) == 1) y[, 1] else y
  }
}

# What Python calls: with a list of batches, each a list of the arguments of its calls.
serving <- function(runner, design) {
  if (is_command(runner$f)) return(reader_of(runner$f, runner$options$outputs))
  run <- evaluator(runner, design)
  if (!is.null(runner$options[["seed"]])) design <- with_seed_column(design)
  function(batches) {
    batches <- lapply(batches, lapply, shaped_like, design)
    if (inherits(runner$n.jobs, "cluster") && workers_of(runner) > 1) {
      return(on_cluster(batches, run, runner$n.jobs))
    }
    if (!is.null(runner$options$timeout) || workers_of(runner) > 1) {
      return(in_forks(batches, run, runner$options))
    }
    list(list(list(value = run(batches[[1]][[1]]))))
  }
}

workers_of <- function(runner) if (is.null(runner$n.jobs)) 1 else worker_count(runner$n.jobs)

# A lone number's name is mostly that of an input, which R's arithmetic has carried along.
one_run <- function(y, outputs = NULL) {
  if (is.list(y) || !is.null(dim(y))) return(shaped_run(y))
  if (length(y) > 1 || any(names(y) %in% outputs)) t(y) else unname(y)
}

check_parameters <- function(model, inputs, given, takes) {
  parameters <- setdiff(names(formals(args(model))), given)
  if (takes == "keywords" && !"..." %in% parameters && !all(inputs %in% parameters)) {
    fail("With `takes` 'keywords', `model` must have an argument for each input; it lacks ",
         toString(sQuote(setdiff(inputs, parameters), FALSE)), ".")
  }
  if (takes == "array" && sum(parameters %in% inputs) > 1 && parameters[1] %in% inputs) {
    fail("`model` has inputs for arguments, but would get one matrix of them all. ",
         "Use `Model(f, takes = \"keywords\")`.")
  }
}

# Model() would take R's own error, "unused argument", for the failure of one run after another.
check_arguments <- function(runner) {
  if (is.null(runner$options)) return(invisible())
  given <- names(runner$dots)
  parameters <- names(formals(args(runner$f)))
  unknown <- given[nzchar(given) & is.na(pmatch(given, parameters))]
  if (length(parameters) && !"..." %in% parameters && length(unknown)) {
    fail("Unknown argument `", unknown[1], "`: this estimator does not have it, so it would go to ",
         "`model`, which does not take it either.")
  }
}

# Rows that come back from Python, with the types and the class that they have in `design`.
shaped_like <- function(X, design) {
  if (is.null(dim(X))) return(X)
  if (!is.data.frame(design)) return(named_columns(X, colnames(design)))
  X <- as.data.frame(X)
  rows <- design[rep(1, nrow(X)), , drop = FALSE]
  for (j in seq_along(design)) rows[[j]] <- typed_like(X[[j]], design[[j]])
  rownames(rows) <- NULL
  rows
}

# A factor is rebuilt from its levels, since `column` need not hold every one of them.
typed_like <- function(values, column) {
  if (is.factor(column)) {
    return(structure(match(values, levels(column)), levels = levels(column), class = class(column),
                     contrasts = attr(column, "contrasts")))
  }
  if (is.numeric(column) || is.logical(column)) return(as.vector(values, typeof(column)))
  column[match(values, paste(column))]
}

# What Python needs to run the model itself.
model_spec <- function(runner) {
  spec <- list(options = runner$options, workers = workers_of(runner), stream = runner$stream,
               elapsed = runner$elapsed)
  if (is_command(runner$f)) {
    return(c(spec, list(command = command_spec(runner$f), dots = runner$dots)))
  }
  c(spec, list(label = runner$label, parts = model_parts(runner$f, runner$dots),
               takes = runner$takes, command = NULL))
}

# The responses to a design that R holds, with an attribute that says how they were made.
responses <- function(x, runner) {
  if (!is.null(runner$options)) {
    ran <- python("run", list(X = x$X, model = model_spec(runner)), serving(runner, x$X), x)
    return(structure(ran$y, made = ran$made))
  }
  start <- Sys.time()
  remember <- function(condition) session$last <- x
  y <- withCallingHandlers(evaluator(runner, x$X)(x$X), error = remember, interrupt = remember)
  runner$elapsed <- as.numeric(Sys.time() - start, units = "secs")
  if (runner$elapsed >= long_study) attr(y, "made") <- kept_runs(x, y, runner)
  y
}

long_study <- 30 # seconds, as in Python

# The runs of a plain function come all at once. If they took long, they go to the cache too.
kept_runs <- function(x, y, runner) {
  answer <- function(batches) list(list(list(value = many_runs(responses_for(x, y), runner))))
  tryCatch(python("run", list(X = x$X, model = model_spec(runner)), answer)$made,
           pyshapley_error = function(condition) NULL) # which tell() is about to explain
}

missing_of <- function(runner) c(runner$options$missing, "raise")[1]
