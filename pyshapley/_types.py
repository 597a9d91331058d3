"""The types that public functions accept. Foreign objects are known by their methods."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Count: TypeAlias = float  # a whole number, which may be written 1e4
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
FilePath: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = Iterable[str]
Members: TypeAlias = str | int | Iterable[str | int]  # inputs or outputs, by name or by position
Groups: TypeAlias = Mapping[str, Members]
Subsets: TypeAlias = int | Sequence[Members] | np.ndarray | pd.DataFrame


class Table(Protocol):
    """A data frame of polars, pyarrow or another library that Narwhals reads."""

    @property
    def columns(self) -> object: ...


# Labels, if any, are matched by name. An xarray Dataset is a Mapping.
Numbers: TypeAlias = ArrayLike | pd.DataFrame | pd.Series | Table | Mapping[Any, ArrayLike]
Correlations: TypeAlias = Numbers | Mapping[tuple[str | int, str | int], float]
Label: TypeAlias = str | float
Callback: TypeAlias = Callable[..., Numbers]  # R's `Xall` and `Xset`


class Predictor(Protocol):
    """A fitted model, as scikit-learn and statsmodels make them."""

    @property
    def predict(self) -> Callable[..., object]: ...


class FrozenDistribution(Protocol):
    """A SciPy distribution with its parameters set, such as `scipy.stats.norm(0, 1)`."""

    @property
    def isf(self) -> Callable[..., object]: ...


class RandomVariable(Protocol):
    """A new-style SciPy distribution, such as `scipy.stats.Normal()`."""

    @property
    def icdf(self) -> Callable[..., object]: ...


class MultivariateNormal(Protocol):
    """A frozen `scipy.stats.multivariate_normal`."""

    @property
    def cov(self) -> Any: ...


class JointDistribution(Protocol):
    """A frozen `scipy.stats.dirichlet` or `multivariate_t`."""

    @property
    def rvs(self) -> Callable[..., object]: ...


class Categories(Protocol):
    """A `Categorical`."""

    labels: list[Any]


class OpenTurnsDistribution(Protocol):
    def isCopula(self) -> bool: ...


class OpenTurnsProcess(Protocol):
    """A GaussianProcessRegressionResult or a KrigingResult."""

    def getCovarianceModel(self) -> object: ...


class DaskClient(Protocol):
    @property
    def get_executor(self) -> Callable[..., object]: ...


Problem: TypeAlias = Mapping[str, int | Sequence[object] | np.ndarray | None]  # SALib's
ModelLike: TypeAlias = Callable[..., object] | Predictor | OpenTurnsProcess
MarginLike: TypeAlias = (
    float | FrozenDistribution | RandomVariable | OpenTurnsDistribution | Categories
)
Margins: TypeAlias = Sequence[MarginLike] | Mapping[str, MarginLike] | Problem
