"""`Model`: how a function is run on a design, so that no finished run is lost or repeated."""

import hashlib
import math
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array, as_slice
from .._messages import ModelError, ResponseError, describe_row, positions
from .._paid_runs import keeping_runs
from .._types import Count, DaskClient, FilePath, ModelLike, Numbers
from ._adapters import adapt, belongs_to_r, require_model
from ._batch import HOPELESS, BatchRunner, Outcome, take
from ._checkpoint import Checkpoint
from ._progress import progress_bar, wanted
from ._workers import Batches, is_dask, outcomes, worker_count

_LARGEST_BATCH = 3 * 2**20  # numbers; the model gets a copy, and larger ones are slow to allocate
_BATCH_SECONDS = 0.5  # long enough to hide the cost of storing or shipping a batch


class Model:
    """A model together with the way to run it; any estimator takes it as `model`.

    Calling it on `(n, d)` points returns `(n,)` or `(n, k)` responses, for `n` runs less those
    found in the checkpoint. If runs raise, the others still finish and `ModelError` holds them.

    Parameters
    ----------
    f : function, object with `predict`, or OpenTURNS Function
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
        their input values, so use a new folder when `f` itself changes.
    progress : bool
        By default, a bar appears on long work at a terminal or in a notebook.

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
    ) -> None:
        require_model("f", f)
        self.f, self.vectorized = f, check.flag("vectorized", vectorized)
        self.batch_size = None if batch_size is None else check.count("batch_size", batch_size)
        self.n_jobs, self.executor = check.count("n_jobs", n_jobs, -1024), executor
        self.checkpoint = checkpoint
        self.progress = None if progress is None else check.flag("progress", progress)
        if not self.n_jobs:
            raise ValueError("`n_jobs` cannot be 0: give 1 for no workers, or -1 for all cores.")
        if executor is not None and not (is_dask(executor) or hasattr(executor, "submit")):
            raise TypeError(
                f"`executor` must be an Executor or a Dask Client, not {type(executor).__name__}."
            )
        if executor is not None and self.n_jobs != 1:
            raise ValueError("Give `n_jobs` or `executor`, not both.")
        if belongs_to_r(f) and (executor is not None or self.n_jobs != 1):
            raise ValueError(
                "`f` is an R function, and R runs on the main thread only: "
                "leave out `n_jobs` and `executor`."
            )
        self._store = None if checkpoint is None else Checkpoint(checkpoint, model_name(f))
        self._isolate = True

    def __call__(self, X: Numbers, **model_args: object) -> Array:
        points, names = check.sample("X", X)
        return squeezed(evaluate(self, points, names, model_args)[0])

    def _batches(self, X: Any, missing: Any, ledger: "_Ledger") -> Batches:
        workers, start = worker_count(self.n_jobs, self.executor), 0
        watched = workers > 1 or self._store is not None or wanted(self.progress)
        while start < len(missing) and not ledger.stopped:
            if self.batch_size:
                size = self.batch_size
            elif self.vectorized:
                parts = max(100, 4 * workers) if watched else 1
                size = min(math.ceil(len(X) / parts), _LARGEST_BATCH // X.shape[1])
            else:  # grow by steps, since early runs may be quick, and end with shorter batches
                timely = _BATCH_SECONDS / max(ledger.seconds_per_run, 1e-6)
                closing_share = max((len(missing) - start) / (2 * workers), timely / 4)
                size = int(min(timely, 1 + 4 * ledger.runs, closing_share))
            rows = missing[start : start + max(size, 1)]
            start += len(rows)
            rows = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
            yield rows, take(X, as_slice(rows))


def evaluate(
    model: Model, X: Any, names: list[str], model_args: dict[str, Any], first_row: int = 0
) -> tuple[Array, list[str] | None]:
    """`(n, k)` responses and their names. Whatever is raised has the finished runs as `y`."""
    runner = BatchRunner(adapt(model.f, names), model_args, model.vectorized, model._isolate)
    ledger, arguments, store = _Ledger(len(X)), "", model._store
    if store is not None:
        arguments = _fingerprint(model_args)
        ledger.add(store.recall(X, arguments))
    missing: Any = np.flatnonzero(~ledger.done) if ledger.runs else range(len(X))
    results = outcomes(runner, model._batches(X, missing, ledger), model.n_jobs, model.executor)
    bar = progress_bar(model.progress, len(X), "run", len(X) - len(missing))
    with keeping_runs(ledger.worth_keeping):
        with closing(results), bar:
            for outcome in results:
                ledger.add(outcome)
                if store is not None:
                    store.store(X, outcome, arguments)
                bar.update(sum(len(rows) for rows, _ in outcome.pieces))
        ledger.require_complete(X, names, first_row)
    return ledger.y, ledger.outputs


class _Ledger:
    """What is known of one design's runs."""

    def __init__(self, n: int) -> None:
        self.y, self.done = np.full((n, 1), np.nan), np.zeros(n, dtype=bool)
        self.outputs: list[str] | None = None
        self.failures: dict[int, str] = {}
        self.stopped_by: BaseException | None = None
        self.runs, self.seconds_per_run = 0, math.inf

    @property
    def stopped(self) -> bool:
        return self.stopped_by is not None or (not self.runs and len(self.failures) >= HOPELESS)

    def worth_keeping(self, error: BaseException) -> Array | None:
        return squeezed(self.y) if self.done.any() or isinstance(error, ModelError) else None

    def add(self, outcome: Outcome) -> None:
        for rows, y in outcome.pieces:
            if y.shape[1] != self.y.shape[1]:
                if self.runs:
                    raise ResponseError(
                        f"`model` gave {y.shape[1]} outputs for row {positions(rows[:1])} but "
                        f"{self.y.shape[1]} before. Return the same outputs for every row, and "
                        "use a new `checkpoint` folder if the model has changed."
                    )
                self.y = np.full((len(self.y), y.shape[1]), np.nan)
            self.y[as_slice(rows)], self.done[as_slice(rows)] = y, True
            self.runs += len(rows)
        self.outputs = self.outputs or outcome.outputs
        self.failures.update(outcome.failures)
        self.stopped_by = self.stopped_by or outcome.stopped_by
        self.seconds_per_run = outcome.seconds_per_run or self.seconds_per_run

    def require_complete(self, X: Any, names: list[str], first_row: int) -> None:
        """`first_row` is the place of `X` in a design that is run in parts."""
        if self.stopped_by is not None:
            raise self.stopped_by
        if self.failures:
            first = min(self.failures)
            failures = {row + first_row: text for row, text in sorted(self.failures.items())}
            error = ModelError(
                f"`model` failed on {len(failures)} of {len(X)} runs, at rows "
                f"{positions(failures)}. Row {positions([first + first_row])} has "
                f"{describe_row(X, first, names)} and raised: "
                f"{self.failures[first].strip().splitlines()[-1]}\nThe {self.runs} finished runs "
                "are in this error's `y`, and in the `checkpoint` if there is one."
            )
            error.failures = failures
            raise error


