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
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from .benchmarks.main_calls import CASES, FAMILIES, FIRST_SEED, Job, Timed, by_row, studies, table
from .common import ROOT, markdown


def _serve() -> None:
    """Answer the jobs that arrive on the standard input."""
    while sys.stdin.buffer.peek():
        pickle.dump(studies(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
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


def _ratios(jobs: list[Job], *versions: list[dict[str, Timed]]) -> str:
    """The errors and the time of the first version, over those of the second."""

    def measures(found: list[Timed]) -> list[float]:
        trials, seconds = zip(*found)
        errors = np.sqrt([one.squared_error for one in trials])
        return [np.median(errors), errors.mean(), errors.max(), sum(seconds)]

    names = ("Median error", "Mean error", "Worst error", "Processor time")
    ours, earlier = (by_row(jobs, answers) for answers in versions)
    rows = []
    for (call, cases), found in ours.items():
        ratios = np.divide(measures(found), measures(earlier[call, cases]))
        rows.append(
            {"Call": call, "Models": cases} | {n: f"{r:.3f}" for n, r in zip(names, ratios)}
        )
    return markdown(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the earlier version")
    parser.add_argument("--cases", type=int, default=CASES, help="of each family")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--resume", type=Path, help="a folder that keeps the finished cases")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.cases)
    jobs = [(family, seed) for seed in seeds for family in FAMILIES]
    archive = subprocess.check_output(["git", "archive", options.commit, "pyshapley"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        store = options.resume or Path(folder, "answers")
        store.mkdir(parents=True, exist_ok=True)
        answers = _answers(Path(folder), jobs, options.workers, store)
    ours, earlier = map(list, zip(*answers))
    print(f"## This checkout\n\n{table(jobs, ours)}")
    print(f"\n## {options.commit}\n\n{table(jobs, earlier)}")
    print(f"\n## The first over the second\n\n{_ratios(jobs, ours, earlier)}")


if __name__ == "__main__":
    main()
