# The functions that sensitivity has too. Each check takes the samples `s` of one output.

replicate_column <- function(s, number) paste("replicate", s$places[number])

# R's tables on all the rows, and on each resample. `estimates` gives a list of them.
put_resampled <- function(s, estimates, n, tolerance = EXACT, rows = NULL) {
  for (b in 0:length(s$picks)) {
    tables <- estimates(if (b) s$picks[[b]][[1]] else seq_len(n))
    for (name in s$tables) {
      values <- first_column(tables[[name]])
      put_rounded(name, if (is.null(rows)) seq_along(values) else rows,
                  if (b) replicate_column(s, b) else "original", values, tolerance)
    }
  }
}

# A calibrated interval is about the estimate, give or take z standard errors. pyshapley widens and
# skews it where few runs carry the variance, and there a bootstrap is itself unsure.
put_calibrated <- function(s, table, rows, errors, check = "R's bootstrap") {
  ours <- s$ours[[table]][rows, , drop = FALSE]
  squares <- (s$y - mean(s$y))^2
  heaviness <- length(squares) * sum(squares^2) / sum(squares)^2
  slack <- (0.3 + 6 * sqrt(heaviness^2 / s$units)) * pmax(errors, ours[, 2]) + ROUNDED
  kept <- is.finite(slack) & errors > ROUNDED & heaviness^2 < s$units / 16
  z <- stats::qnorm((1 + s$conf) / 2)
  put(table, rows[kept], "calibrated std. error", errors[kept], slack[kept], check)
  for (side in 1:2) {
    bounds <- ours[, 1] + (2 * side - 3) * z * errors
    put(table, rows[kept], paste("calibrated", BOUNDS[side]), bounds[kept], z * slack[kept], check)
  }
}

bootstrap_row <- function(estimate, draws, conf, kind) {
  draws <- draws[is.finite(draws)]
  if (!is.finite(estimate) || length(draws) < 2) return(rep(NaN, 4))
  runs <- list(t0 = estimate, t = matrix(draws), R = length(draws), sim = "ordinary")
  class(runs) <- "boot"
  bounds <- if (kind == "percentile") {
    stats::quantile(draws, (1 + c(-conf, conf)) / 2)
  } else if (kind == "basic") {
    utils::capture.output(ci <- suppressWarnings(boot::boot.ci(runs, conf, "basic")))
    if (is.null(ci)) c(NA, NA) else ci$basic[4:5]
  } else {
    unlist(run("bootstats", runs, conf, kind)[4:5])
  }
  c(mean(draws) - estimate, stats::sd(draws), bounds)
}

check_intervals <- function(s) {
  for (table in names(s$intervals)) {
    own <- s$intervals[[table]]
    for (i in seq_along(own$estimates)) {
      row <- bootstrap_row(own$estimates[i], own$draws[, i], s$conf, s$interval)
      kept <- is.finite(row) | !is.finite(row[1]) # boot gives up on equal draws
      put(table, rep(i, sum(kept)), c("bias", "std. error", BOUNDS)[kept], row[kept])
    }
  }
}

# Permutations.

on_permutations <- function(y, perms, Nv, No, Ni, exact) {
  study <- list(d = ncol(perms), Nv = Nv, m = nrow(perms), No = No, Ni = Ni, perms = perms,
                colnames = paste0("x", seq_len(ncol(perms))))
  told(structure(study, class = if (exact) "shapleyPermEx" else "shapleyPermRand"), y)
}

# Resamples of pooled blocks centre on the pools' means, from which `shift` leads back.
permutation_tables <- function(s, y, picks = NULL, shift = NULL) {
  perms <- s$perms
  if (length(picks)) {
    size <- if (s$exact) s$Ni else (length(y) - s$Nv) / nrow(perms)
    blocks <- matrix(y[-seq_len(s$Nv)], size)
    y <- c(y[picks[[1]]], blocks[, picks[[2]]])
    if (!s$exact) perms <- perms[picks[[2]], , drop = FALSE]
  }
  tables <- on_permutations(y, perms, s$Nv, s$No, s$Ni, s$exact)
  for (k in seq_len(3 * !is.null(shift))) {
    tables[[s$tables[k]]] <- first_column(tables[[s$tables[k]]]) + shift[k, ]
  }
  tables
}

check_permutations <- function(s) {
  result <- permutation_tables(s, s$y)
  put_scalar("E", result$E, stats::sd(s$y))
  put_scalar("V", result$V)
  for (k in 1:3) {
    table <- as.matrix(result[[s$tables[k]]])
    put(s$tables[k], s$free, "original", table[, 1])
    if (s$has_r_errors) put_permutation_errors(s, k, table[, 1], table[, 2], table[, 3:4])
  }
  for (b in seq_along(s$picks)) {
    again <- permutation_tables(s, s$y, s$picks[[b]], s$shift)
    for (name in s$tables) put(name, s$free, replicate_column(s, b), again[[name]])
  }
}

