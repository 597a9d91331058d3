# fixtures/interface.txt holds each released function's arguments and defaults, and each method.
# Add to it, and never take anything out.

test_that("released functions keep their arguments, in their order and with their defaults", {
  released <- dget(test_path("fixtures", "interface.txt"))
  expect_setequal(getNamespaceExports("pyshapley"), released$exports)
  for (name in names(released$arguments)) {
    old <- released$arguments[[name]]
    today <- vapply(formals(get(name, asNamespace("pyshapley"))), deparse1, "")
    kept <- nzchar(old) # an argument that had no default may gain one
    expect_true(all(names(old) %in% names(today)), label = name)
    expect_equal(unname(today[names(old)][kept]), unname(old[kept]), label = name)
    by_position <- seq_len(match("...", names(old), length(old)))
    expect_equal(names(today)[by_position], names(old)[by_position], label = name)
  }
})

test_that("released methods are still registered", {
  released <- dget(test_path("fixtures", "interface.txt"))
  namespace <- readLines(system.file("NAMESPACE", package = "pyshapley"))
  expect_equal(setdiff(released$methods, namespace), character())
})
