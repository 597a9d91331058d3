# This file comes last, so that it reads the messages of all the others.

test_that("no word or type of Python's reaches an R user", {
  law <- linear_law()
  for (wrong in list(NULL, "many", NA, TRUE, c(1, 2), list(a = 1), -Inf)) {
    try(shapleyEffects(rowSums, law, wrong), silent = TRUE)
    try(shapleyEffects(rowSums, law, 100, conf = wrong, groups = wrong), silent = TRUE)
    try(lmg(swiss[-1], wrong), silent = TRUE)
    try(inputs(list(a = list("norm"), b = list("norm")), corr = wrong), silent = TRUE)
  }
  expect_gt(length(heard$messages), 15)
  python <- paste0("\\b(None|NoneType|True|False|dict|tuple|ndarray|DataFrame|dtype|float64|nan|",
                   "pandas|NumPy|SciPy|OpenTURNS|Traceback)\\b|np\\.|array\\(|\\[[-0-9]")
  ours <- gsub("'[^']*'", "", unique(heard$messages))
  expect_equal(grep(python, ours, value = TRUE), character())
})
