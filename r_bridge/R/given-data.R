#' Shapley effects from a table, with confidence intervals
#'
#' A learner and an input law are fitted to the table, and the estimate is corrected for their
#' error. It finds out whether the rows come in clusters or in time order, and prints what it found.
#'
#' @inheritParams shapleyEffects
#' @param X A data frame or a matrix of at least 20 rows, on any scales; or the path of a CSV file
#'   or a workbook. Factors and text are categories, unless they are dates or numbers. A column that
#'   only labels the rows is left out, with a warning.
#' @param y The responses, with a column per output, or the name of a column of `X`.
#' @param noise Whether `y` may have a part that no input explains. If it shows one, the effects sum
#'   to `explained`. With `FALSE` they sum to 1.
#' @param weights How much of the population each row stands for, as in a survey; or the name of
#'   the column that holds them, which is then no input.
#' @param clusters The cluster of each row, or the name of the column that holds them, which is then
#'   no input. Rows of one cluster may depend on each other. Several names, or a data frame of
#'   several columns, mean crossed clusters. By default, rows that share a draw of some columns are
#'   found; `FALSE` takes them as independent.
#' @param serial Whether the rows are in time order, and near ones depend on each other. By
#'   default the table decides.
#' @param failed The values of `y` that mark a failed run, such as -9999, whose row then lacks `y`;
#'   `numeric()` if none does.
#' @param missing `"keep"` takes being absent as one more value of an input. `"drop"` leaves out the
#'   rows that lack one. Rows that lack `y` are always left out.
#' @param distribution The known law from which the rows were drawn, as from [inputs()]. The result
#'   is then a study like that of [shapleyEffects()].
#' @param decimal The decimal mark of a file, `"."` or `","`, if its numbers do not show it.
#' @param data With a formula for `X`, such as `y ~ a + log(b)` or `y ~ .`, its data frame, which
#'   can also come second. Each variable of the formula is one input, and an `offset()` is
#'   subtracted from the response.
#' @return A list with the tables `Shapley`, `SobolS` and `SobolT`; `explained`, the cross-validated
#'   share of the variance that all inputs explain; and any `doubts`.
#' @examplesIf pyshapley_status()$ok
#' shapleyData(ChickWeight, "weight", clusters = "Chick")
#' @export
shapleyData <- function(X, y, groups = NULL, noise = TRUE, conf = 0.95, rng = NULL,
                        weights = NULL, clusters = NULL, serial = NULL, missing = "keep",
                        data = NULL, failed = NULL, decimal = NULL, distribution = NULL) {
  rng <- seed(rng)
  if (inherits(X, "formula")) {
    sample <- table_of_formula(X, data_of(y, data), weights, clusters)
    list2env(sample[c("X", "y", "weights", "clusters")], environment())
    if (length(sample$groups)) groups <- c(groups, sample$groups)
  }
  if (is.data.frame(X)) X <- with_ordered_columns(X)
  y <- table_response(in_order_of(X, y))
  if (is.numeric(weights)) weights <- as.vector(weights)
  are_labels <- length(clusters) > 0 && !isFALSE(clusters) && !names_columns(clusters, X)
  if (are_labels) clusters <- cluster_numbers(clusters)
  arguments <- mget(setdiff(names(formals()), "data"))
  base <- list(call = match.call())
  if (!is.null(distribution)) {
    base$distribution <- as_inputs(distribution)
    arguments$distribution <- base$distribution$spec
  }
  as_study(python_function("shapleyData", arguments), base)
}

# Labels travel as a table, since a single text is the name of a column.
table_response <- function(y) {
  y <- shaped_runs(as_days(y))
  if (is.factor(y) || length(y) > 1 && is.character(y)) return(data.frame(y = y))
  if (is.numeric(y) && is.null(dim(y))) unname(y) else y
}

# No table has as few rows as there may be names, and a file's rows are not known here.
names_columns <- function(given, X) {
  is.character(unlist(given)) && length(unlist(given)) < max(NROW(X), 5)
}

