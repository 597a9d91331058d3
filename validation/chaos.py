"""Small studies under random kills, interrupts, time-outs and outages, restarted until they end.

    python -m validation.chaos [--studies 100] [--first 1000]

Each must end with the tables of an undisturbed study, leave no process behind, and repeat only the
runs that were in flight, and the two that check the model at each start. A third of them begin with
no checkpoint, and go on from the folder that they name. It needs Linux and awk.
"""

import argparse
import multiprocessing
import os
import random
import re
import signal
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
from scipy import stats

import pyshapley as ps
from pyshapley.files import _checkpoint

LAW = ps.Inputs({"a": stats.norm(), "b": stats.uniform()}, [[1, 0.5], [0.5, 1]])
CALLS = {
    "effects": lambda model, rng: ps.shapleyEffects(model, LAW, 96, control=False, rng=rng),
    "effects with tol": lambda model, rng: ps.shapleyEffects(
        model, LAW, 256, tol=0.02, control=False, rng=rng
    ),
    "sobolrt": lambda model, rng: ps.sobolrt(model, LAW, 12, rng=rng),
    "kriging": lambda model, rng: ps.shapleyGP(model, LAW, budget=40, nsim=5, rng=rng),
    "event": lambda model, rng: ps.shapleyTarget(model, LAW, 6, 60, rng=rng),
}
WORKERS = {"serial": 8, "threads": 5, "pool": 5, "n_jobs": 1, "dask": 1}  # and their odds
FORK = multiprocessing.get_context("fork")
TIMEOUT = 2.0
# It logs each run that finishes. The files `outage`, `hang` and `crash` disturb it, the last two
# once each. With `impute`, a few runs always fail.
SIMULATOR = """
cd "$1"
[ -e outage ] && { echo "No licence after 3 tries"; exit $(cat outage); }
[ -e hang ] && rm hang 2>/dev/null && { sleep 600 & sleep 600; }
[ -e crash ] && rm crash 2>/dev/null && kill -KILL $$
[ -e impute ] && case "$2 $3" in *77*7) exit 3;; esac
awk -v a="$2" -v b="$3" 'BEGIN { printf "y = %.17g\\n", a + 3 * b * b + a * b }'
echo "$2 $3" >> finished
"""


class Setup(NamedTuple):
    seed: int
    call: str
    workers: str
    is_function: bool  # that starts the simulator itself
    missing: str
    has_checkpoint: bool


def checkpoint_of(setup: Setup, folder: Path) -> Path | None:
    """The study's own, or else the folder that an earlier start has named, if any has."""
    if setup.has_checkpoint:
        return folder / "runs"
    named = re.search("kept in '(.*?)'", (folder / "stderr").read_text())
    return named and Path(named[1])


def run_study(setup: Setup, folder: Path, workers: str) -> None:
    """Run the study, and save it. `folder` holds the checkpoint and the simulator's files."""
    args = ["sh", "-c", SIMULATOR, "sh", str(folder)]

    def simulate(a: float, b: float) -> float:
        printed = subprocess.run([*args, repr(a), repr(b)], capture_output=True, check=True).stdout
        return float(printed.removeprefix(b"y ="))

    f = simulate if setup.is_function else ps.Command([*args, "{{a}}", "{{b}}"], keep="none")
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*checkpoint")
        model = ps.Model(
            f, takes="keywords", vectorized=False, checkpoint=checkpoint_of(setup, folder),
            batch_size=1, timeout=None if setup.is_function else TIMEOUT, missing=setup.missing,
            **options_for(workers, stack),
        )  # fmt: skip
        CALLS[setup.call](model, setup.seed).save(folder / "study.psz")


