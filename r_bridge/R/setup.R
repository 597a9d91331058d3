environment_name <- "r-pyshapley"

#' Set up and check the Python library
#'
#' `install_pyshapley()` installs the Python library in the virtual environment `r-pyshapley`,
#' which the package then uses unless reticulate is pointed elsewhere: by `RETICULATE_PYTHON`,
#' [reticulate::use_python()], or a virtual environment that is active or in the working folder.
#' `pyshapley_status()` starts Python and says what is wrong, if anything. Loading this package
#' starts no Python.
#'
#' @param source The path of a clone, wheel or source archive, or a git URL. A bare name is refused:
#'   on PyPI it belongs to another project.
#' @param python The Python, 3.11 or later, from which to make the environment.
#' @return `install_pyshapley()`: the environment's Python, invisibly. `pyshapley_status()`: a list
#'   with `ok`, `problem`, `python` and `version`.
#' @examples
#' \dontrun{
#' install_pyshapley("path/to/clone")
#' }
#' pyshapley_status()
#' @export
install_pyshapley <- function(source, python = Sys.which("python3")) {
  requirement <- pip_requirement(source)
  if (!nzchar(python)) fail("No python3 was found: install Python 3.11 or later, or give `python`.")
  folder <- file.path(path.expand(reticulate::virtualenv_root()), environment_name)
  windows <- .Platform$OS.type == "windows"
  installed <- file.path(folder, if (windows) "Scripts/python.exe" else "bin/python")
  run <- function(command, ...) {
    if (system2(command, shQuote(c(...)), env = without_system_libraries()) != 0) {
      fail("This command failed; its output is above: ", paste(c(command, ...), collapse = " "))
    }
  }
  if (!file.exists(installed)) {
    message("Making the virtual environment ", folder)
    run(python, "-m", "venv", folder)
  }
  message("Installing pyshapley and its dependencies there, which takes a minute or two")
  run(installed, "-m", "pip", "install", requirement)
  if (reticulate::py_available()) message("Python is already running: restart R to use it.")
  invisible(installed)
}

# R puts the system's libraries first, where another Python would find the wrong libpython and
# lose its ssl module. They are searched in the end anyway.
without_system_libraries <- function() {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  kept <- paste(folders[!startsWith(folders, "/usr/lib")], collapse = ":")
  if (length(folders)) paste0("LD_LIBRARY_PATH=", shQuote(kept)) else character()
}

pip_requirement <- function(source) {
  if (startsWith(source, "file:///")) { # a repository stays a git URL
    path <- utils::URLdecode(substring(source, 8))
    if (file.exists(path) && !any(file.exists(file.path(path, c(".git", "HEAD"))))) source <- path
  }
  if (file.exists(source)) return(paste0(normalizePath(source), "[openturns]"))
  url <- sub("^git@([^:]+):", "ssh://git@\\1/", sub("^git\\+", "", source))
  if (!grepl("^(https?|ssh|git|file)://", url)) {
    fail("`source` must be an existing path or a git URL, not '", source, "'.")
  }
  # pip 23 refuses a URL with no host.
  paste0("pyshapley[openturns] @ git+", sub("^file:///", "file://localhost/", url))
}

#' @rdname install_pyshapley
#' @export
pyshapley_status <- function() {
  chosen <- reticulate::py_available() || nzchar(Sys.getenv("RETICULATE_PYTHON"))
  if (!chosen && reticulate::virtualenv_exists(environment_name)) {
    reticulate::use_virtualenv(environment_name, required = FALSE)
  }
  module <- tryCatch(reticulate::import("pyshapley"), error = identity)
  python <- if (reticulate::py_available()) reticulate::py_config()$python
  ours <- !inherits(module, "error") && reticulate::py_has_attr(module, "shapleyPermEx")
  version <- if (ours) module$`__version__`
  problem <- status_problem(module, python, version)
  status <- list(ok = is.null(problem), problem = problem, python = python, version = version)
  structure(status, class = "pyshapley_status")
}

status_problem <- function(module, python, version) {
  wanted <- as.character(utils::packageVersion("pyshapley"))
  if (identical(version, wanted)) return(NULL)
  cause <- if (is.null(python)) {
    paste0("Python could not be started: ", conditionMessage(module))
  } else if (inherits(module, "error")) {
    paste0(python, " cannot import pyshapley: ", conditionMessage(module))
  } else if (is.null(version)) {
    paste0("The module pyshapley in ", python, " is another package, such as PyPI's of that name.")
  } else {
    paste0(python, " has pyshapley ", version, ", but this R package is version ", wanted, ".")
  }
  paste0(
    trimws(cause), "\nRun install_pyshapley() with the path or git URL of this project, and ",
    "restart R. If another Python is still found, unset RETICULATE_PYTHON and first call ",
    "reticulate::use_virtualenv(\"", environment_name, "\")."
  )
}

#' @export
print.pyshapley_status <- function(x, ...) {
  writeLines(if (x$ok) paste("pyshapley", x$version, "is ready, in", x$python) else x$problem)
  invisible(x)
}