# Columns that hold the weights or the clusters are no inputs, even under a dot.
table_of_formula <- function(formula, data, weights, clusters) {
  about_rows <- list(weights = weights, clusters = clusters)
  for (name in names(Filter(function(given) names_columns(given, data), about_rows))) {
    columns <- unlist(about_rows[[name]])
    if (!all(columns %in% names(data))) fail("`", name, "` names no column of the data.")
    about_rows[[name]] <- if (length(columns) == 1) data[[columns]] else data[columns]
    data <- data[setdiff(names(data), setdiff(columns, all.vars(formula)))]
  }
  c(formula_sample(formula, data), about_rows)
}

# Dates and durations become numbers, and ordered factors are marked to keep their order in Python.
# Text is marked too, since whole numbers are labels only in a factor.
with_ordered_columns <- function(table) {
  table <- as.data.frame(table)
  table[] <- lapply(table, function(x) {
    if (is.character(x)) return(structure(x, stays_text = TRUE))
    if (is.ordered(x)) structure(x, keeps_order = TRUE) else as_days(x)
  })
  table
}

# Dates as days since 1970, and durations as days. Anything else stays as it is.
as_days <- function(x) {
  if (inherits(x, "difftime")) return(as.numeric(x, units = "days"))
  if (inherits(x, "POSIXt")) return(as.numeric(as.POSIXct(x)) / 86400)
  if (inherits(x, "Date")) as.numeric(x) else x
}

# A matrix with a column for each grouping, which numbers the clusters whatever their labels are.
cluster_numbers <- function(clusters) {
  groupings <- if (is.matrix(clusters)) as.data.frame(clusters) else clusters
  if (!is.list(groupings) || inherits(groupings, "POSIXlt")) groupings <- list(groupings)
  unname(sapply(groupings, function(x) as.integer(factor(x))))
}

#' Shapley effects from a sample, by nearest neighbours
#'
#' The nearest-neighbour functions of `sensitivity`. Ties among neighbours are broken at random.
#' The estimates are biased when there are many inputs for the rows at hand.
#'
#' @inheritParams shapleyPermEx
#' @param X,Y The inputs, as a matrix or a data frame that may hold factors; and the responses.
#' @param method `"knn"`, or `"rank"` for the next row on a short tour of the sample.
#' @param n.knn,Ni Neighbours of a row, itself included.
#' @param n.limit,discrete Accepted for compatibility; neighbours are always exact, and ties random.
#' @param U `NULL` for Shapley effects; 1 for first-order and 0 for total indices; a list of
#'   subsets, or a 0/1 matrix with one in each row, for closed indices.
#' @param n.perm Random permutations to use instead of all subsets.
#' @param noise Whether the output is noisy.
#' @param rescale Whether to whiten the numeric inputs and replace them by their ranks.
#' @param nboot,boot.level,conf Random splits of the sample; the share of the rows in the
#'   subsamples that stand for them without `sound`; and the level of the intervals.
#' @param parl Threads; by default one per core.
#' @param max.subsets More subsets than this are refused.
#' @param Ntot About how many neighbour searches to make; by default one per row and subset.
#' @param cat,weight The categorical inputs, and the squared distance between two levels of each.
#' @param x A result of `shapleysobol_knn()`.
#' @return `shapleysobol_knn()`: a list with `Shap` or `Sobol`, `conf_int`, `VE` and `indices`.
#'   `extract()`: a list with the first-order `Sobol` and the total `Sobol.tot`.
#'   `shapleySubsetMc()`: a list with `shapley`, `cost` and `names`.
#' @examplesIf pyshapley_status()$ok
#' X <- data.frame(a = rnorm(500), b = rnorm(500), soil = gl(2, 250))
#' y <- X$a + 2 * (X$soil == "1")
#' x <- shapleysobol_knn(X = X)
#' tell(x, y)
#' extract(x)
#' shapleySubsetMc(X, y)$shapley
#' @export
shapleysobol_knn <- function(model = NULL, X = NULL, method = "knn", n.knn = 2, n.limit = 2000,
                             U = NULL, n.perm = NULL, noise = FALSE, rescale = FALSE, nboot = NULL,
                             boot.level = 0.8, conf = 0.95, parl = NULL, ..., rng = NULL,
                             max.subsets = 32768, sound = getOption("pyshapley.sound", TRUE)) {
  arguments <- mget(setdiff(names(formals()), c("model", "...")))
  runner <- as_runner(model, list(...), mirrored = TRUE, sound = arguments$sound)
  sample_study("shapleysobol_knn", arguments, runner, shown_call())
}

