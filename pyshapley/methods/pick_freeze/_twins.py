"""How the pick-freeze studies are made from the fields of R's lists."""

from typing import Any

from ...study._study import Study
from ...study._twins import Request, twin
from . import _classical
from ._efficient import sobolEff
from ._higher_orders import sobol, sobolSalt

_SETTINGS = ("nboot", "conf", "sound")


def _samples(request: Request) -> tuple[Any, Any]:
    return request.fields.get("X1"), request.fields.get("X2")


@twin("sobol2002", "sobol2007", "soboljansen", "sobolmartinez", settings=_SETTINGS)
def _classical_study(request: Request) -> Study:
    function = getattr(_classical, request.r_class)
    return function(None, *_samples(request), **request.settings, rng=request.rng)


@twin("sobolEff", settings=_SETTINGS)
def _efficient_study(request: Request) -> Study:
    order = request.fields.get("order", 1)
    return sobolEff(None, *_samples(request), order=order, **request.settings, rng=request.rng)


@twin("sobol", settings=_SETTINGS)
def _decomposition_study(request: Request) -> Study:
    order = request.fields["order"]
    return sobol(None, *_samples(request), order=order, **request.settings, rng=request.rng)


@twin("sobolSalt", settings=_SETTINGS)
def _saltelli_study(request: Request) -> Study:
    scheme = request.fields["scheme"]
    return sobolSalt(None, *_samples(request), scheme=scheme, **request.settings, rng=request.rng)
