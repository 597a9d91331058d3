"""Less of the library's own work, for the tests that are not about its accuracy.

The runs, the designs and every line of code are the same. A surrogate is searched for more briefly
and integrated on fewer points, and the standard errors say so. A test that is marked `full` has the
defaults. R runs this file as a script.
"""

import importlib

from pyshapley.surrogates.kriging._paths import Detail

CHEAP = {
    "engine._evidence": {
        "_SECONDS": 0.12, "_LEAST_SECONDS": 0.15, "_COMPARED_ROWS": 2000, "_FEWEST_COMPARED": 8,
    },
    "engine._estimate": {"_SECONDS": 0.2},
    "engine._fit": {"COARSE": Detail(80, 512, 128)},
    "engine._forms": {"_STEPS": 3},
    "engine._rows": {"_RECORDED_CELLS": 2**18},
    "surrogates._network": {"_STAGES": 3},
    "surrogates._polynomial": {"_MOST_TERMS": 150, "_PROPOSALS": 120},
    "surrogates.kriging._by_fold": {
        "_SEARCHED_RUNS": 120, "_MOST_CENTRES": 200, "_KERNEL_STEPS": 8, "_DIRECTED_STEPS": 20,
        "_TREND_STEPS": 5,
    },
    "surrogates.kriging._paths": {"EXACT_UP_TO": 650},
    "surrogates.kriging._search": {"_STEPS": 30, "_FOLD_STEPS": 6},
    "methods.data._study": {"_PREDICTIONS_PER_PLAYER": 25_000, "_CHECKED_PREDICTIONS": 20_000},
    "methods.target._event": {"_SURROGATE_ROWS": 150_000, "_SEARCH_POINTS": 500},
    "methods.target._estimates": {
        "_PATHS": 40, "_PATH_ROWS": 6000, "_CANDIDATES": 1500, "_JUDGED_ROWS": 3000,
        "COARSE": Detail(120, 1024, 160),
    },
}  # fmt: skip


def swap(settings):
    """Set these constants, and return what they were."""
    before = {}
    for name, constants in settings.items():
        module = importlib.import_module(f"pyshapley.{name}")
        before[name] = {key: getattr(module, key) for key in constants}
        vars(module).update(constants)
    return before


if __name__ == "__main__":
    swap(CHEAP)