# A study of the user's own sample, which it keeps as it was given.
sample_study <- function(name, arguments, runner, call) {
  force(runner)
  if (is.list(arguments[["U"]])) arguments$U <- unname(arguments$U)
  x <- as_study(python_function(name, arguments), list(call = call))
  X <- arguments$X
  x$X <- named_columns(if (is.null(dim(X))) as.matrix(X) else X, x$colnames)
  if (name == "sobolrank" && is.data.frame(X) && is_plain(X)) x$X <- with_named_columns(x$X)
  if (name == "sobolshap_knn") x$X <- as.data.frame(x$X)
  finished(drawing_late(x, arguments$rng), for_sample(runner, X, x$X))
}

#' @rdname shapleysobol_knn
#' @export
shapleySubsetMc <- function(X, Y, Ntot = NULL, Ni = 3, cat = NULL, weight = NULL, discrete = NULL,
                            noise = FALSE, rng = NULL, max.subsets = 32768,
                            sound = getOption("pyshapley.sound", TRUE)) {
  if (names_a_column(X, Y, "Y")) {
    sample <- as_frame(X)
    X <- sample[names(sample) != Y]
    Y <- sample[[Y]]
  }
  view <- python_function("shapleySubsetMc", mget(setdiff(names(formals()), "Y")))
  x <- drawing_late(as_study(view, list(call = match.call())), rng)
  told(x, in_order_of(X, Y), source = "Y")
}

# Whether the responses `y`, given as the argument `name`, are a column of `X`. Text that is not
# must be the path of a file.
names_a_column <- function(X, y, name) {
  if (!is.character(y) || length(y) != 1) return(FALSE)
  if (!y %in% colnames(X) && !file.exists(y)) {
    fail("`", name, "` is '", y, "', which names no file and no column of the sample.")
  }
  y %in% colnames(X)
}

# The next two draw what sensitivity would, in its order, and nothing more.
neighbour_draws <- function(x, nboot) {
  draws <- list()
  if (!is.null(x[["n.perm"]])) draws$perms <- replicate(x$n.perm, sample.int(ncol(x$X)), FALSE)
  size <- round(nrow(x$X) * x$boot.level)
  if (nboot) draws$resamples <- subsamples(nboot, nrow(x$X), size)
  c(draws, list(seed = seed_aside()))
}

subsamples <- function(count, n, size) replicate(count, sample.int(n, size), FALSE)

subset_draws <- function(x, sizes) {
  if (is.null(x[["Ntot"]])) { # it shuffles the rows for each subset, to no effect on the result
    for (subset in seq_len(2^ncol(x$X) - 2 + x$noise)) sample.int(nrow(x$X))
    return(list(seed = seed_aside()))
  }
  rows <- function(code) sample.int(nrow(x$X), sizes[1 + sum(intToBits(code) == 1)])
  proper <- lapply(seq_len(2^ncol(x$X) - 2), rows)
  list(resamples = c(list(if (x$noise) rows(0) else 1), proper), seed = seed_aside())
}

#' @rdname shapleysobol_knn
#' @export
extract <- function(x, ...) UseMethod("extract")

#' @export
#' @rawNamespace S3method(sensitivity::extract, pyshapley_study)
extract.pyshapley_study <- function(x, ..., sound = NULL) {
  if (...length()) fail("`extract` takes a study and `sound`, and nothing else.")
  if (is.null(x[["Shap"]])) fail("`extract` needs Shapley effects from shapleysobol_knn().")
  tables <- lapply(python_method(x, "extract", sound = sound, .results = TRUE), as.matrix)
  if (inherits(x, "sobolshap_knn")) return(lapply(tables, by_output, x$outputs))
  list(
    Sobol = named_columns(tables$Sobol, "Sobol"),
    Sobol.tot = named_columns(tables$Sobol_tot, "Total Sobol")
  )
}

#' @export
extract.default <- function(x, ...) sensitivity_function("extract", x)(x, ...)
