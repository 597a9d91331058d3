library(testthat)
library(pyshapley)

test_check("pyshapley")
