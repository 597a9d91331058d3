"""What the tests of programs share."""

import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from scipy import stats

import pyshapley as ps

POSIX_ONLY = pytest.mark.skipif(sys.platform == "win32", reason="the programs are POSIX")
LAW = {"a": stats.uniform(), "b": stats.uniform()}


def shell(script, *args, **options):
    return ps.Command(["sh", "-c", script, "sh", *args], **options)


def awk(body, **options):
    """A program that has the inputs a and b."""
    return ps.Command(["awk", "-v", "a={{a}}", "-v", "b={{b}}", f"BEGIN {{ {body} }}"], **options)


@contextmanager
def dask_client(n_workers=2, **options):
    from distributed import Client, LocalCluster

    options |= {"threads_per_worker": 1, "host": "tcp://127.0.0.1", "dashboard_address": None}
    # Even without a dashboard it serves HTTP, on a port that two tests must not share.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        yield client


@contextmanager
def workers(kind):
    """The options of `Model` for a kind of workers."""
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    from multiprocessing import get_context

    if kind in ("serial", "joblib"):
        yield {"n_jobs": 1 + (kind == "joblib")}
        return
    start = {
        "threads": lambda: ThreadPoolExecutor(2),
        "pool": lambda: ProcessPoolExecutor(2, get_context("spawn")),
        "dask": dask_client,
    }
    with start[kind]() as executor:
        yield {"executor": executor}


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return list(filter(is_alive, processes))


def alive_among(pids):
    return alive(process for process in psutil.process_iter() if process.pid in set(pids))


def wait_for(condition, seconds=120):
    """The deadline only ends a test that has failed, so it leaves room for a loaded machine."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []
