# Seeded calls of the regressions and their kin, by the functions of `package`.
family_examples <- function(package) {
  set.seed(1)
  draw <- function() data.frame(a = stats::rnorm(80), b = stats::rnorm(80), c = stats::rnorm(80))
  X <- draw()
  X$c <- X$c + X$a
  X2 <- draw()
  f <- function(X) X[, 1] + X[, 2] * X[, 3]
  y <- f(X) + X$b + stats::rnorm(80)
  mixed <- cbind(X, soil = gl(4, 20))
  run <- function(name, fields, ...) {
    set.seed(2)
    utils::capture.output(x <- suppressWarnings(getExportedValue(package, name)(...)))
    lapply(unclass(x)[fields], function(own) unname(unlist(own)))
  }
  subsets <- c("R2s", "indices")
  list(
    lmg = run("lmg", c("lmg", "conf_int", subsets, "w"), X, y, nboot = 50),
    lmg_factor = run("lmg", "lmg", mixed, y),
    pmvd = run("pmvd", c("pmvd", "P", subsets), X, y),
    pmvd_boot = run("pmvd", "conf_int", X, y, nboot = 50),
    johnson = run("johnson", "johnson", X, y, rank = TRUE, nboot = 50),
    src = run("src", "SRC", X, y, nboot = 50),
    pcc = run("pcc", "SPRCC", X, y, rank = TRUE, semi = TRUE, nboot = 50),
    pme_knn = run("pme_knn", c("PME", "VE", "indices"), f, X),
    sobolshap_knn = run("sobolshap_knn", c("S", "Shap", "U"), f, X),
    sobolrank = run("sobolrank", "S", f, X),
    sobol = run("sobol", c("V", "D", "S"), f, X, X2, order = 2, nboot = 50),
    listed = run("sobol", "V", f, X, X2, order = list(1, 2:3)),
    sobolSalt = run("sobolSalt", c("V", "S", "T", "S2"), f, X, X2, "B", nboot = 50),
    blocks = run("shapleyBlockEstimationX", c("label", "S_B", "Shapley"), as.matrix(X), y)
  )
}
