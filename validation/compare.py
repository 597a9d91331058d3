"""The two main calls on a model beside those of an earlier commit, case by case in one run.

Each version answers in a process of its own. Both draw their cases from this checkout, and take
turns at going first. Run it on an idle machine, since it compares their processor times too.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

import numpy as np

import pyshapley as ps

from .cases import TABLES, formulas, generated
from .common import ROOT, Row, markdown, publish
from .scoring import Trial, coverage, trial

FAMILIES = {"formula": formulas.draw, "ridge": generated.draw}
BUDGETS = {"shapleyEffects": 2000, "shapleyGP": 200}
Timed = tuple[Trial, float]  # with its processor seconds
Job = tuple[str, int]  # a family and a seed


def _studies(family: str, seed: int) -> dict[str, Timed]:
    case, found = FAMILIES[family](seed), {}
    for name, budget in BUDGETS.items():

        def estimator(
            model: object, law: ps.Inputs, runs: int, rng: int, name: str = name
        ) -> ps.Study:
            return getattr(ps, name)(model, law, budget=runs, rng=rng)

        start = time.process_time()
        found[name] = trial(estimator, case, budget, seed), time.process_time() - start
    return found


def _serve() -> None:
    """Answer the jobs that arrive on the standard input."""
    while sys.stdin.buffer.peek():
        pickle.dump(_studies(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.flush()


def _server(package_folder: Path) -> subprocess.Popen[bytes]:
    """A Python that finds pyshapley in that folder, and `validation` here."""
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    path = {"PYTHONPATH": os.pathsep.join(map(str, (package_folder, ROOT)))}
    code = f"import {__spec__.name} as compare; compare._serve()"
    return subprocess.Popen(
        [sys.executable, "-c", code], cwd=package_folder, env=os.environ | one_thread | path,
        stdin=subprocess.PIPE, stdout=subprocess.PIPE,
    )  # fmt: skip


def _answers(
    earlier: Path, jobs: list[Job], workers: int, store: Path
) -> list[list[dict[str, Timed]]]:
    """For each job, the answer of this checkout and that of the `earlier` one.

    Each pair of answers is kept in the folder `store`, and one that is found there is reused.
    """
    pairs = [[_server(ROOT), _server(earlier)] for _ in range(workers)]
    idle: SimpleQueue[list[subprocess.Popen[bytes]]] = SimpleQueue()
    for pair in pairs:
        idle.put(pair)

    def work(job: Job) -> list[dict[str, Timed]]:
        kept = store / f"{job[0]}-{job[1]}.pickle"
        if kept.exists():
            return pickle.loads(kept.read_bytes())
        pair, found, turn = idle.get(), [], (-1) ** job[1]
        for server in pair[::turn]:
            pickle.dump(job, server.stdin)
            server.stdin.flush()
            found.append(pickle.load(server.stdout))
        idle.put(pair)
        kept.write_bytes(pickle.dumps(found[::turn]))
        print(*job, file=sys.stderr)
        return found[::turn]

    try:
        with ThreadPoolExecutor(workers) as threads:
            return list(threads.map(work, jobs))
    finally:
        for server in (server for pair in pairs for server in pair):
            server.kill()


def _row(call: str, cases: str, trials: list[Trial]) -> Row:
    errors, gross = np.sqrt([t.squared_error for t in trials]), [t for t in trials if t.gross]
    return {
        "Call": f"`{call}`, {BUDGETS[call]:,} runs",
        "Cases": f"{len(trials)} {cases}",
        "Median RMSE": f"{np.median(errors):.4f}",
        "Worst RMSE": f"{errors.max():.4f}",
        "Median half-width": f"{np.median([t.half_width for t in trials]):.4f}",
        **{f"`{name}` covers": f"{share:.1%}" for name, share in zip(TABLES, coverage(trials))},
        "Grossly wrong (unwarned)": f"{len(gross)} ({sum(not t.warned for t in gross)})",
    }


def _tables(jobs: list[Job], answers: list[list[dict[str, Timed]]]) -> list[list[Row]]:
    """The scores of this checkout, those of the earlier one, and their ratios."""
    tables: list[list[Row]] = [[], [], []]
    for call in BUDGETS:
        subsets = {family: [job[0] == family for job in jobs] for family in FAMILIES}
        subsets["of those, with two inputs"] = [pair[0][call][0].d == 2 for pair in answers]
        for cases, chosen in subsets.items():
            timed = [[version[call] for version in pair] for pair, c in zip(answers, chosen) if c]
            if not timed:
                continue
            measures = []
            for table, of_version in zip(tables, zip(*timed)):
                trials, seconds = zip(*of_version)
                table.append(_row(call, cases, list(trials)))
                errors = np.sqrt([t.squared_error for t in trials])
                measures.append([np.median(errors), errors.mean(), errors.max(), sum(seconds)])
            names = ("Median RMSE", "Mean RMSE", "Worst RMSE", "Processor time")
            ratios = {name: f"{r:.3f}" for name, r in zip(names, np.divide(*measures))}
            tables[2].append({"Call": call, "Cases": cases, **ratios})
    return tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the earlier version")
    parser.add_argument("--cases", type=int, default=100, help="of each family")
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--resume", type=Path, help="a folder that keeps the finished cases")
    parser.add_argument("--publish", action="store_true", help="rewrite its table in benchmarks.md")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.cases)
    jobs = [(family, seed) for seed in seeds for family in FAMILIES]
    archive = subprocess.check_output(["git", "archive", options.commit, "pyshapley"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        store = options.resume or Path(folder, "answers")
        store.mkdir(parents=True, exist_ok=True)
        answers = _answers(Path(folder), jobs, options.workers, store)
    tables = _tables(jobs, answers)
    for title, table in zip(("This checkout", options.commit, "The first over the second"), tables):
        print(f"\n## {title}\n\n{markdown(table)}")
    if options.publish:
        publish("main-calls", markdown(tables[0]))


if __name__ == "__main__":
    main()
