# Records what sensitivity gives on its Ishigami examples and on users' habits, for the R package's
# tests to replay. Run from the repository's root: Rscript validation/record_examples.R
library(sensitivity)
stopifnot(packageVersion("sensitivity") == "1.31.0")
source("r_bridge/tests/testthat/helper.R")
source("r_bridge/tests/testthat/helper-habits.R")
source("r_bridge/tests/testthat/helper-family.R")
record <- function(value, name) {
  dput(value, file.path("r_bridge/tests/testthat/fixtures", name),
       control = c("niceNames", "showAttributes", "keepInteger", "digits17"))
}
record(ishigami_examples("sensitivity"), "ishigami-examples.txt")
record(lapply(habits, seeded), "habits.txt")
record(family_examples("sensitivity"), "family.txt")
