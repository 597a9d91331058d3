"""Every kind of model as a plain function, and what it returns as an `(n, k)` array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._messages import ResponseError
from .._paid_runs import with_runs
from ..inputs._margins import is_openturns


def require_model(name: str, model: Any) -> None:
    if not (callable(model) or hasattr(model, "predict")):
        raise TypeError(
            f"`{name}` must be a function, an object with `predict` or an OpenTURNS Function, "
            f"not {type(model).__name__}."
        )


def adapt(model: Any, names: list[str]) -> Callable[..., Any]:
    """A function of points whose columns are the inputs `names`."""
    if hasattr(model, "predict"):
        fitted_on = getattr(model, "feature_names_in_", None)
        if fitted_on is not None:  # scikit-learn
            columns = [str(column) for column in fitted_on]
            known = set(columns) <= set(names)
            where = [names.index(c) for c in columns] if known else _by_position(names, columns)
            return _OnFrame(model, columns, where)
        if hasattr(getattr(model, "model", None), "formula"):  # statsmodels
            return _OnFrame(model, names, list(range(len(names))))
        return _OnRows(model)
    if is_openturns(model):
        if model.getInputDimension() != len(names):
            raise ValueError(
                f"`model` takes {model.getInputDimension()} inputs, but there are {len(names)}."
            )
        return _OnSample(model)
    return model


def _by_position(names: list[str], columns: list[str]) -> list[int]:
    return np.argsort(check.alignment("model", columns, names)).tolist()


@dataclass
class _OnRows:
    model: Any

    def __call__(self, X: Any, **model_args: Any) -> Any:
        return self.model.predict(X if np.ndim(X) == 2 else np.asarray(X)[None], **model_args)


@dataclass
class _OnFrame:
    model: Any
    columns: list[str]
    where: list[int]

    def __call__(self, X: Any, **model_args: Any) -> Any:
        frame = pd.DataFrame(X if np.ndim(X) == 2 else [X]).iloc[:, self.where]
        return self.model.predict(frame.set_axis(self.columns, axis=1), **model_args)


@dataclass
class _OnSample:
    function: Any

    def __call__(self, X: Array) -> pd.DataFrame:
        y = np.array(self.function(np.atleast_2d(X)))
        return pd.DataFrame(y, columns=list(self.function.getOutputDescription()))


def belongs_to_r(model: Any) -> bool:
    """Whether a callable is an R function, as rpy2 or reticulate hand them over."""
    owners = (type(model).__module__, getattr(model, "__module__", None) or "")
    return any(owner.startswith(("rpy2", "rpytools")) for owner in owners)


def as_responses(raw: Any, n: int, name: str) -> tuple[Array, list[str] | None]:
    """`(n, k)` responses and their outputs' names, or an error that carries what was received."""
    try:
        y = check.floats(name, raw)
    except TypeError as error:
        problem = str(error)
    else:
        if y.ndim == 0 and n == 1:
            y = y.reshape(1)
        if y.ndim in (1, 2) and len(y) == n and y.size:
            return y.reshape(n, -1), check.own_labels(raw)
        found = f"{len(y)} values" if y.ndim == 1 else f"shape {y.shape}"
        problem = (
            f"`{name}` gave {found if y.ndim else 'one number'} for a design of {n} rows; it must "
            "give one value per row, or one column of them per output."
        )
        if name == "model":
            problem += " If it takes one point at a time, use `Model(f, vectorized=False)`."
    raise with_runs(ResponseError(problem), raw)