put_permutation_errors <- function(s, k, estimates, errors, bounds) {
  if (s$conf != 0.95) bounds <- estimates + outer(errors, stats::qnorm((1 + c(-1, 1) * s$conf) / 2))
  # R takes the root of a difference of squares: where that is 0, it shows round-off, or NaN.
  cost <- abs(list(1 + abs(estimates), 1 - estimates, estimates)[[k]])
  tolerance <- EXACT + 1e-7 * cost * (errors < 1e-5 * cost)
  # Where one permutation informs an index, R gives it an error of 0, and pyshapley none.
  ends <- list(s$perms, s$perms[, ncol(s$perms)], s$perms[, 1])[[k]]
  kept <- (!is.na(errors) | is.na(estimates)) & (s$exact | tabulate(ends, length(errors)) != 1)
  columns <- cbind(errors, bounds)
  for (j in 1:3) {
    put_rounded(s$tables[k], s$free[kept], c("std. error", BOUNDS)[j], columns[kept, j],
                tolerance[kept])
  }
}

# Sensitivity's errors leave out that of Var(Y), so the estimator is written out for `boot`. A unit
# is one walk along a permutation, with the variance of one block at each step.
check_permutation_errors <- function(s) {
  d <- ncol(s$perms)
  blocks <- matrix(s$y[-seq_len(s$Nv)], s$Ni)
  costs <- colSums(sweep(blocks, 2, colMeans(blocks))^2) / (s$Ni - 1)
  costs <- matrix(aperm(array(costs, c(s$No, d - 1, nrow(s$perms))), c(1, 3, 2)), ncol = d - 1)
  walk <- rep(seq_len(nrow(s$perms)), each = s$No)
  if (!s$exact) costs <- rowsum(costs, walk) / s$No
  perms <- if (s$exact) s$perms[walk, , drop = FALSE] else s$perms
  gains <- 0 * perms
  gains[cbind(c(row(perms)), c(perms))] <- cbind(costs, 0) - cbind(0, costs)
  first <- outer(perms[, 1], seq_len(d), "==")
  last <- outer(perms[, d], seq_len(d), "==")
  terms <- cbind(gains, last, last * costs[, d - 1], first, first * costs[, 1])
  indices <- function(rows, chosen) {
    V <- stats::var(s$y[chosen[chosen <= s$Nv]])
    m <- matrix(tabulate(chosen - s$Nv, nrow(terms)) %*% terms / nrow(terms), d)
    c(m[, 1] / V + m[, 2], 1 - m[, 3] / m[, 2] / V, m[, 5] / m[, 4] / V)
  }
  # Every permutation comes once in the exact method, so there the draws stay within each.
  strata <- c(rep(0, s$Nv), if (s$exact) walk else rep(1, nrow(terms)))
  draws <- boot::boot(seq_along(strata), indices, 300, strata = strata)$t
  errors <- matrix(apply(draws, 2, stats::sd, na.rm = TRUE), d)
  for (k in 1:3) put_calibrated(s, s$tables[k], s$free, errors[, k])
}

# Two samples.

waiting <- function(s, ...) {
  do.call(run, c(list(s$name, NULL, as_frame(s$X1), as_frame(s$X2), ...), s$options))
}

check_two_samples <- function(s) {
  design <- waiting(s, conf = s$conf)
  put("X", 0, "largest difference", max(abs(as.matrix(design$X) - s$X)))
  tolerance <- if (s$name == "sobolEff") ROUNDED else EXACT
  result <- told(design, s$y)
  if (s$name == "sobolEff") put_scalar("V", result$V)
  if (s$has_parts) {
    V <- first_column(result$V)
    put("V", seq_along(V), "original", V, EXACT * pmax(abs(V), V[1]))
  }
  for (name in s$tables[s$has_r_errors]) {
    table <- as.matrix(result[[name]])
    for (column in colnames(table)) {
      put_rounded(name, seq_len(nrow(table)), column, table[, column], tolerance)
    }
  }
  blocks <- matrix(s$y, nrow(s$X1))
  put_resampled(s, function(rows) told(design, c(blocks[rows, ])), nrow(blocks), tolerance)
}

check_two_sample_errors <- function(s) {
  result <- told(waiting(s, nboot = 200), s$y - mean(s$y))
  for (name in s$tables) {
    put_calibrated(s, name, seq_len(nrow(result[[name]])), result[[name]][, "std. error"])
  }
}

