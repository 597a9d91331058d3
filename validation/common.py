"""Timing, memory, coverage, and writing figures into the manual."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parent.parent
OUTPUT = ROOT / "validation" / "output"
Row = dict[str, Any]
SHORTFALLS: list[str] = []  # thresholds that this run did not reach; the manual does not show them


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The best of several timings, which is the least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a new Python that runs `code`, imports included (Linux only)."""
    setup = "import numpy as np, pyshapley as ps\n"
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", setup + code + report], stdout=subprocess.PIPE, check=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e6


def floor_seconds(model: Callable[[Any], Any], cov: np.ndarray, n: int) -> float:
    """Drawing `n` correlated normal rows and running the model, with BLAS at its quickest."""
    factor, rng = np.linalg.cholesky(cov).T.copy(), np.random.default_rng(0)
    times = []
    for threads in (1, None):
        with threadpool_limits(threads):
            times.append(seconds(lambda: model(rng.standard_normal((n, len(cov))) @ factor), 7))
    return min(times)


def r_timings(section: str) -> dict[str, float]:
    command = ["Rscript", str(ROOT / "validation" / "timings.R"), section]
    lines = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}


def repeat(work: Callable[[int], Any], runs: int) -> list[Any]:
    """`work` for the seeds 0, 1, ..., on all cores."""
    return Parallel(n_jobs=-1)(delayed(work)(seed) for seed in range(runs))


def covered(study: Any, truth: pd.DataFrame) -> np.ndarray:
    """`(tables, inputs)`: whether each interval holds the truth."""
    # The flood case's truth is itself an estimate, given to four decimals.
    slack = 5e-5 if "Ks" in truth.index else 1e-12
    tables = [(study[name], truth[name]) for name in truth if name in study]
    return np.array(
        [true.between(t["min. c.i."] - slack, t["max. c.i."] + slack) for t, true in tables]
    )


def span(shares: Any) -> str:
    return f"{np.min(shares):.1%} to {np.max(shares):.1%}"


def expect(reached: Any, what: str) -> None:
    if not reached:
        SHORTFALLS.append(what)


def ratio(what: str, a: float, b: float, unit: str, least: float = 0, most: float = np.inf) -> Row:
    """A row that compares two measures of one run; `least` and `most` are thresholds for a / b."""
    expect(least <= a / b <= most, f"{what}: {short(a / b)}")
    return {"What": what, "Measured": f"{short(a)} / {short(b)} {unit}", "Ratio": short(a / b)}


def measure(what: str, value: float, unit: str, most: float) -> Row:
    """A row for the same table, with one measure."""
    expect(value <= most, f"{what}: {short(value)} {unit}")
    return {"What": what, "Measured": f"{short(value)} {unit}", "Ratio": ""}


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def markdown(rows: list[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def publish(name: str, text: str, page: str = "benchmarks.md") -> None:
    """Replace what stands between the markers `name` and `/name` in a page of the manual."""
    path, (start, stop) = ROOT / "vignettes" / page, (f"<!-- {name} -->", f"<!-- /{name} -->")
    content, found = re.subn(
        f"{start}.*{stop}",
        lambda _: f"{start}\n{text}\n{stop}",
        path.read_text("utf-8"),
        flags=re.S,
    )
    if not found:
        raise LookupError(f"{path} has no marker {start}")
    path.write_text(content, "utf-8")
