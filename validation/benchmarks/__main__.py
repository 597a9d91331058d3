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

SECTIONS = [
    "permutations",
    "coverage",
    "linear_gaussian",
    "kriging",
    "kriging_budget",
    "effects",
    "effects_cost",
    "laws",
    "fitted_laws",
    "noise",
    "many_inputs",
    "many_inputs_cost",
    "fields",
    "answers",
    "events",
    "reliability",
    "workers",
    "simulators",
    "from_table",
    "table_kinds",
    "real_tables",
    "given_data",
    "family",
    "from_r",
    "r_callbacks",
]


def machine() -> str:
    models = [x for x in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in x]
    processor = models[0].split(": ")[1] if models else platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pandas"))
    python = platform.python_version()
    return f"Measured on {os.cpu_count()} cores ({processor}), Python {python}, {libraries}."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    for name in parser.parse_args().sections or SECTIONS:
        found = importlib.import_module(f"{__package__}.{name}").run()
        for page, text in ({"benchmarks.md": found} if isinstance(found, str) else found).items():
            print(f"\n## {name}\n\n{text}", flush=True)
            publish(name, text, page)
    publish("machine", machine())
    for shortfall in SHORTFALLS:
        print(f"Short of its threshold: {shortfall}")
    sys.exit(bool(SHORTFALLS))
