"""Generated projects whose study is cut short, and then resumed after an edit or after none.

    python -m validation.stale_runs [--cases 40] [--first 1000]

An edit must be refused. A resume with no edit must end well, and repeat at most two runs. Each
start is a process of its own. It needs Linux on x86, and awk.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

SIMULATOR = """\
import os
from pathlib import Path

import numpy as np

import helper

HERE, SETTINGS, calls = Path(__file__).parent, {{"slope": {glob}}}, 0
CONSTANT = {constant}


def simulate(x):
    {comment}
    global calls
    calls += 1
    table, factor = float((HERE / "table.txt").read_text()), float(os.environ["FACTOR"])
    y = {shape}(x[0]) {sign} CONSTANT * x[1] + SETTINGS["slope"] * x[0] * x[1] / 4
    y += table * np.tanh(x[2]) + factor * x[-1] + helper.damped(x[1]) + np.ones(len(x)) @ x / 9
    if x[0] > 2.3:
        y += {branch}
    return y
"""
HELPER = "def damped(x):\n    return {module} * x / (1 + x * x)\n"
PROGRAM = "#!/bin/sh\nawk -v a=$1 -v b=$2 'BEGIN {{ printf \"%.12g\", {program} * a + b * b }}'\n"
SCRIPT = """\
import os, sys, warnings
from pathlib import Path
import numpy as np
from scipy import stats
import pyshapley as ps
from simulator import simulate

warnings.simplefilter("ignore")
d, log, runs = {d}, Path("log").absolute(), 0
law = ps.Inputs([stats.norm(), stats.gamma(9, -3, 1 / 3), *[stats.norm()] * (d - 2)],
                np.eye(d) * (1 - {rho}) + {rho})


def counted(x):
    global runs
    if (runs := runs + 1) > int(sys.argv[1]):
        os.kill(os.getpid(), 9)
    with log.open("a") as file:
        file.write("run\\n")
    return simulate(x)


program = ps.Command(
    ["sh", "-c", 'echo run >> $0; [ $(wc -l < $0) = $LAST ] && kill -9 $PPID; exec "$@"', log,
     Path("program").absolute(), "{{{{X1}}}}", "{{{{X2}}}}"], unused=law.names[2:])
os.environ["LAST"] = sys.argv[1]
model = ps.Model({model}, vectorized=False, batch_size=1, checkpoint="runs")
try:
    study = {call}
except ps.ResponseError as error:
    sys.exit(3 if 'reuse="trust"' in str(error) else error)
print(len(study.X), model.reused)
"""
CALLS = [
    "ps.shapleyEffects(model, law, 24 * (d + 1), control=False)",
    "ps.shapleyEffects(model, law, 24 * (d + 1), control=False, rng=1)",
    "ps.sobolrt(model, law, 8)",
    "ps.shapleyPermRand(model, distribution=law, Nv=40, m=4, rng=2)",
    "ps.shapleyGP(model, law, budget=40 + d, nsim=3)",
    "ps.shapleyTarget(model, law, 4, 1000)",
]
EDITS = ["code", "branch", "constant", "glob", "table", "environment", "program", "module"]
RESUMES = ["a new process", "a moved folder", "a comment", "other kernels", "a program"]


class Ending(NamedTuple):
    status: int
    printed: list[int]  # the study's runs, and those that it reused
    runs: int
    errors: str


def project_of(dice: random.Random, is_program: bool) -> dict:
    numbers = ("constant", "glob", "branch", "table", "environment", "program", "module")
    return {name: round(dice.uniform(0.5, 2), 3) for name in numbers} | {
        "shape": dice.choice(["np.sin", "np.exp", "abs", "float"]),
        "sign": "+",
        "comment": "",
        "d": dice.choice([3, 4, 6, 16]),
        "rho": dice.choice([0, 0.3, 0.5]),
        "call": dice.choice(CALLS),
        "model": "program" if is_program else "counted",
    }


def start(project: dict, folder: Path, most: int = 10**9, kernels: str = "Haswell") -> Ending:
    """Write the project, and run its script, which is killed past the `most` runs."""
    folder.mkdir(exist_ok=True)
    texts = {"simulator.py": SIMULATOR, "helper.py": HELPER, "program": PROGRAM, "run.py": SCRIPT}
    for name, text in (texts | {"table.txt": "{table}", "log": ""}).items():
        (folder / name).write_text(text.format(**project))
    (folder / "program").chmod(0o755)
    changed = {"FACTOR": str(project["environment"]), "OPENBLAS_CORETYPE": kernels}
    changed |= {"OMP_NUM_THREADS": "1", "PYTHONPYCACHEPREFIX": ""}
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
    done = subprocess.run(
        [sys.executable, "run.py", str(most)], cwd=folder, env=os.environ | changed,
        capture_output=True, text=True,
    )  # fmt: skip
    runs = len((folder / "log").read_text().splitlines())
    return Ending(done.returncode, [*map(int, done.stdout.split())], runs, done.stderr)


def edited(seed: int, root: Path) -> tuple[str, int]:
    """Return the kind of edit, and the runs that it took to refuse it."""
    dice, kind = random.Random(seed), EDITS[seed % len(EDITS)]
    project, folder = project_of(dice, kind == "program"), root / f"edit-{seed}"
    assert start(project, folder, dice.randint(10, 40)).status == -9
    if kind == "code":
        project["sign"] = dice.choice("-*")
    else:  # by 0.3% to 100%
        project[kind] *= 1 + dice.choice([-1, 1]) * 10 ** dice.uniform(-2.5, 0)
    ending = start(project, folder)
    assert ending.status == 3, (seed, kind, project, ending)
    return kind, ending.runs


def resumed(seed: int, root: Path) -> tuple[str, int]:
    """Return the kind of resume, and the stored runs that it made again."""
    dice, kind = random.Random(seed), RESUMES[seed % len(RESUMES)]
    project, folder = project_of(dice, kind == "a program"), root / f"resume-{seed}"
    first = start(project, folder, dice.choice([dice.randint(10, 40), 700, 10**9]))
    stored = first.runs - (first.status == -9 and kind == "a program")
    if kind in ("a moved folder", "a program"):
        folder = folder.rename(root / f"moved {seed}")
    project["comment"] = "# Checked against the handbook.\n" * (kind == "a comment")
    kernels = dice.choice(["Nehalem", "Sandybridge"]) if kind == "other kernels" else "Haswell"
    ending = start(project, folder, kernels=kernels)
    assert ending.status == 0, (seed, kind, project, ending)
    repeats = stored + ending.runs - ending.printed[0]
    assert ending.printed[1] == stored and repeats <= 2, (seed, kind, project, first, ending)
    return kind, repeats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--first", type=int, default=1000)
    options, faults = parser.parse_args(), 0
    seeds = range(options.first, options.first + options.cases)
    with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(os.cpu_count()) as pool:
        for case, verdict in ((edited, "edits were refused"), (resumed, "resumes ended well")):
            most, passed = Counter[str](), 0
            for future in [pool.submit(case, seed, Path(root)) for seed in seeds]:
                if isinstance(future.exception(), AssertionError):
                    print(f"Failed: {future.exception()}", flush=True)
                    continue
                kind, runs = future.result()
                most[kind], passed = max(most[kind], runs), passed + 1
            print(
                f"{passed} of {len(seeds)} {verdict}. The most repeats: {dict(most)}.", flush=True
            )
            faults += len(seeds) - passed
    raise SystemExit(faults > 0)


if __name__ == "__main__":
    main()
