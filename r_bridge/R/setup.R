environment_name <- "r-pyshapley"

#' Set up and check the Python library
#'
#' `install_pyshapley()` installs the Python library in the virtual environment `r-pyshapley`,
#' which the package then uses unless reticulate is pointed elsewhere: by `RETICULATE_PYTHON`,
#' [reticulate::use_python()], or a virtual environment that is active or in the working folder.
#' `pyshapley_status()` starts Python and says what is wrong, if anything. Loading this package
#' starts no Python.
#'
#' From version 1.41 on, reticulate can make the environment itself. For that, set the option
#' `pyshapley.source`, or the variable `PYSHAPLEY_SOURCE`, before you load this package. It is then
#' declared through `reticulate::py_require()`. A package that was installed from git knows it.
#'
#' @param source The path of a clone, wheel or source archive, or a git URL. A bare name is refused:
#'   on PyPI it belongs to another project.
#' @param python The Python, 3.11 or later, from which to make the environment. If it is given, or
#'   if the environment does not work, that is made anew.
#' @param openturns Whether to install OpenTURNS too, which no function of this package needs.
#' @return `install_pyshapley()`: the environment's Python, invisibly. `pyshapley_status()`: a list
#'   with `ok`, `problem`, `python` and `version`.
#' @examples
#' \dontrun{
#' install_pyshapley("path/to/clone")
#' }
#' pyshapley_status()
#' @export
install_pyshapley <- function(source, python = Sys.which("python3"), openturns = FALSE) {
  requirement <- pip_requirement(source, if (isTRUE(openturns)) "[openturns]")
  folder <- file.path(path.expand(reticulate::virtualenv_root()), environment_name)
  windows <- .Platform$OS.type == "windows"
  installed <- file.path(folder, if (windows) "Scripts/python.exe" else "bin/python")
  run <- function(command, ...) {
    if (system2(command, shQuote(c(...)), env = without_system_libraries()) != 0) {
      fail("This command failed; its output is above: ", paste(c(command, ...), collapse = " "))
    }
  }
  if (!missing(python) || !succeeds(installed, paste(recent_python, "; import pip"))) {
    if (!succeeds(python, recent_python)) {
      fail("pyshapley needs Python 3.11 or later, which '", python,
           "' is not. Give one as `python`.")
    }
    message("Making the virtual environment ", folder)
    on.exit(unlink(folder, recursive = TRUE)) # reticulate would prefer one that is half made
    run(python, "-m", "venv", "--clear", folder)
  }
  message("Installing pyshapley and its dependencies there, which takes a minute or two")
  run(installed, "-m", "pip", "install", requirement)
  on.exit()
  if (reticulate::py_available()) message("Python is already running: restart R to use it.")
  invisible(installed)
}

recent_python <- "import sys; assert sys.version_info >= (3, 11)"

succeeds <- function(python, code) {
  nzchar(python) && suppressWarnings(
    system2(python, c("-c", shQuote(code)), FALSE, FALSE, env = without_system_libraries())
  ) == 0
}

.onLoad <- function(libname, pkgname) {
  source <- known_source(as.list(suppressWarnings(utils::packageDescription(pkgname, libname))))
  if (!is.null(source) && !reticulate::py_available() && !is.null(py_require())) {
    py_require(pip_requirement(source), python_version = ">=3.11")
  }
}

# That of reticulate 1.41 and later; NULL before.
py_require <- function(...) {
  if (exists("py_require", asNamespace("reticulate"))) asNamespace("reticulate")$py_require(...)
}

# The user's word, or the commit from which remotes or pak installed this package.
known_source <- function(description) {
  given <- getOption("pyshapley.source", Sys.getenv("PYSHAPLEY_SOURCE"))
  if (nzchar(given)) return(given)
  url <- if (identical(description$RemoteHost, "api.github.com")) {
    paste("https://github.com", description$RemoteUsername, description$RemoteRepo, sep = "/")
  } else if (isTRUE(description$RemoteType %in% c("git", "git2r", "xgit"))) {
    description$RemoteUrl
  }
  if (length(url) && length(description$RemoteSha)) paste0(url, "@", description$RemoteSha)
}

# R puts the system's libraries first, where another Python would find the wrong libpython and
# lose its ssl module. They are searched in the end anyway.
without_system_libraries <- function() {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  kept <- paste(folders[!startsWith(folders, "/usr/lib")], collapse = ":")
  if (length(folders)) paste0("LD_LIBRARY_PATH=", shQuote(kept)) else character()
}

pip_requirement <- function(source, extras = NULL) {
  if (startsWith(source, "file:///")) { # a repository stays a git URL
    path <- utils::URLdecode(substring(source, 8))
    if (file.exists(path) && !any(file.exists(file.path(path, c(".git", "HEAD"))))) source <- path
  }
  if (file.exists(source)) return(paste0(normalizePath(source), extras))
  url <- sub("^git@([^:]+):", "ssh://git@\\1/", sub("^git\\+", "", source))
  if (!grepl("^(https?|ssh|git|file)://", url)) {
    fail("`source` must be an existing path or a git URL, not '", source, "'.")
  }
  # pip 23 refuses a URL with no host.
  paste0("pyshapley", extras, " @ git+", sub("^file:///", "file://localhost/", url))
}

#' @rdname install_pyshapley
#' @export
pyshapley_status <- function() {
  chosen <- reticulate::py_available() || nzchar(Sys.getenv("RETICULATE_PYTHON"))
  if (!chosen && reticulate::virtualenv_exists(environment_name)) {
    reticulate::use_virtualenv(environment_name, required = FALSE)
  }
  module <- tryCatch(import_library(), error = identity)
  python <- if (reticulate::py_available()) reticulate::py_config()$python
  ours <- !inherits(module, "error") && reticulate::py_has_attr(module, "shapleyPermEx")
  version <- if (ours) module$`__version__`
  problem <- status_problem(module, python, version)
  status <- list(ok = is.null(problem), problem = problem, python = python, version = version)
  structure(status, class = "pyshapley_status")
}

# A Python that lacks the library is not started, since R could not then change to another.
import_library <- function() {
  declared <- if (!reticulate::py_available()) py_require()$packages
  if (any(grepl("^pyshapley *([[<>=!~;][^@]*)?$", declared, ignore.case = TRUE))) {
    stop("py_require() was given the bare name pyshapley, which on PyPI is another project.")
  }
  if (length(declared) && !any(grepl("/", declared, fixed = TRUE))) {
    before <- Sys.getenv("RETICULATE_USE_MANAGED_VENV", NA)
    Sys.setenv(RETICULATE_USE_MANAGED_VENV = "no") # which would only have NumPy
    on.exit(if (is.na(before)) Sys.unsetenv("RETICULATE_USE_MANAGED_VENV") else
      Sys.setenv(RETICULATE_USE_MANAGED_VENV = before))
    python <- c(reticulate::py_discover_config("pyshapley")$python, "")[1]
    if (!succeeds(python, "import importlib.util as u; assert u.find_spec('pyshapley')")) {
      stop("none was found that has pyshapley",
           if (nzchar(python)) paste0("; ", python, " lacks it"))
    }
  }
  reticulate::import("pyshapley")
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
