# Scripts as people write them for sensitivity. Each runs with whichever package is attached, and
# returns what the two must agree on.

G <- function(n = 2000) data.frame(a = stats::runif(n), b = stats::runif(n))
additive <- function(X) X$a + 2 * X$b

seeded <- function(habit) {
  set.seed(1)
  habit()
}

# The indices, and the design's types with some rows of each block.
typed <- function(draw, model, estimator = soboljansen) {
  x <- estimator(model, draw(), draw())
  rows <- round(seq(1, nrow(x$X), length.out = 9))
  list(S = x$S, T = x$T, class = class(x$X), X = lapply(x$X, `[`, rows))
}

waiting <- function(estimator = soboljansen, ...) estimator(NULL, G(300), G(300), ...)

two_outputs <- function(X) cbind(X$a + X$b^2, X$a * X$b)
two_slices <- function(X) array(c(two_outputs(X), exp(X$a), X$a - 3 * X$b), c(nrow(X), 2, 2))

habits <- list(
  logical = function() {
    typed(function() transform(G(), on = b > 0.5, b = NULL), function(X) {
      y <- X$a
      y[X$on] <- y[X$on] + 1
      y
    })
  },
  factor_as_index = function() {
    draw <- function() transform(G(), b = factor(ifelse(b > 0.5, 20, 10)))
    typed(draw, function(X) X$a + c(0, 1)[X$b])
  },
  other_types = function() {
    draw <- function() {
      pick <- function(values) sample(values, 300, replace = TRUE)
      data.frame(soil = pick(factor(c("sand", "clay"), c("sand", "loam", "clay"))),
                 site = pick(c("north", "south")), day = pick(as.Date("2020-01-01") + 0:9),
                 count = pick(1:4), grade = pick(ordered(c("low", "high"), c("low", "high"))))
    }
    model <- function(X) {
      as.integer(X$soil) + (X$site == "north") + as.numeric(format(X$day, "%d")) / 5 - X$count -
        (X$grade > "low")
    }
    lapply(c(sobol2002, sobol2007, soboljansen, sobolmartinez), typed, draw = draw, model = model)
  },
  tibble = function() typed(function() tibble::as_tibble(G(300)), additive),
  new_sample = function() {
    x <- shapleysobol_knn(NULL, G(500))
    x$X <- G(500)
    tell(x, x$X$a)
    x$Shap
  },
  new_interval = function() {
    x <- waiting()
    x$conf <- 0.8
    x$nboot <- 50
    tell(x, additive(x$X))
    x[c("S", "T")]
  },
  new_neighbours = function() {
    x <- shapleysobol_knn(NULL, G(300))
    x$n.knn <- 7
    tell(x, additive(x$X))
    x$Shap
  },
  new_names = function() {
    x <- waiting()
    y <- additive(x$X)
    colnames(x$X1) <- colnames(x$X2) <- colnames(x$X) <- c("depth", "width")
    tell(x, y)
    x[c("S", "T")]
  },
  dropped_rows = function() {
    x <- waiting()
    y <- additive(x$X)
    kept <- !seq_len(300) %in% c(4, 77)
    x$X1 <- x$X1[kept, ]
    x$X2 <- x$X2[kept, ]
    tell(x, y[rep(kept, 4)])
    x[c("S", "T")]
  },
  boot_object = function() {
    x <- waiting(nboot = 50)
    tell(x, additive(x$X), return.var = "S.boot")
    list(class(x$S.boot), unname(x$S.boot$t0), x$S.boot$t[1:5, ],
         boot::boot.ci(x$S.boot, type = "norm", index = 2)$normal[2:3])
  },
  stream_after_neighbours = function() c(shapleysobol_knn(additive, G(200))$Shap, stats::runif(1)),
  stream_after_subsets = function() {
    X <- cbind(G(200), c = stats::runif(200))
    c(shapleySubsetMc(as.matrix(X), additive(X))$shapley, stats::runif(1))
  },
  slices = function() {
    lapply(c(soboljansen, sobolmartinez), function(f) f(two_slices, G(300), G(300))[c("S", "T")])
  },
  columns = function() {
    old <- options(pyshapley.shapes = "sensitivity")
    on.exit(options(old))
    lapply(c(soboljansen, sobolmartinez), function(f) f(two_outputs, G(300), G(300))[c("S", "T")])
  },
  missing_responses = function() {
    x <- waiting(sobolmartinez)
    y <- replace(additive(x$X), c(3, 350, 700, 1100), NA)
    suppressWarnings(tell(x, y))
    x[c("S", "T")]
  },
  other_column_names = function() {
    X2 <- stats::setNames(G(300), c("a", "b2"))
    x <- suppressWarnings(sobol2007(NULL, as.matrix(G(300)), as.matrix(X2)))
    tell(x, x$X[, 1] - x$X[, 2])
    x[c("S", "T")]
  },
  loop = function() soboljansen(function(x) x[[1]] + 2 * x[[2]], G(50), G(50), loop = TRUE)$T,
  one_column_draw = function() {
    set_given <- function(n, Sj, Sjc, xjc) {
      draws <- matrix(stats::runif(n * length(Sj)), n)
      if (n == 1) t(draws) else draws
    }
    shapleyPermRand(ishigami.fun, uniform_all, set_given, 3, 100, m = 40)$Shapley
  }
)
