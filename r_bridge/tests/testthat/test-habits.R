as_in_sensitivity <- options(pyshapley.sound = FALSE)

recorded <- dget(test_path("fixtures", "habits.txt"))

for (name in names(habits)) {
  test_that(paste("this habit gives what sensitivity 1.31.0 gave:", name), {
    skip_without(if (name == "tibble") "tibble", if (name == "boot_object") "boot")
    expect_equal(seeded(habits[[name]]), recorded[[name]], tolerance = 1e-9)
  })
}

drawn <- function(code) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  force(code)
  grDevices::recordPlot()[[1]]
}

test_that("an edited table is what is printed, plotted, converted and saved", {
  set.seed(1)
  x <- soboljansen(additive, G(300), G(300))
  x$S[, 1] <- c(0.9125, 0.1125)
  expect_output(print(x), "a +0.9125")
  expect_equal(as.data.frame(x)$original[1:2], c(0.9125, 0.1125))
  expect_true(0.9125 %in% rapply(lapply(drawn(plot(x)), function(step) as.list(step[[2]])), c,
                                 "numeric", how = "unlist"))
  save_study(x, path <- tempfile())
  expect_equal(load_study(path)$S, x$S)
  skip_without("ggplot2")
  expect_equal(ggplot2::ggplot(x)$data$original[1:2], c(0.9125, 0.1125))
})

test_that("an edit that cannot be used is refused by name, and the study is kept", {
  set.seed(1)
  x <- sobolrt(NULL, linear_law(), N = 50)
  x$N <- 60
  expect_error(tell(x, rowSums(x$X)), "`N` was edited")
  x$N <- 50
  x$conf <- 2
  expect_error(tell(x, rowSums(x$X)), "`conf`")
  x$conf <- 0.5
  tell(x, rowSums(x$X))
  expect_equal(x$conf, 0.5)
})

test_that("tell() uses a setting that it is given, or refuses it", {
  told <- seeded(function() tell(x <- waiting(), additive(x$X), nboot = 50, conf = 0.8))
  expect_equal(told[c("S", "T")], recorded$new_interval, tolerance = 1e-9)
  x <- waiting()
  expect_error(tell(x, additive(x$X), nbot = 50), "`nbot`")
  expect_warning(tell(x, additive(x$X), return.var = "S.boot"), "'S.boot'")
})

test_that("one column and slice of a response is plotted", {
  x <- seeded(function() soboljansen(two_slices, G(300), G(300)))
  expect_no_warning(drawn(plot(x, y_col = 2, y_dim3 = 1)))
  expect_error(drawn(plot(x, y_col = 3)), "`y_col`")
  skip_without("ggplot2")
  wanted <- recorded$slices[[1]]
  expect_equal(ggplot2::ggplot(x, y_col = 1, y_dim3 = 2)$data$original,
               unname(c(wanted$S[, 1, 2], wanted$T[, 1, 2])))
})

test_that("a column of a stacked table, taken by position, warns once", {
  session$told_of_stacking <- NULL
  x <- soboljansen(two_outputs, G(100), G(100), nboot = 50)
  expect_no_warning(x$S[, "bias"])
  expect_warning(bias <- x$S[, 2], "pyshapley.shapes")
  expect_equal(bias, x$S$bias)
  expect_no_warning(x$S[, 2])
})

test_that("sobolmartinez says how many responses it left out, and the others refuse them", {
  x <- waiting(sobolmartinez)
  y <- replace(additive(x$X), c(3, 350, 700), NA)
  expect_warning(tell(x, y), "3 ")
  expect_error(tell(waiting(), y), "3")
})

test_that("what is added to a plot is not clipped away", {
  x <- seeded(function() soboljansen(additive, G(300), G(300)))
  ink <- function(add) {
    grDevices::bmp(path <- tempfile())
    plot(x)
    if (add) graphics::abline(h = 0.6)
    grDevices::dev.off()
    readBin(path, "raw", file.size(path))
  }
  skip_if_not(capabilities("cairo"), "this R draws no bitmaps")
  expect_gt(sum(ink(TRUE) != ink(FALSE)), 200)
})

test_that("km() with a formula is DiceKriging's", {
  skip_without("DiceKriging")
  X <- seeded(function() G(15))
  fit <- function(f) seeded(function() f(~1, X, sin(5 * X$a) + X$b, control = list(trace = FALSE)))
  expect_equal(fit(km)@covariance, fit(DiceKriging::km)@covariance)
})

test_that("a study of sensitivity's is continued, told or not, live or from a file", {
  skip_without("sensitivity", "gtools")
  set.seed(1)
  studies <- list(
    S = sensitivity::soboljansen(NULL, G(200), G(200)),
    S = sensitivity::sobolEff(NULL, G(200), G(200)),
    Shap = sensitivity::shapleysobol_knn(NULL, G(200), n.knn = 4),
    Shapley = sensitivity::shapleyPermEx(NULL, uniform_all, uniform_set, 3, 200, 20),
    Shapley = sensitivity::shapleyPermRand(NULL, uniform_all, uniform_set, 3, 200, 90)
  )
  for (k in seq_along(studies)) {
    theirs <- studies[[k]]
    ours <- as_pyshapley(theirs)
    y <- theirs$X[, 1] + sin(theirs$X[, 2])
    tell(ours, y)
    sensitivity::tell(theirs, y)
    saveRDS(theirs, path <- tempfile())
    table <- names(studies)[k]
    expect_equal(ours[[table]], theirs[[table]], tolerance = 1e-5)
    expect_equal(as_pyshapley(path)[[table]], ours[[table]])
  }
  calibrated <- as_pyshapley(theirs, ci = "clt")$Shapley
  expect_equal(calibrated$original, theirs$Shapley$original)
  expect_gt(max(abs(calibrated$`std. error` - theirs$Shapley$`std. error`)), 1e-4)
  expect_error(as_pyshapley(theirs, n.knn = 3), "n.knn")
})

test_that("a sample is rescaled once, by whichever package tells the study first", {
  skip_without("sensitivity", "gtools", "whitening")
  theirs <- sensitivity::shapleysobol_knn(NULL, G(100), rescale = TRUE)
  expect_true(as_pyshapley(theirs)$rescale)
  sensitivity::tell(theirs, theirs$X$a)
  expect_false(as_pyshapley(theirs)$rescale)
})

test_that("as_pyshapley() refuses what is no study", {
  expect_error(as_pyshapley(1:3), "`x` must be a study")
  expect_error(as_pyshapley(structure(list(), class = "fast99")), "fast99")
})

test_that("a file:// source becomes a requirement that pip 23 takes", {
  skip_on_os("windows")
  dir.create(folder <- tempfile())
  url <- paste0("file://", folder)
  expect_equal(pip_requirement(url), normalizePath(folder))
  dir.create(file.path(folder, ".git"))
  expect_equal(pip_requirement(url), paste0("pyshapley @ git+file://localhost", folder))
})

options(as_in_sensitivity)