# To sensitivity, each ordering of `sobolrt` is a study of two inputs: its first and its last.
rosenblatt_tables <- function(s, y, picks = list(seq_len(s$N)), shift = NULL, nboot = 0) {
  blank <- as_frame(matrix(0, s$N, 2))
  runs <- array(y, c(s$N, 4, length(y) / s$N / 4))[picks[[1]], , , drop = FALSE]
  found <- apply(runs, 3, function(own) {
    one <- function(name, table, columns = c(2, 1, 3, 4), ...) {
      result <- told(run(name, NULL, blank, blank, nboot = nboot, ...), c(own[, columns]))
      as.matrix(result[[table]])[, if (nboot) "std. error" else 1]
    }
    switch(s$name,
      soboljanon = c(one("sobolEff", "S", -2, order = 1), one("sobolEff", "S", -1, order = 0)),
      # These two differ from Mara's formulas only in a divisor.
      sobolmara = c(one("sobol2007", "S"), one("soboljansen", "T") * (s$N - 0.5) / (s$N - 1)),
      c(one(s$name, "S"), one(s$name, "T"))
    )
  })
  of_last <- function(values) c(values[-1], values[1])
  tables <- list(found[1, ], found[3, ], of_last(found[2, ]), of_last(found[4, ]))
  stats::setNames(tables, s$tables)
}

tolerance_of <- function(s) if (identical(s$name, "soboljanon")) ROUNDED else EXACT

check_rosenblatt <- function(s) {
  put_scalar("E", mean(s$y), stats::sd(s$y))
  put_scalar("V", stats::var(s$y))
  estimates <- function(rows) rosenblatt_tables(s, s$y - mean(s$y), list(rows))
  put_resampled(s, estimates, s$N, tolerance_of(s), s$free)
}

check_rosenblatt_errors <- function(s) {
  errors <- rosenblatt_tables(s, s$y - mean(s$y), nboot = 200)
  for (name in s$tables) put_calibrated(s, name, s$free, errors[[name]])
}

# Tables of runs.

with_options <- function(s, ...) do.call(run, c(list(s$name, ...), s$options))

check_regression <- function(s) {
  X <- as_frame(s$X, s$factors)
  estimates <- function(rows) with_options(s, X[rows, , drop = FALSE], s$y[rows])
  put_resampled(s, estimates, nrow(X), if (s$options$logistic) ROUNDED else EXACT)
}

check_replicate_errors <- function(s) {
  for (name in names(s$own_draws)) {
    errors <- apply(s$own_draws[[name]], 2, stats::sd, na.rm = TRUE)
    put_calibrated(s, name, seq_along(errors), errors, "R, on the replicates")
  }
}

check_ranks <- function(s) {
  result <- told(run("sobolrank", NULL, as_frame(s$X)), s$y)
  put("S", s$free, "original", first_column(result$S)[s$free])
}

check_kin_of_neighbours <- function(s) {
  X <- as_frame(s$X, s$factors)
  result <- if (s$name == "pme_knn") {
    with_options(s, function(X) s$y, X)
  } else {
    told(with_options(s, NULL, X, U = s$U), s$y)
  }
  values <- c(as.matrix(result[[s$tables]]))
  put(s$tables, seq_along(values), "original", values)
}

# Each sample is all the rows or a subsample, with those subsets in which no tie decides.
check_neighbours <- function(s) {
  for (b in seq_along(s$samples)) {
    own <- s$samples[[b]]
    X <- as_frame(s$X, s$factors)[own$rows, , drop = FALSE]
    indices <- function(U, table) {
      first_column(with_options(s, function(X) s$y[own$rows], X, U = U)[[table]])
    }
    closed <- if (length(own$sure)) indices(unname(own$sure), "Sobol")
    if (b == 1) put("VE", own$labels, "", closed[seq_along(own$labels)])
    values <- switch(own$whole,
      none = NULL, subsets = closed, order = indices(s$U, "Sobol"), all = indices(NULL, "Shap"),
      permutations = do.call(run, c(s$options[names(s$options) != "rescale"], list(
        name = "calc.shapknn", X = X, y = s$y[own$rows], perms = s$perms, d = ncol(X),
        indices = c(0, unname(s$indices)), comb_weights = s$w, parl = NULL, clus = NULL,
        boot = FALSE, n.perm = s$n_perm
      )))$Shap
    )
    column <- if (b == 1) "original" else replicate_column(s, b - 1)
    put(s$tables, seq_along(values), column, values)
  }
}

check_subsets <- function(s) {
  values <- with_options(s, s$X, s$y)$shapley
  put("shapley", seq_along(values), "original", values)
}

