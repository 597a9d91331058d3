#' @details
#' Run [install_pyshapley()] once, then start with [inputs()] and [shapleyEffects()].
#' `set.seed()` governs everything that is random. Errors have the class `pyshapley_error`; when
#' model runs have been paid for, they hold them as `study` and `y`.
#' @importFrom stats predict simulate
#' @keywords internal
"_PACKAGE"
