"""What R found for one output, keyed like the quantities of the Python result."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array
from . import _session as r

EXACT = 1e-10  # the tolerance where both sides do the same arithmetic
ROUNDED = 1e-6  # where R rounds, or iterates
Key = tuple[str, str, str]  # table, row, column

_INTERVAL = """function(t0, t, conf, kind) {
  t <- t[is.finite(t)]
  if (!is.finite(t0) || length(t) < 2) return(rep(NaN, 4))
  runs <- structure(list(t0 = t0, t = matrix(t), R = length(t), sim = "ordinary"), class = "boot")
  bounds <- if (kind == "percentile") {
    quantile(t, (1 + c(-conf, conf)) / 2)
  } else if (kind == "basic") {
    utils::capture.output(ci <- suppressWarnings(boot::boot.ci(runs, conf, "basic")))
    if (is.null(ci)) c(NA, NA) else ci$basic[4:5]
  } else {
    unlist(sensitivity:::bootstats(runs, conf, kind)[4:5])
  }
  c(mean(t) - t0, sd(t), bounds)
}"""


class Findings:
    """R's value and its tolerance for each quantity, and why the others were not checked."""

    def __init__(self) -> None:
        self.values: dict[Key, tuple[float, float]] = {}
        self.notes: dict[Key, str] = {}  # on how a value was checked
        self.why_not = "R does not compute it"

    def put(
        self, table: str, rows: Iterable[str], column: str, values: Any, tolerance: Any = EXACT
    ) -> None:
        """Record R's `values` for a column. The tolerance is absolute up to 1, then relative."""
        values = np.ravel(values)
        allowed = tolerance * np.fmax(1, np.abs(values))
        for row, value, limit in zip(rows, values.tolist(), allowed.tolist(), strict=True):
            self.values[table, row, column] = value, limit

    def put_scalar(self, name: str, value: Any, scale: float, tolerance: float = EXACT) -> None:
        """Record a quantity in the output's units, with a tolerance relative to it or `scale`."""
        number = float(np.ravel(value)[0])
        self.values[name, "", ""] = number, tolerance * max(scale, abs(number))

    def put_interval(
        self, table: str, rows: list[str], estimates: Array, draws: Array, conf: float, kind: str
    ) -> None:
        """Record R's bias, error and interval for our `(draws, rows)` replicates."""
        for row, estimate, replicates in zip(rows, estimates, draws.T):
            found = bootstrap_row(estimate, replicates, conf, kind)
            for column, value in zip(("bias", "std. error", "min. c.i.", "max. c.i."), found):
                if np.isfinite(value) or not np.isfinite(found[0]):  # boot gives up on equal draws
                    self.put(table, [row], column, value)


def bootstrap_row(estimate: float, draws: Array, conf: float, kind: str) -> Array:
    """R's bias, standard error and bounds, of the `kind` basic, percentile or bias corrected."""
    return r.numbers(r.function(_INTERVAL)(float(estimate), draws, conf, kind))


def replicate_column(index: int) -> str:
    """The column under which the report lists one bootstrap replicate."""
    return f"replicate {index}"
