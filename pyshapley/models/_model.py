"""`Model`: how a function is run on a design, so that no finished run is lost or repeated."""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array, as_slice
from .._paid_runs import keeping_runs
from .._progress import progress_bar, wanted
from .._types import Count, DaskClient, FilePath, ModelLike, Numbers
from ..inputs._two_samples import as_given
from ..inputs._value_types import ValueTypes, types_in
from ._adapters import TAKES, adapt, belongs_to_r, require_arguments, require_model
from ._batch import HOPELESS, BatchRunner, Outcome, take
from ._checkpoint import Checkpoint
from ._command import Command
from ._ledger import Ledger
from ._processes import GUARDIAN
from ._responses import MISSING, MOST_MISSING, squeezed
from ._workers import Batches, InRounds, is_executor, outcomes, worker_count

_LARGEST_BATCH = 3 * 2**20  # numbers; the model gets a copy, and larger ones are slow to allocate
_BATCH_SECONDS = 0.5  # long enough to hide the cost of storing or shipping a batch


class Model:
    """A model together with the way to run it; any estimator takes it as `model`.

    Calling it on `(n, d)` points returns `(n,)` or `(n, k)` responses, for `n` runs less those
    found in the checkpoint. If runs raise, the others still finish and `ModelError` holds them.

    Parameters
    ----------
    f : function, `Command`, object with `predict`, or OpenTURNS Function
    vectorized : bool
        Whether `f` takes `(n, d)` points, or one `(d,)` point at a time.
    batch_size : int
        Rows per batch. By default, half a second of one-point runs; for a vectorised `f`, a
        hundredth of the design when there are workers, a checkpoint or a bar, else all of it.
    n_jobs : int
        joblib processes; -1 for one per core.
    executor : concurrent.futures.Executor or Dask Client
        Runs the batches instead of joblib. It is left open.
    checkpoint : folder
        Stores each finished batch, and a seed for calls that have no `rng`. Runs are found by
        their input values and the model's arguments, bound ones included. If `f` has changed
        otherwise, they are reused with a warning. `reused` counts those of the last call.
    progress : bool
        By default, a bar appears on long work at a terminal or in a notebook.
    takes : "array", "frame" or "keywords"
        Whether `f` takes an array, a DataFrame, or one argument for each input, by name. One point
        comes as a vector, a Series, or single values: an `int` from an integer law, a
        `Categorical`'s label as it was given, and else a float.
    timeout : float
        Seconds for each run, after which its processes are ended. A function then runs in a
        process of its own, so it must be one that can be pickled.
    retries : int
        Further tries of a run that raises, crashes, times out or gives NaN.
    missing : "raise" or "impute"
        Whether runs that still fail end the study, or are filled in; see `Study.tell`. `failures`
        has their causes, by row. With "impute", a checkpoint remembers them too.

    Examples
    --------
    >>> model = ps.Model(lambda x: x[0] + 2 * x[1], vectorized=False, checkpoint=folder / "runs")
    >>> model([[1, 1], [0, 2]])
    array([3., 4.])
    """

    def __init__(
        self,
        f: ModelLike,
        *,
        vectorized: bool = True,
        batch_size: Count | None = None,
        n_jobs: int = 1,
        executor: Executor | DaskClient | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
        takes: str = "array",
        timeout: float | None = None,
        retries: Count = 0,
        missing: str = "raise",
    ) -> None:
        require_model("f", f)
        self.f, self.vectorized = (
            f,
            check.flag("vectorized", vectorized) and not isinstance(f, Command),
        )
        self.timeout = None if timeout is None else check.positive("timeout", timeout)
        self.retries = check.count("retries", retries, 0)
        self.missing, self.failures = check.choice("missing", missing, MISSING), dict[int, str]()
        self.batch_size = None if batch_size is None else check.count("batch_size", batch_size)
        self.n_jobs, self.executor = check.count("n_jobs", n_jobs, -1024), executor
        self.checkpoint, self.takes = checkpoint, check.choice("takes", takes, TAKES)
        self.reused = 0
        self.progress = None if progress is None else check.flag("progress", progress)
        if not self.n_jobs:
            raise ValueError("`n_jobs` cannot be 0: give 1 for no workers, or -1 for all cores.")
        if executor is not None and not is_executor(executor):
            raise TypeError(
                f"`executor` must be an Executor or a Dask Client, not {type(executor).__name__}."
            )
        if executor is not None and self.n_jobs != 1:
            raise ValueError("Give `n_jobs` or `executor`, not both.")
        if belongs_to_r(f) and (executor is not None or self.n_jobs != 1 or timeout):
            raise ValueError(
                "`f` is an R function, and R runs on the main thread only: "
                "leave out `n_jobs`, `executor` and `timeout`."
            )
        self._store = None if checkpoint is None else Checkpoint(checkpoint, model_name(f))
        self._isolate = True

    def __call__(self, X: Numbers, **model_args: object) -> Array:
        points, names = as_given("X", X)
        responses = evaluate(self, points, names, model_args, drawn=False, types=types_in(X))[0]
        return squeezed(responses)

    def _batches(self, X: Any, missing: Any, ledger: Ledger) -> Batches:
        workers, start = worker_count(self.n_jobs, self.executor), 0
        watched = workers > 1 or self._store is not None or wanted(self.progress)
        while start < len(missing) and not ledger.stopped:
            if self.batch_size:
                size = self.batch_size
            elif isinstance(self.f, Command) or (self.timeout and not self.vectorized and watched):
                size = 1  # so that no finished run waits, unstored, for one that hangs
            elif self.vectorized and not self.timeout:
                parts = max(100, 4 * workers) if watched else 1
                size = min(math.ceil(len(X) / parts), _LARGEST_BATCH // X.shape[1])
            else:  # grow by steps, since early runs may be quick, and end with shorter batches
                timely = min(_BATCH_SECONDS, (self.timeout or math.inf) / 4) / max(
                    ledger.seconds_per_run, 1e-6
                )
                closing_share = max((len(missing) - start) / (2 * workers), timely / 4)
                size = int(min(timely, 1 + 4 * ledger.runs, closing_share))
            rows = missing[start : start + max(size, 1)]
            start += len(rows)
            rows = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
            yield rows, take(X, as_slice(rows))


def evaluate(
    model: Model, X: Any, names: list[str], model_args: dict[str, Any], first_row: int = 0,
    outputs: list[str] | None = None, drawn: bool = True, types: ValueTypes | None = None,
    one_output: str = "",
) -> tuple[Array, list[str] | None]:  # fmt: skip
    """`(n, k)` responses and their names. Whatever is raised has the finished runs as `y`.

    For a design that is run in parts, `first_row` and `outputs` say what came before.
    `types` are those in which a one-point model that takes keywords gets its inputs.
    `one_output` is the reason, if any, to stop as soon as the model shows several outputs.
    """
    types = None if model.vectorized else types or [None] * len(names)
    function = adapt(model.f, names, model.takes, set(model_args), types)
    runner = BatchRunner(
        function, model_args, model.vectorized, model._isolate, model.timeout,
        bool(model.batch_size), model.retries,
    )  # fmt: skip
    if model.timeout and not isinstance(model.executor, InRounds):  # whose workers keep the time
        runner.protect()
    ledger, stored = Ledger(len(X), outputs, one_output), None
    imputes, effort = model.missing == "impute", [model.timeout, model.retries]
    if model._store is not None:
        stored = model._store.open(model.f, model_args)
        ledger.add(stored.recall(X, drawn))
        if imputes:
            known = stored.recall_failures(X, effort)
            ledger.add(
                Outcome(failures={row: own for row, own in known.items() if not ledger.done[row]})
            )
        if ledger.runs + len(ledger.failures) < len(X):
            model._store.require_writable()
        if ledger.runs and wanted(model.progress):
            print(f"Reused {ledger.runs} of {len(X)} runs from {stored.folder}", file=sys.stderr)
    model.reused = ledger.runs + (model.reused if first_row else 0)
    missing: Any = range(len(X))
    if ledger.runs or ledger.failures:
        missing = np.setdiff1d(np.flatnonzero(~ledger.done), list(ledger.failures))
    if model_args and len(missing):
        require_arguments(model.f, set(model_args))
    results = outcomes(runner, model._batches(X, missing, ledger), model.n_jobs, model.executor)
    bar = progress_bar(model.progress, len(X), "run", len(X) - len(missing))
    unstored: list[Outcome] = []
    with keeping_runs(ledger.worth_keeping):
        with _tidying(runner), closing(results), bar:
            for outcome in results:
                ledger.add(outcome)
                runner.has_worked = bool(ledger.runs)
                if stored is not None:
                    stored.store(X, outcome)
                    # Until a run has worked, the fault may be the machine's.
                    unstored += [outcome] * imputes
                    while unstored and ledger.runs:
                        stored.store_failures(X, unstored.pop(), effort)
                bar.update(len(outcome.failures) + sum(len(own.rows) for own in outcome.pieces))
        failures = {row + first_row: cause for row, cause in sorted(ledger.failures.items())}
        model.failures = (model.failures if first_row else {}) | failures
        allowed = max(MOST_MISSING * (first_row + len(X)), HOPELESS) if imputes else 0
        ledger.require_complete(X, names, first_row, allowed)
    return ledger.responses()


@contextmanager
def _tidying(runner: BatchRunner) -> Iterator[None]:
    try:
        yield
    finally:
        if runner.sandbox is not None:
            runner.sandbox.release()
        GUARDIAN.dismiss()


def model_name(model: Any) -> str:
    inner = model.f if isinstance(model, Model) else getattr(model, "func", model)
    return getattr(inner, "__name__", type(inner).__name__)


def as_model(model: Any, model_args: dict[str, Any]) -> Model | None:
    """The checked `model` argument of an estimator."""
    if model is None and model_args:
        raise TypeError(
            f"Unknown argument `{next(iter(model_args))}`: extra keywords go to the model, "
            "and `model` is `None`."
        )
    if model is None or isinstance(model, Model):
        return model
    require_model("model", model)
    if isinstance(model, Command):
        return Model(model)
    plain = Model(model, progress=False)
    plain._isolate = False  # as in R: one call, and its exception is the user's own
    return plain


def keeps_types(model: Model | None) -> bool:
    """Whether the model takes named columns, and so can have integers and booleans as such."""
    return model is not None and model.takes != "array"


def design_generator(rng: Any, model: Model | None) -> np.random.Generator:
    """The generator of a design: without `rng`, a checkpoint's own, so that it can resume."""
    if rng is None and model is not None and model._store is not None:
        rng = model._store.seed()
    return check.generator(rng)
