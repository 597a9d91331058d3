# Standard errors allowed between an estimate and the truth.
z <- 4.5

skip_without <- function(...) {
  for (name in c(...)) {
    if (!requireNamespace(name, quietly = TRUE)) {
      reason <- paste("the R package", name, "is not installed")
      if (!Sys.getenv("PYSHAPLEY_REQUIRE_R") %in% c("", "debian")) stop(reason)
      testthat::skip(reason)
    }
  }
}

expect_near_truth <- function(table, truth) {
  allowed <- pmin(z * table$`std. error`, 0.06)
  testthat::expect_lt(max(abs(table$original - truth) - allowed), 1e-6)
}

# A killed process takes a moment to go. One that is not yet reaped has no command line.
expect_ended <- function(pids) {
  is_running <- function(pid) {
    status <- file.path("/proc", pid, "cmdline")
    tryCatch(length(suppressWarnings(readBin(status, "raw"))) > 0, error = function(gone) FALSE)
  }
  for (look in 1:200) if (any(sapply(pids, is_running))) Sys.sleep(0.1) else break
  testthat::expect_false(any(sapply(pids, is_running)))
}

uniform_all <- function(n) matrix(stats::runif(3 * n, -pi, pi), n)
uniform_set <- function(n, Sj, Sjc, xjc) matrix(stats::runif(n * length(Sj), -pi, pi), n)

# The paper's linear case: standard deviations 1, 1 and 2, and 0.9 between the last two inputs.
linear_cov <- matrix(c(1, 0, 0, 0, 1, 1.8, 0, 1.8, 4), 3)
linear_law <- function() pyshapley::inputs_gaussian(c(a = 0, b = 0, c = 0), linear_cov)
linear_shapley <- c(0.10416667, 0.41822917, 0.47760417)

# The Ishigami examples of sensitivity's help pages, run with the functions of `package`.
ishigami_examples <- function(package) {
  run <- function(name, ...) {
    set.seed(2026)
    model <- getExportedValue(package, "ishigami.fun")
    x <- getExportedValue(package, name)(
      model = model, Xall = uniform_all, Xset = uniform_set, d = 3, Nv = 1e4, Ni = 3, ...
    )
    weighted <- function(values) colSums(values * sin(seq_len(nrow(values))))
    c(
      x[c("Shapley", "SobolS", "SobolT", "E", "V")],
      list(X = weighted(x$X), perms = weighted(x$perms), next_draw = stats::runif(1))
    )
  }
  list(exact = run("shapleyPermEx", No = 1e3), random = run("shapleyPermRand", m = 1e4, No = 1))
}

# Runs `code` in a new R process, with this one's libraries, and returns what it printed.
in_new_process <- function(code) {
  script <- tempfile(fileext = ".R")
  writeLines(deparse(code), script)
  libraries <- paste0("R_LIBS=", shQuote(paste(.libPaths(), collapse = .Platform$path.sep)))
  rscript <- file.path(R.home("bin"), "Rscript")
  system2(rscript, shQuote(script), stdout = TRUE, stderr = TRUE, env = c(libraries, "R_TESTS="))
}
