"""Rerun the benchmarks and rewrite their figures in the manual.

Run it on an idle machine. It exits with 1 if a figure falls short of its script's threshold.
"""

import argparse
import importlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from ..common import SHORTFALLS, publish

# The sections whose figures stand in the manual.
PUBLISHED = [
    *("main_calls", "budgets", "many_inputs", "noise", "fitted_laws", "table_kinds", "real_tables"),
    *("events", "reliability", "answers", "effects_cost", "many_inputs_cost", "fields"),
    *("permutations", "from_r", "r_callbacks", "family", "given_data", "linear_gaussian"),
    *("coverage", "kriging"),
]
# These look closer at one estimator or one feature. They are printed, and rewrite nothing.
FURTHER = [
    *("effects", "kriging_budget", "laws", "simulators", "workers", "from_table"),
    *("events_by_kriging", "further_tables"),
]


def machine() -> str:
    models = [x for x in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in x]
    processor = models[0].split(": ")[1] if models else platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pandas"))
    python = platform.python_version()
    return f"Measured on {os.cpu_count()} cores ({processor}), Python {python}, {libraries}."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    listed = f"any of {', '.join(PUBLISHED + FURTHER)}; by default, those of the manual"
    parser.add_argument("sections", nargs="*", help=listed)
    parser.add_argument("--all", action="store_true", help="run the further sections too")
    options = parser.parse_args()
    for name in options.sections or PUBLISHED + FURTHER * options.all:
        found = importlib.import_module(f"{__package__}.{name}").run()
        for page, text in ({"benchmarks.md": found} if isinstance(found, str) else found).items():
            print(f"\n## {name}\n\n{text}", flush=True)
            if name in PUBLISHED:
                publish(name, text, page)
    publish("machine", machine())
    for shortfall in SHORTFALLS:
        print(f"Short of its threshold: {shortfall}")
    sys.exit(bool(SHORTFALLS))
