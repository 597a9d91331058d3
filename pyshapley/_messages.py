"""Errors, warnings and the pieces that their texts share."""

import inspect
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

# Positions count from 0, except while the R package is the caller.
ORIGIN: ContextVar[int] = ContextVar("origin", default=0)
_PACKAGE = str(Path(__file__).parent)


class ResponseError(ValueError):
    """Raised when the responses cannot be used as they are. No model run is lost.

    Attributes
    ----------
    study : Study or None
        The study that was being given the responses.
    y : array or data frame
        The responses as they were received. Mend them, then call ``error.study.tell(error.y)``.

    Examples
    --------
    >>> model = lambda X: np.where(np.arange(len(X)) == 4, np.nan, X[:, 0])
    >>> try:
    ...     ps.shapleyEffects(model, [stats.norm(), stats.norm()], 500, rng=0)
    ... except ps.ResponseError as error:
    ...     study, y = error.study, error.y
    >>> y[4] = study.X[4, 0]
    >>> round(float(study.tell(y).Shapley.loc["X1", "original"]), 2)
    1.0
    """

    study: Any = None
    y: Any = None


class ModelError(ResponseError):
    """Raised when some runs of a `Model` fail. The other runs are not lost.

    It is a kind of `ResponseError`.

    Attributes
    ----------
    failures : dict
        The traceback of each run that failed, by its row in the design.
    y : array
        The responses, with NaN where a run is missing.
    study : Study or None
        The study that ran the model. Fill in `y`, then call ``error.study.tell(error.y)``.

    Examples
    --------
    >>> try:
    ...     ps.Model(lambda x: 1 / int(x[0]), vectorized=False)([[2.0], [0.0]])
    ... except ps.ModelError as error:
    ...     print(list(error.failures), error.y)
    [1] [0.5 nan]
    """

    failures: dict[int, str]


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """List the first `most` items for a message, with text quoted, and count the rest."""
    shown = [f"'{item}'" if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def positions(rows: Iterable[int]) -> str:
    """List positions for a message, counted from 0 in Python and from 1 in R."""
    return listing(int(row) + ORIGIN.get() for row in rows)


def describe_row(X: Any, row: int, names: list[str]) -> str:
    """Describe one row of a design as name=value pairs."""
    if hasattr(X, "iloc"):  # column by column, so that each value keeps its type
        values = [column.tolist()[0] for _, column in X.iloc[[row]].items()]
    else:
        values = X[row].tolist()
    return ", ".join(f"{name}={value!r}" for name, value in zip(names, values))
