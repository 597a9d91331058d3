"""What R found for one output, keyed like the quantities of the Python result."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array
from . import _session as r

EXACT, ROUNDED = 1e-10, 1e-6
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
    def __init__(self) -> None:
        self.values: dict[Key, tuple[float, float]] = {}
        self.notes: dict[Key, str] = {}  # on how a value was checked
        self.why_not = "R does not compute it"

    def put(
        self, table: str, rows: Iterable[str], column: str, values: Any, tolerance: Any = EXACT
    ) -> None:
        """The tolerance is absolute up to 1, and relative above."""
        values = np.ravel(values)
        allowed = tolerance * np.fmax(1, np.abs(values))
        for row, value, limit in zip(rows, values.tolist(), allowed.tolist(), strict=True):
            self.values[table, row, column] = value, limit

    def put_scalar(self, name: str, value: Any, scale: float, tolerance: float = EXACT) -> None:
        """A quantity in the output's own units."""
        number = float(np.ravel(value)[0])
        self.values[name, "", ""] = number, tolerance * max(scale, abs(number))

    def put_interval(
        self, table: str, rows: list[str], estimates: Array, draws: Array, conf: float, kind: str
    ) -> None:
        """R's summary of the same `(draws, rows)` replicates."""
        for row, estimate, own in zip(rows, estimates, draws.T):
            found = bootstrap_row(estimate, own, conf, kind)
            for column, value in zip(("bias", "std. error", "min. c.i.", "max. c.i."), found):
                if np.isfinite(value) or not np.isfinite(found[0]):  # boot gives up on equal draws
                    self.put(table, [row], column, value)


def bootstrap_row(estimate: float, draws: Array, conf: float, kind: str) -> Array:
    """Bias, standard error and bounds; `kind` is "basic", "percentile" or "bias corrected"."""
    return r.numbers(r.function(_INTERVAL)(float(estimate), draws, conf, kind))


def replicate_column(index: int) -> str:
    return f"replicate {index}"
