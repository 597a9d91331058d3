"""How the studies of a sample alone are made from the fields of R's lists."""

from collections.abc import Callable

from ...study._study import Study
from ...study._twins import Request, twin
from ._knn import shapleysobol_knn
from ._knn_variants import pme_knn, sobolshap_knn
from ._ranks import sobolrank
from ._subset_mc import subset_study

_INTERVAL = ("nboot", "conf")
_SEARCH = ("method", "n_knn", "n_limit", "noise", "rescale", "sound")
_SUBSAMPLES = ("boot_level", "parl")


def _on_neighbours(function: Callable[..., Study], request: Request) -> Study:
    options = {"rng": request.rng, "max_subsets": request.max_subsets}
    return function(None, request.fields.get("X"), **request.settings, **options)


@twin("shapleysobol_knn", "sobol_knn", settings=(*_INTERVAL, *_SEARCH, "U", "n_perm", *_SUBSAMPLES))
def _neighbour_study(request: Request) -> Study:
    return _on_neighbours(shapleysobol_knn, request)


@twin("pme_knn", settings=(*_INTERVAL, *_SEARCH, *_SUBSAMPLES, "tol", "marg"))
def _proportional_study(request: Request) -> Study:
    return _on_neighbours(pme_knn, request)


@twin("sobolshap_knn", settings=(*_SEARCH, "id_cat", "U", "randperm", "n_perm"))
def _subset_index_study(request: Request) -> Study:
    if request.fields.get("return_shap"):  # its `U` is then a result
        request.settings.pop("U", None)
    return _on_neighbours(sobolshap_knn, request)


@twin("sobolrank", settings=(*_INTERVAL, "nsample", "sound"))
def _rank_study(request: Request) -> Study:
    return sobolrank(None, request.fields.get("X"), **request.settings, rng=request.rng)


@twin(
    "shapleySubsetMc",
    refusal="`x` comes from shapleySubsetMc, which keeps neither its sample nor its responses. "
    "Give those to this package's `shapleySubsetMc`.",
)
def _subset_study(request: Request) -> Study:
    names = ("X", "Ntot", "Ni", "cat", "weight", "discrete", "noise")
    X, Ntot, Ni, cat, weight, discrete, noise = (request.fields.get(name) for name in names)
    sound, rng, most = request.fields.get("sound", True), request.rng, request.max_subsets
    return subset_study(X, Ntot, Ni, cat, weight, discrete, noise, sound, rng, most)
