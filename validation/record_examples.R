# Records what sensitivity's Ishigami help examples give, for the R package's tests to replay.
# Run from the repository's root: Rscript validation/record_examples.R
source("r_bridge/tests/testthat/helper.R")
stopifnot(packageVersion("sensitivity") == "1.31.0")
dput(
  ishigami_examples("sensitivity"), "r_bridge/tests/testthat/fixtures/ishigami-examples.txt",
  control = c("niceNames", "showAttributes", "keepInteger", "digits17")
)
