# shapleyData on the tables that ship with R, and on R's own types of column.
test_that("mtcars gets wide intervals", {
  x <- shapleyData(mtcars, "mpg", noise = TRUE, rng = 0)
  expect_equal(x$explained, 0.8, tolerance = 0.1) # as a ridge regression's
  expect_true(all(x$Shapley[["max. c.i."]] - x$Shapley[["min. c.i."]] > 0.15))
  expect_gt(x$Shapley["wt", "original"], x$Shapley["qsec", "original"])
})

test_that("dates, times and durations are numbers, and an ordered factor keeps its order", {
  set.seed(1)
  u <- matrix(runif(400), 100)
  X <- data.frame(
    day = as.Date("2020-01-01") + round(900 * u[, 1]),
    time = as.POSIXct("2020-01-01", tz = "UTC") + 1e7 * u[, 2],
    wait = as.difftime(u[, 3], units = "mins"),
    grade = cut(u[, 4], 40, ordered_result = TRUE)
  )
  x <- shapleyData(X, rowSums(u), rng = 0)
  expect_gt(x$explained, 0.99)
  expect_near_truth(x$Shapley, rep(0.25, 4))
  before <- x$Shapley
  tell(x, rowSums(u))
  expect_equal(x$Shapley, before)
})

test_that("clusters, weights, series and gaps go by name or by value, and are saved", {
  air <- transform(airquality[!is.na(airquality$Ozone), ], w = 1 + Day %% 2)
  x <- shapleyData(air[-6], "Temp", noise = TRUE, rng = 0, weights = "w", clusters = "Month",
                   missing = "keep")
  by_value <- shapleyData(air[1:4], "Temp", noise = TRUE, rng = 0, weights = air$w,
                          clusters = month.name[air$Month], missing = "keep")
  expect_equal(by_value$Shapley, x$Shapley)
  expect_output(print(x), "Rows: 116; weighted, and worth 104 of equal weight; in 5 clusters")
  save_study(x, file <- tempfile())
  loaded <- load_study(file)
  expect_equal(sum(is.na(loaded$X)), 5)
  tell(loaded, air$Temp)
  expect_equal(loaded$Shapley, x$Shapley)
})

test_that("a series is found, and told in R's words", {
  lake <- data.frame(year = as.vector(time(LakeHuron)), level = as.vector(LakeHuron))
  x <- shapleyData(lake, "level", rng = 0)
  expect_output(print(x), "`serial = FALSE`")
  expect_equal(x$Shapley, shapleyData(lake, "level", rng = 0, serial = TRUE)$Shapley)
})

scenarios <- function() {
  set.seed(1)
  runs <- merge(data.frame(scenario = paste0("s", 1:100), a = rnorm(100), b = rnorm(100)),
                data.frame(policy = c("low", "middle", "high"), shift = -1:1))
  runs$y <- runs$a + runs$shift
  runs[names(runs) != "shift"]
}

test_that("scenarios are found in a data frame and in its file, and again after an edit", {
  runs <- scenarios()
  x <- shapleyData(runs, "y", rng = 0)
  expect_output(print(x), "in 100 clusters.*`clusters = FALSE`")
  expect_near_truth(x$Shapley, c(0.6, 0, 0.4))
  write.csv2(runs, file <- tempfile(), row.names = FALSE)
  expect_equal(shapleyData(file, "y", rng = 0)$Shapley, x$Shapley, tolerance = 1e-6)
  expect_equal(shapleyData(file, "y", clusters = "scenario", rng = 0)$explained, x$explained)
  denied <- suppressWarnings(shapleyData(y ~ a + policy, runs, clusters = FALSE, rng = 0))
  expect_null(denied$clusters)
  x$X <- x$X[runs$a < 1, ]
  tell(x, runs$y[runs$a < 1])
  expect_output(print(x), paste("in", sum(runs$a < 1) / 3, "clusters"))
})

test_that("an offset is subtracted, and whole numbers are labels only in a factor", {
  set.seed(1)
  table <- data.frame(a = sample(100), b = rnorm(100), k = sample(20, 100, TRUE))
  x <- shapleyData(I(a + 50 * b) ~ as.character(a) + factor(k) + offset(50 * b), table, rng = 0)
  expect_gt(x$Shapley[1, "original"], 0.99)
  expect_equal(unname(vapply(x$X, is.factor, NA)), c(FALSE, TRUE))
})
