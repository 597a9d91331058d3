"""`Model`: how a function is run on a design, so that no finished run is lost or repeated."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._messages import warn
from .._paid_runs import keeping_runs
from .._types import Count, DaskClient, FilePath, Members, ModelLike, Numbers
from ..inputs._two_samples import as_given
from ..inputs._value_types import ValueTypes, types_in
from ._adapters import TAKES, adapt, belongs_to_r, input_matching, require_arguments, require_model
from ._batch import BatchRunner
from ._checkpoint import Checkpoint
from ._choice import Choice
from ._command import BoundCommand, Command, require_placeholder
from ._deck_checks import deck_faults
from ._evaluation import Evaluation, History
from ._ledger import Ledger
from ._noise import UNSEEDED, Noise, require_free_keyword, require_parameter, with_seeds
from ._outcomes import Piece
from ._responses import MISSING, squeezed
from ._row_matching import DesignKeys
from ._stored_runs import StoredRuns
from ._workers import InRounds, is_executor


class Model:
    """A model together with the way to run it; any estimator takes it as `model`.

    Calling it on `(n, d)` points returns `(n,)` or `(n, k)` responses, for `n` runs less those
    found in the checkpoint. If runs raise, the others still finish and `ModelError` holds them.

    Parameters
    ----------
    f : function, `Command`, object with `predict`, OpenTURNS Function, or None
        None is for a noisy model that runs elsewhere: the study then waits for `tell`.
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
        their inputs' names and values and by the model's arguments, bound ones included. If the
        code, data or files of `f` have changed, or cannot be compared, the runs are reused with a
        warning. `reused` counts those of the last call.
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
        has their causes, by row. With "impute", a checkpoint remembers them too, unless they were
        so many that they ended the study.
    outputs : str or list of str
        The names of the outputs to keep, in this order; the others may hold anything. Outputs
        without names are chosen by position. A run that lacks one has failed.
    failed : float or list of floats
        The values by which `f` marks a failed run, such as -9999. They count as NaN does. Like
        `outputs`, it applies to the runs that a checkpoint holds already.
    noisy : bool
        Whether the same inputs give different responses. `shapleyEffects` and `shapleyGP` then
        repeat some runs, and give the effects of the mean response as shares of the whole variance.
        The other estimators refuse such a model.
    seed : str
        The keyword of `f`, or the placeholder of a `Command`, through which each run gets an `int`
        of its own, drawn from the study's `rng`. It implies `noisy`. A vectorised `f` is then given
        one row at a time, so that no response depends on the batches or the workers. In a direct
        call, that keyword may hold a seed for each row, such as a study's `seeds`.

    Examples
    --------
    >>> model = ps.Model(lambda x: x[0] + 2 * x[1], vectorized=False, checkpoint=folder / "runs")
    >>> model([[1, 1], [0, 2]])
    array([3., 4.])
    """

    def __init__(
        self,
        f: ModelLike | None,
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
        outputs: Members | None = None,
        failed: float | Iterable[float] | None = None,
        noisy: bool = False,
        seed: str | None = None,
    ) -> None:
        if seed is not None and not (isinstance(seed, str) and seed):
            raise TypeError(
                "`seed` must name the keyword or the placeholder that takes each run's seed, such "
                f"as 'seed', and not be {seed!r}. The estimator's `rng` sets their values."
            )
        self.noisy, self.seed = check.flag("noisy", noisy) or seed is not None, seed
        if f is not None or not self.noisy:
            require_model("f", f)
        self.f = f
        self.vectorized = check.flag("vectorized", vectorized) and not isinstance(f, Command)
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
        self._choice = Choice.of(outputs, failed)
        if isinstance(f, Command):  # whose own choice holds where this one says nothing
            markers = tuple(sorted({*self._choice.markers, *f._choice.markers}))
            self._choice = Choice(self._choice.outputs or f._choice.outputs, markers)
        self._store = None if checkpoint is None else Checkpoint(checkpoint)
        self._history, self._isolate = History(), True

    def __call__(self, X: Numbers, **model_args: object) -> Array:
        points, names = as_given("X", X)
        if self.f is None:
            raise TypeError("This `Model` has no `f` to run: give its responses to `tell`.")
        seeds = _given_seeds(model_args.pop(self.seed or "", None), len(points))
        options: dict[str, Any] = {"drawn": False, "types": types_in(X), "seeds": seeds}
        return squeezed(evaluate(self, points, names, model_args, **options)[0])


def _given_seeds(given: Any, runs: int) -> Array | None:
    if given is None:
        return None
    seeds = np.atleast_1d(given)
    if seeds.shape != (runs,) or seeds.dtype.kind not in "iu":
        raise ValueError(
            f"The seeds must be {runs} whole numbers, one for each row. Leave them out to have "
            "them drawn."
        )
    return seeds


def evaluate(
    model: Model, X: Any, names: list[str], model_args: dict[str, Any], first_row: int = 0,
    outputs: list[str] | None = None, drawn: bool = True, types: ValueTypes | None = None,
    one_output: str = "", seeds: Array | None = None,
) -> tuple[Array, list[str] | None]:  # fmt: skip
    """Return the `(n, k)` responses to `X`, and their names.

    Whatever is raised has the finished runs as its `y`. For a design that is run in parts,
    `first_row` and `outputs` say what came before. `drawn` says that a study drew `X`. `types` are
    those in which a one-point model that takes keywords gets its inputs. `one_output` is the
    reason, if any, to stop as soon as the model shows several outputs. A noisy model's runs have
    `seeds`, which are drawn here if none are given.
    """
    runner = _runner(model, names, model_args, types)
    history = _history(model, first_row, outputs)
    if isinstance(runner.function, BoundCommand) and not first_row:
        history.doubts = deck_faults(runner.function.placeholders, X, names, model_args)
        for sentence in history.doubts:
            warn(sentence)
    ledger = Ledger(len(X), model._choice, history.usual, one_output)
    keys = X, names
    if model.noisy:
        if seeds is None:
            seeds = Noise(check.new_seed(design_generator(None, model)), None).seeds(len(X))
        keys = with_seeds(X, names, model.seed or UNSEEDED, seeds)
    stored = _stored_runs(model, *keys, model_args)
    if model.seed is not None:
        X, names = keys
    evaluation = Evaluation(model, X, runner, ledger, stored, history, drawn)
    model.reused = evaluation.recall() + (model.reused if first_row else 0)
    with keeping_runs(ledger.worth_keeping):
        if not evaluation.is_recalled.all():
            if model_args:
                require_arguments(model.f, set(model_args))
            evaluation.run_the_rest()
        failures = {row + first_row: cause for row, cause in ledger.all_failures().items()}
        model.failures = (model.failures if first_row else {}) | failures
        y, outputs = ledger.responses()
        allowed = evaluation.allowed_failures()
        evaluation.conclude(y)
        ledger.require_complete(X, names, first_row, allowed)
    return y, outputs


def _runner(
    model: Model, names: list[str], model_args: dict[str, Any], types: ValueTypes | None
) -> BatchRunner:
    types = None if model.vectorized else types or [None] * len(names)
    keyword = None if getattr(model.f, "splits_seeds", False) else model.seed  # as R does
    given = set(model_args)
    if keyword is not None:
        require_free_keyword(keyword, names, model_args)
        if isinstance(model.f, Command):
            require_placeholder(model.f, keyword)
        else:
            require_parameter(model.f, keyword)
        given.add(keyword)
    runner = BatchRunner(
        adapt(model.f, names, model.takes, given, types), model_args, model.vectorized,
        model._isolate, model.timeout, bool(model.batch_size), model.retries, model._choice,
        keyword,
    )  # fmt: skip
    if model.timeout and not isinstance(model.executor, InRounds):  # whose workers keep the time
        runner.protect()
    return runner


def _history(model: Model, first_row: int, outputs: list[str] | None) -> History:
    """Return what the model knows of the rows before `first_row`, which another may have run."""
    if not first_row or model._history.rows != first_row:
        model._history = History(rows=first_row)
        if first_row and model._store is not None:  # the folder's other runs are the earlier ones
            model._store.unused = {}
    history, usual = model._history, model._history.usual
    if outputs is not None and usual is not None and set(usual.outputs or ()) == set(outputs):
        history.usual = usual.reordered(outputs)
    elif outputs is not None:
        history.usual = Piece(np.arange(1), np.full((1, len(outputs)), np.nan), outputs)
    return history


def _stored_runs(
    model: Model, X: Any, names: list[str], model_args: dict[str, Any]
) -> StoredRuns | None:
    if model._store is None:
        return None
    design = DesignKeys(X, names, input_matching(model.f, model.takes, X))
    effort = [model.timeout, model.retries]
    name = model_name(model.f)
    return StoredRuns(model._store, model.f, name, model_args, design, model._choice, effort)


def doubts_of(model: Model) -> list[str]:
    """Return the doubts of which the model's last design was warned before its first run."""
    return model._history.doubts


