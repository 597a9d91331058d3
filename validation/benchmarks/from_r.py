"""The R package with `inputs()` against `sensitivity`, timed inside R."""

import os
import sys

from ..common import markdown, r_timings, ratio


def run() -> str:
    os.environ["RETICULATE_PYTHON"] = sys.executable
    r, what = r_timings("from_r"), "Linear example by `rowSums`: `sensitivity` against `inputs()`"
    return (
        f"{markdown([ratio(what, r['theirs'], r['ours'], 's', least=200)])}\n\n"
        "With the help page's own model, `apply(X, 1, sum)`, the ratio is only "
        f"{r['theirs_apply'] / r['ours_apply']:.0f}: that model alone takes {r['apply']:.3f} s, so "
        f"no estimator could pass {r['theirs_apply'] / r['apply']:.0f}."
    )
