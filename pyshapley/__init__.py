"""Shapley effects and Sobol' indices for dependent inputs, with confidence intervals.

The public interface is what `__all__` lists, with `testmodels` and `rcheck`. Examples in the
docstrings assume `import pyshapley as ps`, `import numpy as np`, `from scipy import stats`, and a
`pathlib.Path` named `folder` to write in.
"""

from . import testmodels
from ._archive import load
from ._messages import ModelError, ResponseError
from ._version import __version__
from .inputs._law import Inputs
from .inputs._points import lhs
from .kriging._indices import shapleyGP, sobolrtGP
from .kriging._km import km
from .models._model import Model
from .results._study import Study, plot_indices, tell
from .shapley._effects import shapleyEffects
from .shapley._knn import extract, shapleysobol_knn
from .shapley._linear_gaussian import shapleyLinearGaussian
from .shapley._permutation import shapleyPermEx, shapleyPermRand
from .shapley._subset_mc import shapleySubsetMc
from .sobol._classical import sobol2002, sobol2007, soboljansen, sobolmartinez
from .sobol._efficient import sobolEff
from .sobol._rosenblatt import sobolrt

__all__ = [
    "Inputs",
    "Model",
    "ModelError",
    "ResponseError",
    "Study",
    "__version__",
    "extract",
    "km",
    "lhs",
    "load",
    "plot_indices",
    "shapleyEffects",
    "shapleyGP",
    "shapleyLinearGaussian",
    "shapleyPermEx",
    "shapleyPermRand",
    "shapleySubsetMc",
    "shapleysobol_knn",
    "sobol2002",
    "sobol2007",
    "sobolEff",
    "soboljansen",
    "sobolmartinez",
    "sobolrt",
    "sobolrtGP",
    "tell",
    "testmodels",
]


def __getattr__(name: str) -> object:
    if name == "rcheck":  # imported on request only
        import importlib

        return importlib.import_module(f"{__name__}.rcheck")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
