# The main calls, which sensitivity lacks, and the design against its law.

BATCHES <- 25
ON_SURROGATE <- "R's estimator, on the surrogate"

# A row of `y` is a walk: a draw, and then the same with one more input drawn again at each step.
# The draw and a step are a block of two runs. R's `tell` takes time in the square of its runs, so
# it gets a hundred walks at once, with two runs whose variance is the whole batch's.
walk_indices <- function(y, perms) {
  q <- ncol(perms)
  reference <- c(0, sqrt(mean((y[, 1] - y[, q + 1])^2)))
  parts <- lapply(split(seq_len(nrow(y)), (seq_len(nrow(y)) - 1) %/% 100), function(rows) {
    steps <- t(y[rows, 1 + seq_len(q - 1), drop = FALSE])
    blocks <- rbind(rep(y[rows, 1], each = q - 1), c(steps))
    result <- on_permutations(c(reference, blocks), perms[rows, , drop = FALSE], 2, 1, 2, FALSE)
    counts <- c(rep(length(rows), q), tabulate(perms[rows, q], q), tabulate(perms[rows, 1], q))
    values <- sapply(result[c("Shapley", "SobolS", "SobolT")], first_column)
    cbind(ifelse(counts > 0, counts * values, 0), counts)
  })
  totals <- Reduce(`+`, parts)
  totals[, 1] / totals[, 2]
}

# The study's indices are the surrogate's, as its runs correct them. So the two may differ by R's
# Monte Carlo error, by the study's own error, and by the share that the surrogate has `missed`.
put_walks <- function(s, missed, explained = 1) {
  batch <- split(seq_len(nrow(s$walks)), rep(seq_len(BATCHES), each = nrow(s$walks) / BATCHES))
  found <- explained * sapply(batch, function(rows) {
    walk_indices(s$walks[rows, ], s$perms[rows, ])
  })
  means <- matrix(rowMeans(found, na.rm = TRUE), ncol = 3)
  errors <- matrix(apply(found, 1, stats::sd, na.rm = TRUE) / sqrt(BATCHES), ncol = 3)
  for (k in 1:3) {
    own <- s$ours[[s$tables[k]]][s$free, 2]
    allowed <- ERRORS * sqrt(errors[, k]^2 + own^2) + missed + 1e-3
    put(s$tables[k], s$free, "original", means[, k], allowed, ON_SURROGATE,
        allowed + 2 * errors[, k])
  }
}

check_surrogate <- function(s) {
  residuals <- s$observed - s$held_out
  spread <- function(values) sum(s$weights * (values - sum(s$weights * values))^2)
  missed <- spread(residuals) / spread(s$observed)
  put("surrogate", 0, "share missed at held-out runs", missed, 1e-6 + 1e-3 * missed,
      "R, on held-out runs")
  if (is.null(s$walks)) return()
  # Of a noisy model, the residuals are mostly noise, and the indices add up to the rest.
  noise <- if (s$is_noisy) spread(residuals) else 0
  explained <- 1 / (1 + noise / stats::var(s$walks[, 1]))
  put_walks(s, if (s$is_noisy) s$missed_signal * 2 else missed, explained)
}

# E Var(I | the others) = p P(a draw in the event leaves it), so the walks start in the event. The
# surrogate is in doubt where it is nearer to the threshold than its error at held-out runs.
check_event <- function(s) {
  near <- order(abs(s$observed))[seq_len(max(5, length(s$observed) %/% 4))]
  error <- sqrt(mean((s$observed - s$held_out)[near]^2))
  put("surrogate", 0, "error near the threshold", error, 1e-6 + 1e-3 * error, "R, on held-out runs")
  inside <- s$importance * (s$exceedances > 0)
  in_doubt <- mean(s$importance * (abs(s$exceedances) < error)) / mean(inside)
  sampled <- stats::sd(inside) / sqrt(length(inside))
  allowed <- ERRORS * sqrt(sampled^2 + s$error_of_probability^2) + 2 * in_doubt * mean(inside)
  put("probability", 1, "original", abs(s$is_opposite - mean(inside)), allowed, ON_SURROGATE,
      allowed + 2 * sampled)
  if (!is.null(s$walks)) put_walks(s, in_doubt)
}