def squeezed(y: Array) -> Array:
    return y[:, 0] if y.shape[1] == 1 else y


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
    plain = Model(model, progress=False)
    plain._isolate = False  # as in R: one call, and its exception is the user's own
    return plain


def design_generator(rng: Any, model: Model | None) -> np.random.Generator:
    """The generator of a design: without `rng`, a checkpoint's own, so that it can resume."""
    if rng is None and model is not None and model._store is not None:
        rng = model._store.seed()
    return check.generator(rng)


def _fingerprint(value: Any) -> str:
    """A digest of model arguments that is the same in every process and library version."""
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        text = repr(sorted(_fingerprint(pair) for pair in value.items()))
    elif isinstance(value, set | frozenset):
        text = repr(sorted(map(_fingerprint, value)))
    elif isinstance(value, list | tuple):
        text = repr([_fingerprint(item) for item in value])
    elif value is None or isinstance(value, int | float | str | bytes):
        text = repr(value)
    else:
        import joblib

        try:
            text = joblib.hash(value)
        except Exception as error:
            raise TypeError(
                f"`checkpoint` cannot tell one {type(value).__name__} from another as a model "
                "argument. Bind it to the function instead, with functools.partial."
            ) from error
    return hashlib.sha256(text.encode()).hexdigest()