# R breaks ties by the order of the rows, so it is given samples whose ties are already broken.
check_ties <- function(s) {
  estimates <- sapply(s$untied, function(own) {
    closed <- vapply(own$columns, function(columns) {
      # R wants two columns at least, and n.limit = 0 asks for its k-d tree.
      X <- cbind(own$X[, columns], seq_len(nrow(own$X)))
      run("shapleysobol_knn", function(X) s$y, X, U = list(seq_along(columns)), method = s$method,
          n.knn = s$neighbours, n.limit = 0, noise = TRUE)$Sobol[1]
    }, 0)
    closed <- c(0, 1, closed)[own$which]
    (s$offset + s$weights %*% closed) / if (s$is_divided) closed[length(closed)] else 1
  })
  rows <- which(s$allowed <= 0.25) # a wider tolerance would check nothing
  put(s$tables, rows, "original", rowMeans(rbind(estimates))[rows], s$allowed[rows],
      "R's estimate, in distribution", 1.5 * s$allowed[rows])
}

check_blocks <- function(s) {
  values <- first_column(do.call(run, c(s$name, s$options))$Shapley)
  put("Shapley", seq_along(values), "original", values)
}

check_values <- function(s) {
  values <- do.call(run, c(s$name, s$options))
  put(s$tables, seq_along(values), "", values)
}

check_stored <- function(s) {
  for (own in s$stored) put(own$table, own$row, own$column, own$R, own$tolerance, own$check)
}

# Kriging.

dice_kriging <- function(model) {
  options <- list(stats::reformulate(unlist(model$terms)), as_frame(model$design), model$response)
  do.call(DiceKriging::km, c(options, model$options))
}

# DiceKriging is given the ranges and the variance. The unit is the response's standard deviation.
check_kriging <- function(s) {
  model <- dice_kriging(s$model)
  found <- DiceKriging::predict(model, s$probes, "UK", cov.compute = TRUE, checkNames = FALSE)
  squares <- mean((model@y - mean(model@y))^2)
  points <- seq_len(nrow(s$probes))
  cov <- (found$cov - s$jitter * diag(length(points))) / squares
  put_rounded("km", points, "mean", (found$mean - mean(model@y)) / sqrt(squares))
  put_rounded("km", points, "variance", diag(cov))
  put_rounded("km", points, "covariance with the next", cov[cbind(points, c(points[-1], 1))])
  if (is.null(s$model$options$noise.var)) {
    left_out <- DiceKriging::leaveOneOut.km(model, "UK", trend.reestim = TRUE)$mean
    put_rounded("km", 0, "Q2", 1 - mean((model@y - left_out)^2) / squares)
  }
}

check_paths <- function(s) {
  estimates <- if (is.null(s$perms)) rosenblatt_tables else permutation_tables
  for (b in seq_along(s$paths)) {
    own <- s$paths[[b]]
    tables <- do.call(estimates, c(list(s), own))
    for (name in s$tables) {
      values <- first_column(tables[[name]])
      put_rounded(name, s$free, replicate_column(s, b), values, tolerance_of(s))
    }
  }
  for (name in s$tables) {
    draws <- array(s$by_path[[name]], c(s$nboot, nrow(s$by_path[[name]]) / s$nboot, s$rows))
    for (i in seq_len(s$rows)) {
      own <- matrix(draws[, , i], s$nboot)
      parts <- c(mean(own[1, ]), mean(apply(own, 1, stats::var)), mean(apply(own, 2, stats::var)))
      put(name, rep(i, 3), c("original", "varPG", "varMC"), parts)
    }
  }
}

# R draws other paths. They keep too close to their mean, so its standard error is compared only
# where the paths add little to it.
check_other_paths <- function(s) {
  result <- run("sobolGP", dice_kriging(s$model), s$type, s$method, as_frame(s$X1), as_frame(s$X2),
                nsim = s$nsim, nboot = s$nboot)
  for (name in s$tables) {
    theirs <- lapply(result[[name]][c("mean", "var")], c)
    ours <- s$moments[[name]]
    error <- sqrt((ours$var + theirs$var) / if (s$nboot > 1) s$nboot else s$nsim)
    by_chance <- "R's estimate, in distribution"
    allowed <- ERRORS * error + 2 * sqrt(ours$varPG) + ROUNDED
    put(name, s$where, "original", theirs$mean, allowed, by_chance, allowed + 2 * error)
    spread <- sqrt(theirs$var)[sampled <- ours$varPG < 0.1 * ours$var]
    put(name, s$where[sampled], "std. error", spread, spread * expm1(ERRORS / sqrt(s$nboot)),
        by_chance)
  }
}
