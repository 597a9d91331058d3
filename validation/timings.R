# Times R's side of a benchmark, and prints a name and seconds on each line.
# Usage: Rscript validation/timings.R SECTION
invisible(suppressMessages(loadNamespace("sensitivity")))
set.seed(1)

report <- function(name, code, repeats = 1) {
  work <- substitute(code)
  frame <- parent.frame()
  once <- function(i) {
    start <- Sys.time()
    eval(work, frame)
    as.numeric(Sys.time() - start, units = "secs")
  }
  cat(name, min(vapply(seq_len(repeats), once, 0)), "\n")
}

# The two models and input laws of sensitivity's help page on shapleyPermEx.
sigma <- matrix(c(1, 0, 0, 0, 1, 1.8, 0, 1.8, 4), 3)
linear <- list(
  model = function(X) apply(X, 1, sum),
  Xall = function(n) mvtnorm::rmvnorm(n, sigma = sigma),
  Xset = function(n, Sj, Sjc, xjc) {
    if (!is.null(Sjc)) return(condMVNorm::rcmvnorm(n, numeric(3), sigma, Sj, Sjc, xjc))
    if (length(Sj) > 1) mvtnorm::rmvnorm(n, sigma = sigma[Sj, Sj]) else rnorm(n, 0, sigma[Sj, Sj]^0.5)
  }
)
ishigami <- list(
  model = sensitivity::ishigami.fun,
  Xall = function(n) matrix(runif(3 * n, -pi, pi), n),
  Xset = function(n, Sj, Sjc, xjc) matrix(runif(n * length(Sj), -pi, pi), n)
)

example <- function(package, case, name = "shapleyPermEx", Nv = 1e4, ...) {
  set.seed(1)
  getExportedValue(package, name)(
    model = case$model, Xall = case$Xall, Xset = case$Xset, d = 3, Nv = Nv, ...
  )
}

# The largest difference between the two packages on one example, with R's own intervals.
gap <- function(...) {
  pair <- list(example("pyshapley", ..., sound = FALSE), example("sensitivity", ...))
  fields <- c("X", "perms", "Shapley", "SobolS", "SobolT")
  max(abs(unlist(pair[[1]][fields]) - unlist(pair[[2]][fields])))
}

sections <- list(
  permutations = function() {
    report("linear", example("sensitivity", linear, No = 1e3))
    report("ishigami", example("sensitivity", ishigami, No = 1e3), 3)
  },
  linear_gaussian = function() {
    loadNamespace("igraph")
    dense <- 0.5^abs(outer(1:16, 1:16, "-"))
    report("dense", sensitivity::shapleyLinearGaussian(rep(1, 16), dense))
  },
  given_data = function() {
    X <- data.frame(matrix(rnorm(6e4), ncol = 6))
    report("knn", sensitivity::shapleysobol_knn(rowSums, X))
    small <- as.matrix(X[1:500, 1:4])
    report("subsets", sensitivity::shapleySubsetMc(small, rowSums(small)))
  },
  family = function() {
    X <- data.frame(matrix(rnorm(12000), 1000))
    y <- rowSums(X) + rnorm(1000)
    report("lmg", sensitivity::lmg(X, y, nboot = 20))
    report("pmvd", sensitivity::pmvd(X, y, nboot = 20))
    report("pme_knn", sensitivity::pme_knn(rowSums, data.frame(matrix(rnorm(40000), 5000))))
    draw <- function(n) data.frame(matrix(runif(3 * n, -pi, pi), n))
    design <- draw(100)
    fit <- DiceKriging::km(design = design, response = sensitivity::ishigami.fun(design),
                           control = list(trace = FALSE))
    report("sobolGP", sensitivity::sobolGP(fit, "UK", "sobol", draw(1000), draw(1000), nboot = 100))
  },
  from_r = function() {
    stopifnot(pyshapley::pyshapley_status()$ok)
    law <- function() pyshapley::inputs(
      list(list("norm"), list("norm"), list("norm", 0, 2)), corr = cov2cor(sigma)
    )
    by_law <- function(f) pyshapley::shapleyPermEx(f, distribution = law(), Nv = 1e4, No = 1e3)
    report("ours", by_law(rowSums), 7)
    report("theirs", example("sensitivity", modifyList(linear, list(model = rowSums)), No = 1e3))
    report("ours_apply", by_law(linear$model), 7)
    report("theirs_apply", example("sensitivity", linear, No = 1e3))
    X <- by_law(NULL)$X
    report("apply", linear$model(X), 7)
  },
  r_callbacks = function() {
    stopifnot(pyshapley::pyshapley_status()$ok)
    report("theirs_linear", example("sensitivity", linear, No = 1e3))
    report("ours_linear", example("pyshapley", linear, No = 1e3))
    report("theirs_small", example("sensitivity", ishigami, No = 1e3), 3)
    report("ours_small", example("pyshapley", ishigami, No = 1e3), 3)
    report("theirs_large", example("sensitivity", ishigami, No = 5e3))
    report("ours_large", example("pyshapley", ishigami, No = 5e3), 3)
    cat("gap", max(
      gap(case = ishigami, No = 1e3), gap(case = linear, No = 1e3),
      gap(case = ishigami, name = "shapleyPermRand", m = 1e4),
      gap(case = linear, name = "shapleyPermRand", Nv = 1e3, m = 1e3)
    ), "\n")
  }
)
invisible(sections[[commandArgs(trailingOnly = TRUE)]]())
