# Noisy models, and the seed that each of their runs gets.

# The checked arguments `noisy` and `seed` of Model(), as Python takes them; NULL if not given.
noise_options <- function(f, noisy, seed) {
  if (!is.null(noisy) && !isTRUE(noisy) && !isFALSE(noisy)) fail("`noisy` must be TRUE or FALSE.")
  if (is.null(seed) || isFALSE(seed)) return(if (!is.null(noisy)) list(noisy = noisy, seed = NULL))
  check_seed(f, seed)
  list(noisy = TRUE, seed = if (isTRUE(seed)) "seed" else seed)
}

check_seed <- function(f, seed) {
  if (isTRUE(seed)) return(invisible())
  if (!is.character(seed) || !isTRUE(nzchar(seed))) {
    fail("`seed` must be TRUE, or name the argument or the placeholder that takes each run's ",
         "seed. set.seed(), or the estimator's `rng`, sets their values.")
  }
  if (is.function(f) && !any(c(seed, "...") %in% names(formals(args(f))))) {
    fail("`seed` is '", seed, "', but `f` has no such argument. Add it, or give `seed = TRUE`.")
  }
}

noise_of <- function(model) {
  if (inherits(model, "pyshapley_model") && isTRUE(model$options[["noisy"]])) {
    model$options[c("noisy", "seed")]
  }
}

check_noise <- function(model, dots, takes_noise) {
  if (!takes_noise) {
    fail("`model` is noisy, and this estimator would take its noise for effects of the inputs. ",
         "Use shapleyEffects() or shapleyGP(); for a table of its runs, shapleyData() with ",
         "`noise = TRUE`.")
  }
  name <- model$options[["seed"]]
  if (is.null(model[["sets.seed"]]) && any(name %in% names(dots))) {
    fail("The argument `", name, "` would give every run the same seed, but the Model() gives ",
         "each its own. Leave it out.")
  }
}

# Python sends each row with its seed in one more column.
with_seed_column <- function(design) cbind(design[1, , drop = FALSE], .seed = 1)

# `run` as a function of such rows, which it gets one at a time. R's own stream is left as it was.
with_seeds <- function(run, runner) {
  with_seed <- function(X, seed) {
    dots <- runner$dots
    if (isTRUE(runner[["sets.seed"]])) {
      set.seed(seed)
    } else {
      dots[[runner$options[["seed"]]]] <- as.integer(seed)
    }
    run(if (isTRUE(runner$loop)) drop(X) else X, dots)
  }
  function(X) {
    before <- get0(".Random.seed", globalenv())
    on.exit(restore_stream(before))
    if (is.null(dim(X))) return(with_seed(X[-length(X)], X[[length(X)]]))
    last <- ncol(X)
    y <- lapply(seq_len(nrow(X)), function(i) with_seed(X[i, -last, drop = FALSE], X[i, last]))
    if (length(y) == 1) y[[1]] else stacked_runs(y)
  }
}

restore_stream <- function(before) {
  if (is.null(before)) return(rm(list = intersect(".Random.seed", names(globalenv())), pos = 1))
  assign(".Random.seed", before, globalenv())
  # R reads the variable only when it is asked, and reticulate writes back what R last read.
  invisible(RNGkind())
}

# The responses to single rows, as those to them all.
stacked_runs <- function(y) {
  if (is.list(y[[1]])) y <- lapply(y, as.data.frame, check.names = FALSE)
  y <- do.call(rbind, y)
  if (is.matrix(y) && ncol(y) == 1 && is.null(colnames(y))) y[, 1] else y
}
