"""Handing batches to workers and collecting their outcomes, despite lost workers and Ctrl-C."""

import math
import os
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_slice
from . import _processes as processes
from ._batch import BatchRunner, take
from ._guardian import end_tree
from ._ledger import Ledger
from ._outcomes import Outcome
from ._processes import GUARDIAN, on_windows

# The kinds of workers: how many each has, and the pool of processes behind `n_jobs`.
_UNTOLD_WORKERS = 64  # assumed of an executor that does not say how many it has
_MOST_ON_WINDOWS = 60  # processes for which one pool can wait
_IDLE_SECONDS = 300  # after which a worker of `n_jobs` ends
_THREAD_LIMITS = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
_idle_pools: list[tuple[Any, Any]] = []  # each with the settings under which it started
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_pools.clear)


class InRounds(NamedTuple):
    """Workers of another language, which take a batch each and answer all together.

    `prepare` gets, for each batch, the arguments of the calls that the model is about to have. It
    returns whether each batch was answered, which only an interrupt prevents.
    """

    workers: int
    prepare: Callable[[list[list[Any]]], list[bool]]


def is_executor(executor: Any) -> bool:
    return _is_dask(executor) or hasattr(executor, "submit") or isinstance(executor, InRounds)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def worker_count(n_jobs: int, executor: Any) -> int:
    """Return how many batches can run at once now; on a cluster that changes."""
    if isinstance(executor, InRounds):
        return executor.workers
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    if executor is not None:
        told = getattr(executor, "_max_workers", None)
        return told or getattr(executor, "num_workers", _UNTOLD_WORKERS)
    if n_jobs == 1:
        return 1
    import joblib

    return joblib.effective_n_jobs(n_jobs)


def _initializer_of(executor: Any) -> Callable[[], Any] | None:
    """Return what a user's pool runs in each new worker, if anything."""
    function = getattr(executor, "_initializer", None)
    if function in (None, _start_worker):
        return None
    return partial(function, *getattr(executor, "_initargs", ()))


@contextmanager
def _process_pool(workers: int, token: str) -> Iterator[Any]:
    """Lend a pool of joblib's processes, which have this one's environment and working folder."""
    workers = min(workers, _MOST_ON_WINDOWS) if on_windows() else workers
    settings = (workers, processes.unmarked_environment(), os.getcwd(), list(sys.path))
    pool = _idle_pool(settings) or _new_pool(workers)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        end_tree(token, 0)  # the programs of a worker that was too busy to end them
        raise
    _idle_pools.append((settings, pool))  # for the next study


def _idle_pool(settings: Any) -> Any:
    with suppress(IndexError):
        old_settings, pool = _idle_pools.pop()
        with suppress(BrokenExecutor, RuntimeError):
            if old_settings == settings and pool.submit(os.getpid).result():
                return pool
        pool.shutdown(kill_workers=True)
    return None


