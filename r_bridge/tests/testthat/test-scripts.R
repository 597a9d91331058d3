# Habits of public scripts for sensitivity, rewritten small. Each takes the package as `s`, and must
# give the same numbers with either.

uniform <- function(n, d) data.frame(matrix(stats::runif(n * d), n))
waves <- function(X) sin(6 * X[, 1]) + X[, 2] * X[, 3]

scripts <- list(
  "a design that is rescaled as a data frame" = function(s) {
    x <- s$sobolSalt(model = NULL, uniform(60, 3), uniform(60, 3), nboot = 20)
    plan <- data.frame(x$X)
    plan$X1 <- 120 + 20 * plan$X1
    s$tell(x, plan$X1 * plan$X2)
    list(x$S, x$T)
  },
  "names that are put on the design afterwards" = function(s) {
    kept <- c("X3", "X1", "X2")
    x <- s$sobolSalt(NULL, uniform(60, 4)[kept], uniform(60, 4)[kept], scheme = "B", nboot = 20)
    colnames(x$X) <- kept
    s$tell(x, x$X[, "X1"] * x$X[, "X3"] + x$X[, "X2"])
    list(x$S, x$S2)
  },
  "a copy of the design, filled a column at a time" = function(s) {
    x <- s$sobolSalt(model = NULL, uniform(50, 3), uniform(50, 3), scheme = "A", nboot = 0)
    scaled <- x$X
    for (j in 1:3) scaled[, j] <- stats::qlnorm(x$X[, j], 0, j / 4)
    s$tell(x, scaled %*% 1:3)
    list(x$S, x$T, scaled)
  },
  "one design, told a column of outputs at a time" = function(s) {
    x <- s$sobolSalt(model = NULL, uniform(50, 3), uniform(50, 3), scheme = "A", nboot = 20)
    y <- cbind(waves(x$X), rowSums(x$X))
    early <- late <- x
    s$tell(x = early, y = y[, 1])
    s$tell(x = late, y = y[, 2])
    list(early$T, late$T)
  },
  "the result of tell, assigned" = function(s) {
    x <- s$sobolSalt(model = NULL, X1 = uniform(50, 3), X2 = uniform(50, 3), scheme = "A")
    x <- s$tell(x, apply(as.matrix(x$X), 1, function(row) prod(unname(row))) / 1000)
    x$S$original
  },
  "a misspelt argument" = function(s) {
    x <- s$sobolSalt(model = NULL, X1 = uniform(50, 3), X2 = uniform(50, 3), schema = "B")
    s$tell(x, waves(x$X))
    list(nrow(x$X), x$T)
  },
  "a model applied to the rows of a data frame" = function(s) {
    by_row <- function(sample) apply(sample, 1, function(p) p[["X1"]] / (1 + p[["X2"]]))
    x <- s$sobolmartinez(model = by_row, X1 = uniform(80, 3), X2 = uniform(80, 3), nboot = 20)
    list(x$S, x$T)
  },
  "squared slopes, then indices, from named matrices" = function(s) {
    draw <- function() as.matrix(uniform(80, 3))
    X <- draw()
    list(s$src(X, waves(X))$SRC^2,
         s$sobol2002(model = waves, X1 = draw(), X2 = draw(), nboot = 9)$S)
  },
  "rank correlations of a logical outcome" = function(s) {
    X <- uniform(80, 3)
    table <- s$pcc(X = X, y = as.numeric(waves(X) > 0.3), rank = TRUE, nboot = 20)$PRCC
    list(table$original, table$`min. c.i.`)
  },
  "slopes of the runs that finished" = function(s) {
    X <- uniform(80, 3)
    y <- replace(waves(X), c(4, 17), NA)
    s$src(X = X[!is.na(y), ], y = y[!is.na(y)], nboot = 20, rank = TRUE)$SRRC
  }
)

for (name in names(scripts)) {
  test_that(paste("the same numbers come from", name), {
    old <- options(pyshapley.sound = FALSE)
    on.exit(options(old))
    skip_without("sensitivity", "boot")
    with_package <- function(package) {
      set.seed(1)
      unname(unlist(suppressWarnings(scripts[[name]](asNamespace(package)))))
    }
    expect_equal(with_package("pyshapley"), with_package("sensitivity"))
  })
}
