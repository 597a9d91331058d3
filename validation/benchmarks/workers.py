"""What workers save and checkpoints cost, on a model that computes for 10 ms."""

import tempfile
import time
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

import pyshapley as ps

from ..common import markdown, ratio, seconds

X = np.random.default_rng(0).random((1000, 3))


def busy(x: np.ndarray) -> float:
    """It counts its own processor time, so sharing a core cannot pass for speed."""
    stop = time.thread_time() + 0.01
    while time.thread_time() < stop:
        pass
    return x.sum()


def timed(checkpoint: bool = False, **options: Any) -> float:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            ps.Model(
                busy,
                vectorized=False,
                progress=False,
                checkpoint=folder if checkpoint else None,
                **options,
            )(X)

    return seconds(work, 3)


def run() -> str:
    alone, two = timed(), timed(n_jobs=2)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        dask, dask_stored = timed(executor=client), timed(True, executor=client)
    return markdown(
        [
            ratio("One process to two joblib workers", alone, two, "s", least=1.7),
            ratio("One process to two Dask workers", alone, dask, "s", least=1.7),
            ratio("With a checkpoint to without, one process", timed(True), alone, "s", most=1.05),
            ratio("The same, joblib", timed(True, n_jobs=2), two, "s", most=1.05),
            ratio("The same, Dask", dask_stored, dask, "s", most=1.05),
        ]
    )
