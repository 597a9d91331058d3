switch_line <- "Unlike in sensitivity, .*`sound = FALSE` gives its output"

test_that("the switch changes the intervals, and not the design, the estimates or R's stream", {
  made <- lapply(c(TRUE, FALSE), function(sound) {
    old <- options(pyshapley.sound = sound)
    on.exit(options(old))
    set.seed(1)
    X <- data.frame(uniform_all(300))
    list(perms = shapleyPermRand(ishigami.fun, uniform_all, uniform_set, 3, 200, 200),
         knn = shapleysobol_knn(ishigami.fun, X, nboot = 10),
         ranks = sobolrank(ishigami.fun, X, nboot = 20),
         lmg = lmg(X, ishigami.fun(X), nboot = 50), stream = runif(1))
  })
  expect_identical(made[[1]]$stream, made[[2]]$stream)
  for (name in setdiff(names(made[[1]]), "stream")) {
    sound <- made[[1]][[name]]
    theirs <- made[[2]][[name]]
    expect_identical(sound$X, theirs$X)
    expect_equal(coef(sound), coef(theirs))
    expect_false(isTRUE(all.equal(as.data.frame(sound), as.data.frame(theirs))))
    expect_output(print(sound), switch_line)
    expect_false(any(grepl("Unlike", capture.output(print(theirs)))))
    save_study(sound, file <- tempfile())
    expect_output(print(load_study(file)), switch_line)
  }
  x <- made[[1]]$perms
  tell(x, sound = FALSE)
  expect_equal(x$SobolS, made[[2]]$perms$SobolS)
})

test_that("with two inputs, the Sobol' intervals of confint() have a width", {
  x <- shapleyPermEx(rowSums, distribution = list(list("norm"), list("norm")), Nv = 1e3, No = 1e3,
                     rng = 0)
  expect_true(all(abs(apply(confint(x, index = "SobolT"), 1, diff) - 0.11) < 0.03))
})

test_that("confint() says why there is no interval", {
  set.seed(1)
  x <- shapleysobol_knn(rowSums, matrix(runif(2400), 300), U = 0, nboot = 10)
  expect_error(confint(x), "bias outweighs.*shapleyData")
})

test_that("extract() uses `sound`, and refuses what it does not know", {
  set.seed(1)
  X <- matrix(runif(900), 300)
  theirs <- sobolshap_knn(rowSums, X, sound = FALSE, rng = 0)
  expect_equal(extract(theirs, sound = TRUE), extract(sobolshap_knn(rowSums, X, rng = 0)))
  expect_true(all(extract(theirs)$T < extract(theirs, sound = TRUE)$T))
  expect_error(extract(theirs, sund = TRUE), "nothing else")
})

test_that("as_pyshapley() is sound, unless the option says otherwise", {
  set.seed(1)
  theirs <- structure(list(X = mtcars[c("wt", "hp")], y = exp(mtcars$mpg), rank = TRUE),
                      class = "lmg")
  expect_equal(sum(as_pyshapley(theirs)$lmg),
               summary(lm(rank(mpg) ~ rank(wt) + rank(hp), mtcars))$r.squared)
  old <- options(pyshapley.sound = FALSE)
  on.exit(options(old))
  expect_equal(sum(as_pyshapley(theirs)$lmg),
               summary(lm(exp(mpg) ~ rank(wt) + rank(hp), mtcars))$r.squared)
})

test_that("a model that groups its rows is aligned by their names, and a lookup is not", {
  set.seed(1)
  draw <- function(n = 40) data.frame(a = runif(n), k = factor(sample(c("u", "v"), n, TRUE)))
  grouped <- function(X) do.call(rbind, lapply(split(X, X$k), function(part) 2 * part["a"]))
  x <- soboljansen(grouped, draw(), draw())
  expect_equal(as.vector(x$y), 2 * x$X$a)
  X <- cbind(k = c(3, 1, 2), b = 1:3)
  expect_equal(sobolrank(function(X) c(`1` = 10, `2` = 20, `3` = 30)[X[, "k"]], X)$y, c(30, 10, 20))
})

test_that("two tables with the same row names in another order are aligned or refused", {
  X <- mtcars[c("wt", "hp")]
  sorted <- X[order(X$hp), ]
  expect_equal(lmg(sorted, mtcars["mpg"])$lmg, lmg(X, mtcars$mpg)$lmg)
  expect_equal(shapleySubsetMc(sorted, mtcars["mpg"], rng = 0)$y, mtcars[rownames(sorted), "mpg"])
  expect_error(lmg(cars[50:1, "speed", drop = FALSE], cars["dist"]), "in two ways")
  expect_error(lmg(cars["speed"], cars[50:1, "dist", drop = FALSE]), "in two ways")
})

test_that("a fit never takes a variable that the inputs lack from the workspace", {
  wt <- runif(20)
  fit <- lm(mpg ~ wt + hp, mtcars)
  expect_error(sobolrank(fit, data.frame(hp = runif(20), wt_kg = runif(20))), "same names")
})