# Chatterjee's estimate of a first-order index needs no law and no learner.
check_table <- function(s) {
  order <- sample(length(s$y)) # which breaks ties at random
  X <- as_frame(cbind(s$X, 0)[order, ])
  estimates <- function(rows) first_column(told(run("sobolrank", NULL, X[rows, ]), y[rows])$S)
  y <- s$y[order] - mean(s$y)
  halves <- replicate(30, estimates(sort(sample(length(y), length(y) / 2))))
  own <- seq_len(ncol(s$X))
  errors <- pmax(apply(halves, 1, stats::sd)[own], 1 / sqrt(s$units))
  allowed <- ERRORS * sqrt(errors^2 + s$ours$SobolS[s$rows, 2]^2) + s$unexplained
  put("SobolS", s$rows, "original", estimates(seq_along(y))[own], allowed,
      "R's rank estimator, on the rows", allowed + 2 * errors)
}

# The rows of a design against a large sample of its law. Each statistic is 0 for a perfect design,
# and its tolerance is passed by chance once in ten thousand designs.
check_law <- function(s) {
  for (part in names(s$drawn)) {
    X <- s$drawn[[part]]$X
    w <- s$drawn[[part]]$weights / sum(s$drawn[[part]]$weights)
    variance <- sum(w^2) + 1 / nrow(s$law)
    level <- function(values, i) (rank_in(values, s$law[, i]) - 0.5) * sqrt(12)
    gaps <- vapply(seq_len(ncol(X)), function(i) {
      at <- stats::quantile(s$law[, i], 1:99 / 100, type = 1)
      max(abs(w %*% outer(X[, i], at, "<=") - stats::ecdf(s$law[, i])(at)))
    }, 0)
    # The bound of Dvoretzky, Kiefer and Wolfowitz.
    allowed <- sqrt(variance * log(2e4 * ncol(X)) / 2)
    put("design", part, "margins", max(gaps), allowed, "R's test of the design", 1.5 * allowed)
    U <- sapply(seq_len(ncol(X)), function(i) level(X[, i], i))
    V <- sapply(seq_len(ncol(X)), function(i) level(s$law[, i], i))
    gaps <- crossprod(U, w * U) - crossprod(V) / nrow(V)
    allowed <- sqrt(variance) * stats::qnorm(1 - 1e-4 / ncol(X)^2) * 1.2
    put("design", part, "rank correlations", max(abs(gaps)), allowed, "R's test of the design",
        1.5 * allowed)
  }
}

# The share of a `sample` below each value, with half of its ties.
rank_in <- function(values, sample) {
  sample <- sort(sample)
  counts <- findInterval(values, sample) + findInterval(values, sample, left.open = TRUE)
  counts / 2 / length(sample)
}

# At step j of a permutation, the inputs after the first j keep their values within a block.
check_held_in_blocks <- function(s) {
  d <- ncol(s$perms)
  step <- rep(rep(seq_len(d - 1), each = s$No * s$Ni), nrow(s$perms))
  places <- t(apply(s$perms, 1, order))[rep(seq_len(nrow(s$perms)), each = (d - 1) * s$No * s$Ni), ]
  X <- s$X[-seq_len(s$Nv), s$columns]
  moved <- X != X[rep(seq(1, nrow(X), by = s$Ni), each = s$Ni), ]
  put("design", "blocks", "held values that moved", sum(moved & places > step), 0.5,
      "R's test of the design", 1)
}

# The input that an ordering takes first is the same in its third sample as in its first.
check_held_in_orderings <- function(s) {
  runs <- array(s$X[, s$columns], c(s$N, 4, length(s$columns), length(s$columns)))
  moved <- sapply(seq_along(s$columns), function(i) sum(runs[, 3, i, i] != runs[, 1, i, i]))
  put("design", "blocks", "held values that moved", sum(moved), 0.5, "R's test of the design", 1)
}

if (sys.nframe() == 0) main()