def _new_pool(workers: int) -> Any:
    # joblib's shared pool would keep the environment of its first use, and on Ctrl-C it drops the
    # results that have not been collected.
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    share = str(max(cpu_count() // workers, 1))  # of the cores, unless the user has set a limit
    limits = {name: share for name in _THREAD_LIMITS if name not in os.environ}
    caller = os.getpid()
    return ProcessPoolExecutor(
        workers, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(caller,), env=limits
    )


def _start_worker(caller: int) -> None:
    processes.interrupt_only_batches()
    processes.end_with(caller)


# Cutting the rows that are still to run into batches, each made when a worker is free for it.
_LARGEST_BATCH = 3 * 2**20  # numbers; the model gets a copy, and larger ones are slow to allocate
_BATCH_SECONDS = 0.5  # long enough to hide the cost of storing or shipping a batch
_STRIDE_SECONDS = 5.0  # at the least, for a batch of a vectorised model that proves slow
_FEWEST_BATCHES = 100  # of a vectorised model that is watched


class _Batch(NamedTuple):
    """Some rows of the design, and their points."""

    rows: Array
    X: Any


@dataclass
class Batches:
    """The source of a design's batches. `missing` holds the rows to run, in order.

    `size` fixes the rows of a batch. A design is `watched` if it has workers, a checkpoint or a
    progress bar, all of which want it in many parts. One that `is_long` is cut too, so that its
    runs can be kept as they come.
    """

    X: Any
    missing: Array | range
    ledger: Ledger
    size: int | None
    vectorized: bool
    timeout: float | None
    watched: bool = False
    is_long: bool = False
    given: int = 0
    stride: float = 0.0  # the seconds that a batch of a long design may take

    def in_turn(self, workers: int) -> Iterator[_Batch]:
        """Yield batches until no rows are left, or the work should not go on."""
        while self.given < len(self.missing) and not self.ledger.stopped:
            rows = self.missing[self.given : self.given + max(self._size(workers), 1)]
            self.given += len(rows)
            rows = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
            yield _Batch(rows, take(self.X, as_slice(rows)))

    def _size(self, workers: int) -> int:
        if self.size:
            return self.size
        if self.timeout and self.watched and not self.vectorized:
            return 1  # so that no finished run waits, unstored, for one that hangs
        if self.is_long:  # with twice the time of two runs, they grow while a call has a fixed cost
            self.stride = self.stride or max(_STRIDE_SECONDS, 4 * self.ledger.seconds_per_run)
            rows = self.stride / self.ledger.seconds_per_run
            return int(np.clip(rows, 2, _LARGEST_BATCH // self.X.shape[1]))
        if self.vectorized and not self.timeout:
            parts = max(_FEWEST_BATCHES, 4 * workers) if self.watched else 1
            return min(math.ceil(len(self.X) / parts), _LARGEST_BATCH // self.X.shape[1])
        seconds = min(_BATCH_SECONDS, (self.timeout or math.inf) / 4)
        in_time = seconds / max(self.ledger.seconds_per_run, 1e-6)
        # Batches grow by steps, since early runs may be quick, and shrink so that all end together.
        closing_share = max((len(self.missing) - self.given) / (2 * workers), in_time / 4)
        return int(min(in_time, 1 + 4 * self.ledger.runs, closing_share))


# Running the batches. A receiver takes each outcome as soon as it is known. It must bear being
# given one twice, since an interrupt can cut it short.
Receiver = Callable[[Outcome], None]

_MOST_LOSSES = 5  # of one batch, with the workers that were running it
_LOOK_UP_SECONDS = 0.5  # between two counts of a cluster's workers
_GRACE_SECONDS = 3.0  # for stopped batches to hand back their finished runs


def run_batches(
    runner: BatchRunner, batches: Batches, n_jobs: int, executor: Any, receive: Receiver
) -> None:
    """Run every batch: in this thread, in `n_jobs` processes, or on an executor."""
    try:
        if isinstance(executor, InRounds):
            _in_rounds(runner, batches, executor, receive)
        elif executor is not None:
            runner.environment = processes.changes_for(executor)
            _Dispatcher(runner, batches, executor, receive).run()
        elif (workers := worker_count(n_jobs, None)) == 1:
            for batch in batches.in_turn(1):
                _deliver(runner(*batch), receive)
        elif _has_other_backend():
            _on_joblib(runner, batches, workers, receive)
        else:
            with _process_pool(workers, runner.stop_signal.token) as pool:
                _Dispatcher(runner, batches, pool, receive).run()
    finally:
        if runner.sandbox is not None:
            runner.sandbox.release()
        GUARDIAN.dismiss()


def _deliver(outcome: Outcome, receive: Receiver) -> None:
    try:
        receive(outcome)
    except KeyboardInterrupt:
        receive(outcome)
        raise


def _in_rounds(
    runner: BatchRunner, batches: Batches, executor: InRounds, receive: Receiver
) -> None:
    while together := list(islice(batches.in_turn(executor.workers), executor.workers)):
        start = time.perf_counter()
        answered = executor.prepare(
            [[X] if runner.vectorized else [take(X, i) for i in range(len(X))] for _, X in together]
        )
        seconds_per_run = (time.perf_counter() - start) / max(len(X) for _, X in together)
        for batch, is_answered in zip(together, answered):
            if is_answered:
                _deliver(replace(runner(*batch), seconds_per_run=seconds_per_run), receive)
        if not all(answered):
            raise KeyboardInterrupt


def _has_other_backend() -> bool:
    """Return whether `joblib.parallel_config` has replaced joblib's own processes."""
    from joblib.parallel import LokyBackend, get_active_backend

    return not isinstance(get_active_backend()[0], LokyBackend)


def _on_joblib(runner: BatchRunner, batches: Batches, workers: int, receive: Receiver) -> None:
    from joblib import Parallel, delayed

    # Without max_nbytes=None, large model arguments would arrive as read-only memory maps.
    parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        for outcome in parallel(delayed(runner)(*batch) for batch in batches.in_turn(workers)):
            _deliver(outcome, receive)
    except BaseException:
        runner.stop_signal.send()
        raise


def _arrivals(finished: SimpleQueue[Future[Outcome]], seconds: float) -> Iterator[Future[Outcome]]:
    """Wait that long for a future to put itself in the queue, and yield all that have.

    `concurrent.futures.wait` locks every future in turn. Ctrl-C in the midst of that leaves some
    locked, and their pool then hangs.
    """
    with suppress(Empty):
        yield finished.get(timeout=seconds)
    while not finished.empty():
        yield finished.get()


class _Dispatcher:
    """Keeps an executor's workers busy, with a few batches waiting behind those that run."""

    def __init__(
        self, runner: BatchRunner, batches: Batches, executor: Any, receive: Receiver
    ) -> None:
        self.runner, self.batches, self.executor, self.receive = runner, batches, executor, receive
        # Unless told that it is not pure, Dask could answer a batch from an earlier call.
        self.pool = executor.get_executor(pure=False) if _is_dask(executor) else executor
        self.running: dict[Future[Outcome], _Batch] = {}
        self.finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self.to_repeat: deque[_Batch] = deque()
        self.losses: Counter[int] = Counter()  # by a batch's first row
        self.error: BaseException | None = None  # raised once the running batches are in
        self.workers, self.counted_at = worker_count(1, executor), time.monotonic()
        self.cleanup = ExitStack()

    def run(self) -> None:
        with self.cleanup:
            try:
                while self._submit():
                    for future in _arrivals(self.finished, _LOOK_UP_SECONDS):
                        self._collect(future)
                        del self.running[future]
            except BaseException:
                self._stop()
                raise
        if self.error is not None:
            raise self.error

    def _submit(self) -> bool:
        """Fill the queue, and return whether any batch is running."""
        if time.monotonic() > self.counted_at + _LOOK_UP_SECONDS:
            self.workers, self.counted_at = worker_count(1, self.executor), time.monotonic()
        while self.error is None and len(self.running) < 2 * self.workers + 2:
            new = self.batches.in_turn(self.workers)
            batch = self.to_repeat.popleft() if self.to_repeat else next(new, None)
            if batch is None:
                break
            try:
                future = self.pool.submit(self.runner, *batch)
            except BrokenExecutor as error:
                self._lose(batch, error)
            else:
                self.running[future] = batch
                future.add_done_callback(self.finished.put)
        return bool(self.running)

    def _collect(self, future: Future[Outcome]) -> None:
        batch = self.running[future]
        try:
            outcome = future.result()
        except Exception as error:
            return self._lose(batch, error)
        if _is_dask(self.executor) and outcome.terminated:
            # At its walltime, a job's programs are ended a moment before its worker is.
            places = np.searchsorted(batch.rows, outcome.terminated)
            if self._repeats(_Batch(batch.rows[places], take(batch.X, places))):
                for row in outcome.terminated:
                    del outcome.failures[row]
                outcome.terminated = []
        self.receive(outcome)
        if isinstance(outcome.stopped_by, KeyboardInterrupt):
            raise outcome.stopped_by

    def _lose(self, batch: _Batch, error: Exception) -> None:
        """For a batch with no outcome. Once a worker has died, the run to blame must fail alone."""
        has_died = isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
        if not has_died or isinstance(self.executor, ThreadPoolExecutor):
            self.error = self.error or error
            return
        self.runner.protect(_initializer_of(self.executor))
        if self.pool is self.executor:  # a broken pool stays broken, but Dask replaces its workers
            self.pool = ThreadPoolExecutor(self.workers)
            self.cleanup.callback(self.pool.shutdown, wait=False)
        if not self._repeats(batch):
            cause = "its workers kept dying under it. Give them more memory, or a longer walltime."
            self.receive(Outcome(failures=dict.fromkeys(batch.rows.tolist(), cause)))

    def _repeats(self, batch: _Batch) -> bool:
        """Queue a lost batch again, unless it has been lost too often."""
        self.losses[int(batch.rows[0])] += 1
        if is_repeated := self.losses[int(batch.rows[0])] <= _MOST_LOSSES:
            self.to_repeat.append(batch)
        return is_repeated

    def _stop(self) -> None:
        """End the runs in progress, start no other, and keep all that have finished."""
        if _is_dask(self.executor):  # its futures would cancel even while they run
            threading.Thread(target=self._stop_cluster, daemon=True).start()
        else:
            for future in self.running:
                future.cancel()
        self.runner.stop_signal.send()
        waiting = {future for future in self.running if not future.cancelled()}
        finished, deadline = SimpleQueue[Future[Outcome]](), time.monotonic() + _GRACE_SECONDS
        try:
            for future in waiting:  # anew, since the interrupt may have dropped an arrival
                future.add_done_callback(finished.put)
            while waiting and (left := deadline - time.monotonic()) > 0:
                for future in _arrivals(finished, min(left, _LOOK_UP_SECONDS)):
                    self._keep(future)
                    waiting.remove(future)
        finally:
            self._leave(waiting)

    def _leave(self, waiting: set[Future[Outcome]]) -> None:
        """A function in a thread cannot be interrupted, but its run is stored when it ends."""

        def finish(future: Future[Outcome]) -> None:
            self._keep(future)
            waiting.discard(future)
            if not waiting:
                self.runner.stop_signal.withdraw()

        if not waiting:
            self.runner.stop_signal.withdraw()
        for future in list(waiting):
            future.add_done_callback(finish)
            future.cancel()

    def _keep(self, future: Future[Outcome]) -> None:
        with suppress(Exception):  # the error that stopped the study is the one to report
            if not future.cancelled() and future.exception() is None:
                self.receive(future.result())

    def _stop_cluster(self) -> None:
        with suppress(Exception):  # Ctrl-C may have closed the cluster too
            self.executor.run(self.runner.stop_signal.stop_here, on_error="ignore")
