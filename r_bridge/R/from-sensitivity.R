#' Take over a study that sensitivity made
#'
#' The study keeps its design and its responses, and is estimated again if it was told. That costs
#' no model run, and gives it intervals that hold their level.
#'
#' @param x An object from one of the functions of `sensitivity` that this package has too, told or
#'   not, or the path of its `.rds` file. `shapleySubsetMc()` keeps no sample, so it cannot serve.
#' @param ... Settings to change, such as `nboot = 500`, `conf = 0.9` or `sound = FALSE`.
#' @param rng A seed for Python; by default resamples are drawn from R's stream.
#' @return A study of this package.
#' @examplesIf pyshapley_status()$ok && requireNamespace("sensitivity", quietly = TRUE)
#' draw <- function() data.frame(matrix(runif(8000), 1000))
#' theirs <- sensitivity::soboljansen(sobol.fun, draw(), draw())
#' as_pyshapley(theirs, nboot = 100)
#' @export
as_pyshapley <- function(x, ..., rng = NULL) {
  if (is.character(x)) x <- readRDS(x)
  if (inherits(x, "pyshapley_study")) {
    changed <- with_settings(x, list(...))
    return(if (...length() && !is.null(x[["y"]])) tell(changed) else changed)
  }
  if (!is.list(x)) fail("`x` must be a study of sensitivity's, not a ", class(x)[1], ".")
  names(x) <- sub("=$", "", names(x)) # it spells one field "n.limit="
  x$sound <- getOption("pyshapley.sound", TRUE)
  fields <- c(current_fields(x), told = !is.null(x[["y"]]))
  changes <- list(...)
  names(changes) <- chartr(".", "_", names(changes))
  arguments <- list(kind = class(x)[1], fields = fields, changes = changes, rng = rng)
  base <- unclass(x)[intersect(c("model", "Xall", "xset", "X", "X1", "X2", "call"), names(x))]
  study <- drawing_late(as_study(python("adopt", arguments), base), rng)
  if (is.null(x[["y"]])) study else told(study, x$y, source = "model")
}
