# R's side of a check of pyshapley. Run it by `Rscript check.R`: it needs no Python, and exits with
# 1 on a disagreement. numbers.csv has the study's numbers, and samples/ what R needs to find them
# again. Inputs and outputs go by their positions, so no name of the user's is ever evaluated.

EXACT <- 1e-10 # the tolerance where both sides do the same arithmetic
ROUNDED <- 1e-6 # where R rounds, or iterates
ERRORS <- 5 # the standard errors by which two random estimates may differ
BOUNDS <- c("min. c.i.", "max. c.i.")
findings <- new.env()

# Record R's values for a column of a table. A fault as large as `detects` would hardly escape.
put <- function(table, rows, column, values, tolerance = EXACT * pmax(1, abs(values), na.rm = TRUE),
                check = "R's own formula", detects = tolerance,
                note = if (endsWith(check, "in distribution")) "in distribution" else "") {
  if (!length(rows)) return(invisible())
  findings$rows[[length(findings$rows) + 1]] <- data.frame(
    key = paste(findings$job, table, rows, column, sep = "/"), R = as.numeric(values),
    tolerance = as.numeric(tolerance), check, detects = as.numeric(detects), note, row.names = NULL
  )
}

put_rounded <- function(table, rows, column, values, tolerance = ROUNDED) {
  put(table, rows, column, values, tolerance * pmax(1, abs(values), na.rm = TRUE))
}

put_scalar <- function(name, value, scale = 0) {
  put(name, 0, "", value, EXACT * max(scale, abs(value)))
}

# The function `name` of sensitivity. Its warnings, on NaN and the like, show in the report.
run <- function(name, ...) suppressWarnings(do.call(asNamespace("sensitivity")[[name]], list(...)))

told <- function(x, y) {
  suppressWarnings(sensitivity::tell(x, y))
  x
}

first_column <- function(table) as.matrix(table)[, 1]

as_frame <- function(X, factors = NULL) {
  X <- stats::setNames(as.data.frame(X), paste0("x", seq_len(ncol(X))))
  X[factors] <- lapply(X[factors], factor)
  X
}

read_text <- function(...) {
  utils::read.csv(file.path(...), colClasses = "character", na.strings = NULL, encoding = "UTF-8")
}

# Each row of the index gives one element of a nested list: a number, a word or a file of numbers.
read_jobs <- function(folder) {
  index <- read_text(folder, "samples", "index.csv")
  files <- unique(index$value[index$type %in% c("matrix", "vector")])
  tables <- sapply(files, simplify = FALSE, function(file) {
    path <- file.path(folder, "samples", file)
    matrix(scan(path, sep = ",", quiet = TRUE), byrow = TRUE,
           ncol = length(scan(path, sep = ",", nlines = 1, quiet = TRUE)))
  })
  insert <- function(tree, path, value) {
    if (length(path) > 1) value <- insert(as.list(tree[[path[1]]]), path[-1], value)
    tree[[path[1]]] <- value
    tree
  }
  jobs <- list()
  for (i in seq_len(nrow(index))) {
    text <- index$value[i]
    value <- switch(index$type[i], matrix = tables[[text]], vector = c(tables[[text]]),
                    number = as.numeric(text), logical = text == "True", text)
    jobs <- insert(jobs, strsplit(index$path[i], "/")[[1]], value)
  }
  jobs
}

# Each job names the functions below that check it. An error in R is reported, and stops no other.
find_again <- function(jobs) {
  findings$rows <- list()
  for (job in names(jobs)) {
    findings$job <- job
    jobs[[job]]$tables <- unname(unlist(jobs[[job]]$tables))
    for (name in jobs[[job]]$checks) {
      tryCatch(get(paste0("check_", name))(jobs[[job]]), error = function(problem) {
        put("error", 0, name, NaN, note = paste("R failed:", conditionMessage(problem)))
      })
    }
  }
  put("none", 0, "", NaN)
  found <- do.call(rbind, findings$rows)
  found[!duplicated(found$key, fromLast = TRUE), ]
}

# An undefined value is NaN in Python, and NaN or infinite in R.
agree <- function(ours, theirs, tolerance) {
  is_close <- abs(ours - theirs) <= tolerance * (1 + 1e-9) + 1e-300
  ifelse(is.finite(theirs), !is.na(is_close) & is_close, is.na(ours) | ours == theirs) %in% TRUE
}

# A number must pass R's check, if R has one, and be what pyshapley found again from the runs.
judged <- function(numbers, found) {
  at <- match(numbers$key, found$key)
  at[is.na(at)] <- match(numbers$other_key, found$key)[is.na(at)]
  table <- cbind(numbers[c("quantity", "headline")], Python = as.numeric(numbers$Python),
                 found[at, -1])
  again <- lapply(numbers[c("again", "allowed")], as.numeric)
  is_own <- nzchar(numbers$again_by)
  is_edited <- is_own & !agree(table$Python, again$again, again$allowed)
  own <- is_edited | (is_own & is.na(at))
  table[own, c("R", "tolerance", "detects")] <- lapply(again[c(1, 2, 2)], `[`, own)
  table$check[own] <- numbers$again_by[own]
  table$note[own] <- ifelse(is_edited, "from what the study's runs give", numbers$why_not)[own]
  table$status <- ifelse(agree(table$Python, table$R, table$tolerance), "agrees", "differs")
  unchecked <- is.na(at) & !is_edited & (!is_own | numbers$headline == "True")
  table[unchecked, c("R", "tolerance", "detects")] <- NaN
  table[unchecked, c("status", "check")] <- list("not checked", "")
  table$note[unchecked] <- numbers$why_not[unchecked]
  failed <- found[startsWith(found$note, "R failed"), ]
  if (!nrow(failed)) return(table)
  rbind(table, data.frame(quantity = failed$key, headline = "False", Python = NaN, failed[-1],
                          status = "differs"))
}

check_folder <- function(folder) {
  seed <- globalenv()$.Random.seed
  on.exit(if (!is.null(seed)) assign(".Random.seed", seed, globalenv()))
  set.seed(1, "Mersenne-Twister", "Inversion", "Rejection")
  digests <- read_text(folder, "digests.csv")
  changed <- digests$file[!tools::md5sum(file.path(folder, digests$file)) %in% digests$md5]
  if (length(changed)) stop("These files were changed since the check: ", toString(changed))
  judged(read_text(folder, "numbers.csv"), find_again(read_jobs(folder)))
}

# For pyshapley, which reads the verdicts and the versions back.
write_verdicts <- function(folder) {
  table <- check_folder(folder)
  exact <- c("Python", "R", "tolerance", "detects")
  table[exact] <- lapply(table[exact], sprintf, fmt = "%.17g")
  utils::write.csv(table[-(1:2)], file.path(folder, "verdicts.csv"), row.names = FALSE)
  used <- intersect(c("sensitivity", "boot", "DiceKriging"), loadedNamespaces())
  versions <- c(as.character(getRversion()), vapply(used, getNamespaceVersion, ""))
  utils::write.csv(data.frame(name = c("R", used), version = versions),
                   file.path(folder, "versions.csv"), row.names = FALSE)
}

main <- function() {
  script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
  table <- check_folder(dirname(gsub("~+~", " ", script, fixed = TRUE)))
  print(table(table$status))
  faults <- table$status == "differs" | (table$status != "agrees" & table$headline == "True")
  if (any(faults)) print(table[faults, c("quantity", "Python", "R", "tolerance", "note")])
  quit(status = as.integer(any(faults)))
}