def model_name(model: Any) -> str:
    """Return the name of a model's function or program, or else of its class."""
    inner = model.f if isinstance(model, Model) else getattr(model, "func", model)
    return "None" if inner is None else getattr(inner, "__name__", type(inner).__name__)


def as_model(model: Any, model_args: dict[str, Any], takes_noise: bool = False) -> Model | None:
    """Check the `model` argument of an estimator, and return it as a `Model`, or None.

    A noisy model is refused, unless the estimator `takes_noise`.
    """
    if is_noisy_model(model) and not takes_noise:
        raise ValueError(
            "`model` is noisy, and this estimator would take its noise for effects of the inputs. "
            "Use `shapleyEffects` or `shapleyGP`; for a table of its runs, `shapleyData` with "
            "`noise=True`."
        )
    model = None if isinstance(model, Model) and model.f is None else model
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


def is_noisy_model(model: Any) -> bool:
    """Whether an estimator's `model` argument is declared noisy."""
    return isinstance(model, Model) and model.noisy


def noise_of(model: Any, names: list[str], rng: np.random.Generator) -> Noise | None:
    """What a study keeps of the noise of its `model` argument, if that has any."""
    if not is_noisy_model(model):
        return None
    if model.seed is not None:
        require_free_keyword(model.seed, names, {})
    return Noise(check.new_seed(rng), model.seed)


def has_stored_runs(model: Any, first_rows: Callable[[], Any], names: list[str]) -> bool:
    """Whether the `model` argument has a checkpoint with runs at the first rows of some design."""
    store = model._store if isinstance(model, Model) else None
    batches = list(store.records("batch").values()) if store is not None else []
    return bool(batches) and DesignKeys(first_rows(), names, "position").was_begun(batches)


def keeps_types(model: Model | None) -> bool:
    """Whether the model takes named columns, and so can have integers and booleans as such."""
    return model is not None and model.takes != "array"


def design_generator(rng: Any, model: Model | None) -> np.random.Generator:
    """The generator of a design: without `rng`, a checkpoint's own, so that it can resume."""
    if rng is None and model is not None and model._store is not None:
        rng = model._store.seed()
    return check.generator(rng)
