"""Shapley effects and Sobol' indices for dependent inputs, with confidence intervals.

The public interface is what `__all__` lists, with `testmodels` and `rcheck`. Examples in the
docstrings assume `import pyshapley as ps`, `import numpy as np`, `from scipy import stats`, and a
`pathlib.Path` named `folder` to write in.
"""

from . import testmodels
from ._messages import ModelError, ResponseError
from ._version import __version__
from .estimators._blocks import shapleyBlockEstimationS, shapleyBlockEstimationX
from .estimators._classical import sobol2002, sobol2007, soboljansen, sobolmartinez
from .estimators._data import shapleyData
from .estimators._effects import shapleyEffects
from .estimators._efficient import sobolEff
from .estimators._higher_orders import sobol, sobolSalt
from .estimators._knn import shapleysobol_knn
from .estimators._knn_kin import pme_knn, sobolshap_knn
from .estimators._linear_gaussian import shapleyLinearGaussian
from .estimators._on_kriging import shapleyGP, sobolrtGP
from .estimators._permutation import shapleyPermEx, shapleyPermRand
from .estimators._ranks import sobolrank
from .estimators._regression import johnson, lmg, pcc, pmvd, src
from .estimators._rosenblatt import sobolrt
from .estimators._sobol_on_paths import sobolGP
from .estimators._subset_mc import shapleySubsetMc
from .estimators._target import shapleyTarget
from .estimators._weights import weightTSA
from .inputs._categorical import Categorical
from .inputs._law import Inputs
from .inputs._points import lhs
from .models._command import Command
from .models._model import Model
from .results._blocks import BlockStudy
from .results._data import DataStudy
from .results._effects import EffectsStudy
from .results._functions import extract, plot_indices, tell
from .results._given_data import NeighbourStudy, SubsetStudy
from .results._higher_orders import DecompositionStudy, SaltelliStudy
from .results._kriging import KrigingStudy
from .results._neighbour_kin import ProportionalStudy, SubsetIndexStudy
from .results._on_kriging import RosenblattPathStudy, ShapleyPathStudy
from .results._permutation import PermutationStudy
from .results._ranks import RankStudy
from .results._regression import RegressionStudy
from .results._rosenblatt import RosenblattStudy
from .results._shapley import ShapleyStudy
from .results._sobol_on_paths import SobolPathStudy
from .results._stored import load
from .results._study import Study
from .results._target import TargetStudy
from .results._two_samples import ClassicalStudy, EfficientStudy
from .surrogates.kriging._km import km

__all__ = [
    "BlockStudy",
    "Categorical",
    "ClassicalStudy",
    "Command",
    "DataStudy",
    "DecompositionStudy",
    "EffectsStudy",
    "EfficientStudy",
    "Inputs",
    "KrigingStudy",
    "Model",
    "ModelError",
    "NeighbourStudy",
    "PermutationStudy",
    "ProportionalStudy",
    "RankStudy",
    "RegressionStudy",
    "ResponseError",
    "RosenblattPathStudy",
    "RosenblattStudy",
    "SaltelliStudy",
    "ShapleyPathStudy",
    "ShapleyStudy",
    "SobolPathStudy",
    "Study",
    "SubsetIndexStudy",
    "SubsetStudy",
    "TargetStudy",
    "__version__",
    "extract",
    "johnson",
    "km",
    "lhs",
    "lmg",
    "load",
    "pcc",
    "plot_indices",
    "pme_knn",
    "pmvd",
    "shapleyBlockEstimationS",
    "shapleyBlockEstimationX",
    "shapleyData",
    "shapleyEffects",
    "shapleyGP",
    "shapleyLinearGaussian",
    "shapleyPermEx",
    "shapleyPermRand",
    "shapleySubsetMc",
    "shapleyTarget",
    "shapleysobol_knn",
    "sobol",
    "sobol2002",
    "sobol2007",
    "sobolEff",
    "sobolGP",
    "sobolSalt",
    "soboljansen",
    "sobolmartinez",
    "sobolrank",
    "sobolrt",
    "sobolrtGP",
    "sobolshap_knn",
    "src",
    "tell",
    "testmodels",
    "weightTSA",
]


def __getattr__(name: str) -> object:
    if name == "rcheck":  # imported on request only
        import importlib

        return importlib.import_module(f"{__name__}.rcheck")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
