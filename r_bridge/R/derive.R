#' New outputs from the runs of a study
#'
#' `derive()` studies a function of the responses, such as their logarithm, and `select()` some of
#' the outputs. Each gives a new study on the same runs, and leaves `x` as it is. [extend()],
#' [update()] and [fixing()] do the same to new runs. For any other object, `select()` is that of
#' dplyr or MASS, whichever it masks.
#'
#' @param x,.data A study that has its responses.
#' @param f A function of the responses of all runs: a vector, or a list by the outputs' names, with
#'   the runs first. The list's attribute `"axes"` has the coordinates of its curves. It returns
#'   what a vectorised model may.
#' @param inputs Whether `f` also gets the design, as in `f(y, X)`.
#' @param ... The names of outputs, as text. A variable takes in all its cells.
#' @return The new study.
#' @examplesIf pyshapley_status()$ok
#' model <- function(X) cbind(growth = exp(X[, 1] + 2 * X[, 2]), sum = rowSums(X))
#' x <- shapleyEffects(model, list(a = list("unif"), b = list("unif")), 200)
#' derive(select(x, "growth"), log)
#' @export
derive <- function(x, f, inputs = FALSE) {
  if (!is.function(f)) fail("`f` must be a function of the responses, not a ", class(f)[1], ".")
  if (!isTRUE(inputs) && !isFALSE(inputs)) fail("`inputs` must be TRUE or FALSE.")
  more <- x
  more$derived <- c(x[["derived"]], list(list(f = f, inputs = inputs)))
  arguments <- list(number = length(more$derived), inputs = inputs)
  view <- answer(x, "derive", arguments, x[["distribution"]], callback = deriving(more))
  as_study(view, c(held_in_r(more), list(call = match.call())))
}

#' @rdname derive
#' @export
select <- function(.data, ...) UseMethod("select")

#' @rdname derive
#' @export
#' @rawNamespace S3method(dplyr::select, pyshapley_study)
select.pyshapley_study <- function(.data, ...) {
  view <- answer(.data, "select", list(names = as.list(c(...))), .data[["distribution"]])
  as_study(view, c(held_in_r(.data), list(call = match.call())))
}

#' @export
select.default <- function(.data, ...) {
  masked <- setdiff(utils::find("select", mode = "function"), "package:pyshapley")
  if (!length(masked)) fail("`.data` must be a study, not a ", class(.data)[1], ".")
  call <- sys.call()
  call[[1]] <- get("select", masked[1])
  call[[if (".data" %in% names(call)) ".data" else 2]] <- .data # which is not evaluated twice
  eval(call, parent.frame())
}

# What a new study takes over from `x`, and Python does not hold.
held_in_r <- function(x) {
  unclass(x)[intersect(c("model", "distribution", "model.args", "derived"), names(x))]
}

# Python's one callback, which then also applies the functions that `x` was derived by.
deriving <- function(x, callback = NULL) {
  if (is.null(x[["derived"]])) return(callback)
  function(request) {
    number <- if (is.list(request)) request[["derivation"]]
    if (is.null(number) || number > length(x$derived)) return(callback(request))
    given <- request$given
    if (length(request$axes)) attr(given[[1]], "axes") <- request$axes
    if (length(given) > 1) given[[2]] <- shaped_like(given[[2]], x$X)
    y <- do.call(x$derived[[number]]$f, given)
    if (is.null(dim(y)) && !is.list(y)) unname(y) else shaped_runs(y)
  }
}
