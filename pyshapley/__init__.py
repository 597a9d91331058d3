"""Shapley effects and Sobol' indices for dependent inputs, with confidence intervals.

The public interface is what `__all__` lists, with `testmodels` and `rcheck`. Examples in the
docstrings assume `import pyshapley as ps`, `import numpy as np`, `from scipy import stats`, and a
`pathlib.Path` named `folder` to write in.
"""

from . import testmodels
from ._messages import ModelError, ResponseError
from ._version import __version__
from .estimators._classical import sobol2002, sobol2007, soboljansen, sobolmartinez
from .estimators._data import shapleyData
from .estimators._effects import shapleyEffects
from .estimators._efficient import sobolEff
from .estimators._knn import shapleysobol_knn
from .estimators._linear_gaussian import shapleyLinearGaussian
from .estimators._on_kriging import shapleyGP, sobolrtGP
from .estimators._permutation import shapleyPermEx, shapleyPermRand
from .estimators._rosenblatt import sobolrt
from .estimators._subset_mc import shapleySubsetMc
from .estimators._target import shapleyTarget
from .inputs._categorical import Categorical
from .inputs._law import Inputs
from .inputs._points import lhs
from .models._command import Command
from .models._model import Model
from .results._data import DataStudy
from .results._effects import EffectsStudy
from .results._functions import extract, plot_indices, tell
from .results._given_data import NeighbourStudy, SubsetStudy
from .results._kriging import KrigingStudy
from .results._on_kriging import RosenblattPathStudy, ShapleyPathStudy
from .results._permutation import PermutationStudy
from .results._rosenblatt import RosenblattStudy
from .results._shapley import ShapleyStudy
from .results._stored import load
from .results._study import Study
from .results._target import TargetStudy
from .results._two_samples import ClassicalStudy, EfficientStudy
from .surrogates.kriging._km import km

__all__ = [
    "Categorical",
    "ClassicalStudy",
    "Command",
    "DataStudy",
    "EffectsStudy",
    "EfficientStudy",
    "Inputs",
    "KrigingStudy",
    "Model",
    "ModelError",
    "NeighbourStudy",
    "PermutationStudy",
    "ResponseError",
    "RosenblattPathStudy",
    "RosenblattStudy",
    "ShapleyPathStudy",
    "ShapleyStudy",
    "Study",
    "SubsetStudy",
    "TargetStudy",
    "__version__",
    "extract",
    "km",
    "lhs",
    "load",
    "plot_indices",
    "shapleyData",
    "shapleyEffects",
    "shapleyGP",
    "shapleyLinearGaussian",
    "shapleyPermEx",
    "shapleyPermRand",
    "shapleySubsetMc",
    "shapleyTarget",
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
