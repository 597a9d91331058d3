# The questions that a study answers, and the usual verbs.

law_with <- function(spread) {
  inputs(list(a = list("norm", 0, spread), b = list("norm"), idle = list("unif"),
              soil = Categorical(c(clay = 0.6, sand = 0.4))))
}
sum_of <- function(X) X$a + X$b + (X$soil == "sand")

test_that("a study gives its ranks, its curves, what can be fixed and another law", {
  x <- shapleyEffects(sum_of, law_with(2), 1000, rng = 1)
  expect_equal(ranks(x)[["max. c.i."]], c(1, 2, 4, 3))
  of_soil <- subset(curves(x, 3), input == "soil")
  expect_equal(of_soil$value, c("clay", "sand"))
  expect_lt(max(abs(of_soil$original - 0:1)), 0.02)
  table <- fixing(x, values = list(idle = 0.25), model = sum_of)
  expect_identical(table$fixable, c(TRUE, FALSE, FALSE, FALSE))
  expect_equal(table["idle", "value"], "0.25")
  other <- what_if(x, law_with(1))
  expect_lt(max(abs(coef(other) - c(1, 1, 0, 0.24) / 2.24)), 0.01)
  expect_output(print(summary(other)), "1 to 2. a: 4")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_setequal(plot(x, kind = "curves")$input, x$colnames)
  save_study(x, file <- tempfile())
  expect_equal(curves(load_study(file), 3), curves(x, 3), tolerance = 1e-4)
})

test_that("the usual verbs work on a study of sensitivity's too", {
  x <- src(swiss[-1], swiss$Fertility, nboot = 50, rng = 1)
  expect_equal(coef(x), stats::setNames(x$SRC$original, names(swiss)[-1]))
  expect_equal(confint(x, "Catholic")[1, ], c(`2.5 %` = x$SRC[4, 4], `97.5 %` = x$SRC[4, 5]))
  expect_error(confint(x, level = 0.9), "conf = 0.9")
  expect_output(print(summary(x)), "from the largest")
  expect_error(ranks(x), "must come from")
  skip_if_not_installed("generics")
  expect_equal(generics::tidy(x)$conf.low, x$SRC[["min. c.i."]])
  expect_s3_class(ggplot2::autoplot(x), "ggplot")
})
