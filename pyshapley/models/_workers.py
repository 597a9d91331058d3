"""Where batches run: here, in joblib's processes, or on an executor or a Dask cluster."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from .._arrays import Array
from ._batch import BatchRunner, Outcome, take

Batches = Iterator[tuple[Array, Any]]
_MOST_LOSSES = 5  # of workers that a run cannot have killed, as it no longer runs in them


class InRounds(NamedTuple):
    """Workers of another language, which take a batch each and answer all together.

    `prepare` gets the arguments of the calls that the model is about to have, a list a batch.
    """

    workers: int
    prepare: Callable[[list[list[Any]]], None]


def is_executor(executor: Any) -> bool:
    return is_dask(executor) or hasattr(executor, "submit") or isinstance(executor, InRounds)


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def worker_count(n_jobs: int, executor: Any) -> int:
    if isinstance(executor, InRounds):
        return executor.workers
    if is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    if executor is not None:  # the Executor interface does not promise to tell
        return getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", 64)
    if n_jobs == 1:
        return 1
    import joblib

    return joblib.effective_n_jobs(n_jobs)


def outcomes(
    runner: BatchRunner, batches: Batches, n_jobs: int, executor: Any
) -> Generator[Outcome]:
    """Each batch's outcome as soon as it is known. Batches are taken only as workers free up.

    Once a worker has died, runs go on in processes of their own, where the one to blame fails
    alone.
    """
    unfinished: dict[int, tuple[Array, Any]] = {}

    def noted(source: Batches) -> Batches:
        for batch in source:
            unfinished[int(batch[0][0])] = batch
            yield batch

    with ExitStack() as stack:
        for losses in range(_MOST_LOSSES + 1):
            try:
                given = noted(chain(list(unfinished.values()), batches))
                for outcome in stack.enter_context(
                    closing(_started(runner, given, n_jobs, executor))
                ):
                    del unfinished[outcome.first_row]
                    yield outcome
                return
            except Exception as error:
                died = isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
                if not died or losses == _MOST_LOSSES or isinstance(executor, ThreadPoolExecutor):
                    raise
            runner.protect(_initializer(executor))
            if executor is not None and not is_dask(executor):  # a broken pool stays broken
                executor = stack.enter_context(ThreadPoolExecutor(worker_count(1, executor)))


def _initializer(executor: Any) -> Callable[[], Any] | None:
    function = getattr(executor, "_initializer", None)
    return function and partial(function, *getattr(executor, "_initargs", ()))


def _started(
    runner: BatchRunner, batches: Batches, n_jobs: int, executor: Any
) -> Generator[Outcome]:
    if isinstance(executor, InRounds):
        yield from _in_rounds(runner, batches, executor)
    elif executor is not None:
        yield from _on_executor(runner, batches, executor)
    elif n_jobs == 1:
        yield from (runner(*batch) for batch in batches)
    else:
        import joblib

        # Without max_nbytes=None, large model arguments would arrive as read-only memory maps.
        parallel = joblib.Parallel(
            n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from parallel(joblib.delayed(runner)(*batch) for batch in batches)


def _in_rounds(runner: BatchRunner, batches: Batches, executor: InRounds) -> Iterator[Outcome]:
    while together := list(islice(batches, executor.workers)):
        start = time.perf_counter()
        executor.prepare(
            [[X] if runner.vectorized else [take(X, i) for i in range(len(X))] for _, X in together]
        )
        seconds_per_run = (time.perf_counter() - start) / max(len(X) for _, X in together)
        for batch in together:
            yield replace(runner(*batch), seconds_per_run=seconds_per_run)


def _on_executor(runner: BatchRunner, batches: Batches, executor: Any) -> Iterator[Outcome]:
    # Not pure: Dask would otherwise hash each batch and could answer from an earlier call.
    pool = executor.get_executor(pure=False) if is_dask(executor) else executor
    running: set[Future[Outcome]] = set()
    lost: BaseException | None = None
    workers, asked = 1, -math.inf
    try:
        while True:
            if time.monotonic() > asked + 5:  # a cluster can grow
                workers, asked = worker_count(1, executor), time.monotonic()
            if lost is None:
                room = max(2 * workers + 2 - len(running), 0)
                try:
                    for batch in islice(batches, room):
                        running.add(pool.submit(runner, *batch))
                except BrokenExecutor as error:
                    lost = error
            if not running:
                break
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                if future.exception() is None:
                    yield future.result()
                else:  # a worker died: still collect the batches that others are running
                    lost = future.exception()
    finally:
        for future in running:
            future.cancel()
    if lost is not None:
        raise lost
