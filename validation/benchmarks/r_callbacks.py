"""The R package against `sensitivity` on the same callbacks, timed inside R."""

import os
import sys

from ..common import expect, markdown, r_timings, ratio


def run() -> str:
    os.environ["RETICULATE_PYTHON"] = sys.executable
    r = r_timings("r_callbacks")
    rows = [
        ratio(
            "Linear example: `sensitivity` against ours",
            r["theirs_linear"],
            r["ours_linear"],
            "s",
            least=1,
        ),
        ratio(
            "Ishigami example: `sensitivity` against ours",
            r["theirs_small"],
            r["ours_small"],
            "s",
            least=1,
        ),
        ratio("The same with `No = 5000`", r["theirs_large"], r["ours_large"], "s", least=30),
    ]
    expect(r["gap"] <= 1e-10, f"the help examples differ by {r['gap']:.0e}")
    return (
        f"{markdown(rows)}\n\nAfter the same `set.seed()`, and with `sound = FALSE`, `X`, `perms` "
        f"and the tables of the four help examples differ by at most {r['gap']:.0e}."
    )
