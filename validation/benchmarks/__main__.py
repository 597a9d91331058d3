"""Rerun the benchmarks and rewrite their figures in the manual.

Run it on an idle machine. It exits with 1 if a figure falls short of its script's threshold.
"""

import argparse
import importlib
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

from ..common import ROOT, SHORTFALLS, publish

# The sections whose figures stand in the manual.
DEFAULT = [
    *("many_inputs", "noise", "fitted_laws", "table_kinds", "real_tables", "events", "reliability"),
    *("answers", "effects_cost", "many_inputs_cost", "fields", "permutations", "from_r"),
    *("r_callbacks", "family", "given_data", "linear_gaussian", "coverage", "kriging", "decisions"),
    *("r_check", "derived", "joined_law", "real_simulators"),
]
# So do these, whose figures need hundreds of studies each.
LONG = ["budgets", "mirrors", "neighbours", "kriging_coverage"]
PUBLISHED = DEFAULT + LONG
# These look closer at one estimator or one feature. They are printed, and rewrite nothing.
FURTHER = [
    *("effects", "kriging_budget", "laws", "simulators", "workers", "from_table"),
    *("events_by_kriging", "further_tables"),
]
# These show seconds, which mean little without the processor that took them.
TIMED = [
    *("real_tables", "effects_cost", "many_inputs_cost", "fields", "permutations", "from_r"),
    *("r_callbacks", "family", "given_data", "linear_gaussian", "kriging"),
]


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    models = [line for line in lines if "model name" in line]
    processor = models[0].split(": ")[1] if models else platform.machine()
    return f"{os.cpu_count()} cores ({processor})"


def machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pandas"))
    return f"Measured on {hardware()}, Python {platform.python_version()}, {libraries}."


def with_own_hardware(table: str, manual: str) -> str:
    """A table that is timed apart from the others says where, unless the `manual` does for all."""
    if f"Measured on {hardware()}" in manual:
        return table
    return f"{table}\n\nThese times were taken on {hardware()}."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    listed = f"any of {', '.join(PUBLISHED + FURTHER)}; by default, the quicker ones of the manual"
    parser.add_argument("sections", nargs="*", help=listed)
    parser.add_argument("--all", action="store_true", help="run the long and further ones too")
    options = parser.parse_args()
    sections = options.sections or DEFAULT + (LONG + FURTHER) * options.all
    if set(DEFAULT) <= set(sections):  # a part of the tables cannot speak for the others
        publish("machine", machine())
    manual = (ROOT / "vignettes" / "benchmarks.md").read_text("utf-8")
    for name in sections:
        start = time.perf_counter()
        found = importlib.import_module(f"{__package__}.{name}").run()
        for page, text in ({"benchmarks.md": found} if isinstance(found, str) else found).items():
            print(f"\n## {name} ({time.perf_counter() - start:.0f} s)\n\n{text}", flush=True)
            if name in TIMED and page == "benchmarks.md":
                text = with_own_hardware(text, manual)
            if name in PUBLISHED:
                publish(name, text, page)
    for shortfall in SHORTFALLS:
        print(f"Short of its threshold: {shortfall}")
    sys.exit(bool(SHORTFALLS))