def options_for(workers: str, stack: ExitStack) -> dict:
    if workers == "dask":
        from distributed import Client, LocalCluster

        local = {"host": "tcp://127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        cluster = stack.enter_context(LocalCluster(n_workers=2, processes=False, **local))
        return {"executor": stack.enter_context(Client(cluster))}
    if workers in ("threads", "pool"):
        pool = ThreadPoolExecutor(2) if workers == "threads" else ProcessPoolExecutor(2, FORK)
        return {"executor": stack.enter_context(pool)}
    return {"n_jobs": 2 if workers == "n_jobs" else 1}


def attempt(setup: Setup, folder: Path) -> None:
    """One start of the user's script, at a terminal of its own."""
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with (folder / "stderr").open("a") as errors:
        os.dup2(errors.fileno(), 2)
    # So that it need not last half a minute, a study is long from the start.
    os.environ["XDG_CACHE_HOME"], _checkpoint.LONG_STUDY = str(folder / "cache"), 0
    with suppress(ps.ResponseError, KeyboardInterrupt):
        run_study(setup, folder, setup.workers)
    for child in psutil.Process().children():  # as Python ends its idle workers when it exits
        with suppress(psutil.NoSuchProcess):  # a child that has ended has no command line
            if "loky" in " ".join(child.cmdline()):
                child.kill()


def disturb(event: str, script: int, folder: Path, dice: random.Random) -> None:
    if event == "kill":
        os.kill(script, signal.SIGKILL)
    elif event == "Ctrl-C":
        dice.choice([os.kill, os.killpg])(script, signal.SIGINT)
    elif event == "lost worker":
        children = psutil.Process(script).children()
        dice.choice([c for c in children if c.cmdline() == psutil.Process().cmdline()]).kill()
    else:
        (folder / "draft").write_text(dice.choice("01"))  # an outage's exit status
        (folder / "draft").rename(folder / event)


def events_for(setup: Setup) -> list[str]:
    """A study that imputes would go on without a run that fails once, and so differ."""
    events = ["kill", "Ctrl-C", "outage"] + ["lost worker"] * (setup.workers == "pool")
    if setup.missing == "raise":
        events += ["crash"] + ["hang"] * (not setup.is_function)
    return events


def finished(folder: Path) -> list[str]:
    return (folder / "finished").read_text().splitlines()


def leftovers(folder: Path) -> list[psutil.Process]:
    """The simulator's processes that are still alive."""
    return [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(folder)]


def one_study(seed: int, root: Path) -> Counter[str]:
    """Return the counts of disturbances, runs and repeats, or raise an AssertionError."""
    dice = random.Random(seed)
    workers = dice.choices(list(WORKERS), list(WORKERS.values()))[0]
    is_function = workers != "pool" and dice.random() < 0.3  # a closure cannot go to that pool
    missing = dice.choice(["raise", "raise", "impute"])
    setup = Setup(
        seed, dice.choice(list(CALLS)), workers, is_function, missing, dice.random() < 2 / 3
    )
    calm, folder = root / f"{seed}-calm", root / str(seed)
    for place in (calm, folder):
        place.mkdir()
        for name in ["finished", "stderr"] + ["impute"] * (missing == "impute"):
            (place / name).touch()
    run_study(setup, calm, "serial")
    counts, may_repeat = Counter({workers: 1}), 0
    for event in [*dice.choices(events_for(setup), k=dice.randint(2, 3)), None]:
        before, is_unnamed = len(finished(folder)), checkpoint_of(setup, folder) is None
        moment = before + dice.randint(1, len(finished(calm)) // 6)
        script = FORK.Process(target=attempt, args=(setup, folder))
        script.start()
        while event and script.is_alive() and len(finished(folder)) < moment:
            time.sleep(0.002)
        if event and script.is_alive():
            with suppress(ProcessLookupError, psutil.Error, IndexError):
                disturb(event, script.pid, folder, dice)
                counts[event + " with no checkpoint" * is_unnamed] += 1
        script.join(120)
        ending = (setup, event, script.exitcode, (folder / "stderr").read_text())
        assert script.exitcode in (0, -signal.SIGKILL), ending
        psutil.wait_procs(leftovers(folder), 5)
        assert not leftovers(folder), (setup, event, leftovers(folder))
        for name in ("outage", "hang", "crash"):
            (folder / name).unlink(missing_ok=True)
        # With workers, a few batches wait behind those that run, and may finish unreported.
        in_flight = 1 if workers == "serial" else 6 if event != "Ctrl-C" else 2
        may_repeat += in_flight * (event in ("kill", "Ctrl-C", "lost worker")) + 2 * bool(before)
        if (folder / "study.psz").exists():
            break
    study, expected = (ps.load(place / "study.psz") for place in (folder, calm))
    pd.testing.assert_frame_equal(
        study.to_frame(), expected.to_frame(), check_exact=True, obj=str(setup)
    )
    repeats = len(finished(folder)) - len(finished(calm))
    assert repeats <= may_repeat, (setup, repeats, counts)
    return counts + Counter(runs=len(study.X), repeats=repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000)
    options = parser.parse_args()
    total, most, faults = Counter[str](), 0, 0
    with tempfile.TemporaryDirectory() as root:
        for seed in range(options.first, options.first + options.studies):
            try:
                counts = one_study(seed, Path(root))
            except (AssertionError, FileNotFoundError) as error:
                print(f"Study {seed} failed: {error}", flush=True)
                faults += 1
            else:
                total, most = total + counts, max(most, counts["repeats"])
    print(f"{options.studies - faults} of {options.studies} studies ended as undisturbed ones do.")
    print(f"In all: {dict(sorted(total.items()))}. The most repeats in a study: {most}.")
    raise SystemExit(faults > 0)


if __name__ == "__main__":
    main()
