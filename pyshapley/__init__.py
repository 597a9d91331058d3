"""Shapley effects and Sobol' indices for dependent inputs, with confidence intervals.

The public interface is what `__all__` lists, with `testmodels` and `rcheck`. Examples in the
docstrings assume `import pyshapley as ps`, `import numpy as np`, `from scipy import stats`, and a
`pathlib.Path` named `folder` to write in.
"""

from . import testmodels
from ._messages import ModelError, ResponseError
from ._version import __version__
from .inputs._categorical import Categorical
from .inputs._law import Inputs
from .inputs._points import lhs
from .methods.data._call import shapleyData
from .methods.data._study import DataStudy
from .methods.effects._call import shapleyEffects
from .methods.effects._study import EffectsStudy, WhatIfStudy
from .methods.kriging._call import shapleyGP, sobolrtGP
from .methods.kriging._path_studies import RosenblattPathStudy, ShapleyPathStudy
from .methods.kriging._study import KrigingStudy
from .methods.neighbours._knn import extract, shapleysobol_knn
from .methods.neighbours._knn_variants import pme_knn, sobolshap_knn
from .methods.neighbours._rank_study import RankStudy
from .methods.neighbours._ranks import sobolrank
from .methods.neighbours._studies import NeighbourStudy, SubsetStudy
from .methods.neighbours._subset_mc import shapleySubsetMc
from .methods.neighbours._variant_studies import ProportionalStudy, SubsetIndexStudy
from .methods.neighbours._weights import weightTSA
from .methods.permutations._call import shapleyPermEx, shapleyPermRand
from .methods.permutations._study import PermutationStudy
from .methods.pick_freeze._classical import sobol2002, sobol2007, soboljansen, sobolmartinez
from .methods.pick_freeze._efficient import sobolEff
from .methods.pick_freeze._higher_order_studies import DecompositionStudy, SaltelliStudy
from .methods.pick_freeze._higher_orders import sobol, sobolSalt
from .methods.pick_freeze._on_paths import sobolGP
from .methods.pick_freeze._path_study import SobolPathStudy
from .methods.pick_freeze._studies import ClassicalStudy, EfficientStudy
from .methods.regression._block_study import BlockStudy
from .methods.regression._blocks import shapleyBlockEstimationS, shapleyBlockEstimationX
from .methods.regression._linear_gaussian import shapleyLinearGaussian
from .methods.regression._measures import johnson, lmg, pcc, pmvd, src
from .methods.regression._study import RegressionStudy
from .methods.rosenblatt._call import sobolrt
from .methods.rosenblatt._study import RosenblattStudy
from .methods.target._call import shapleyTarget
from .methods.target._study import TargetStudy
from .models._command import Command
from .models._model import Model
from .study._functions import last_study, load, plot_indices, tell
from .study._shapley import ShapleyStudy
from .study._study import Study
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
    "WhatIfStudy",
    "__version__",
    "extract",
    "johnson",
    "km",
    "last_study",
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
