"""How the regression studies are made from the fields of R's lists."""

from ...study._study import Study
from ...study._twins import Request, twin
from . import _measures

_COMMON = ("nboot", "conf", "rank", "logistic", "sound")


@twin("lmg", settings=(*_COMMON, "max_iter"))
@twin("pmvd", settings=(*_COMMON, "max_iter", "tol"))
@twin("johnson", settings=_COMMON)
@twin("src", settings=_COMMON)
@twin("pcc", settings=(*_COMMON, "semi"))
def _regression_study(request: Request) -> Study:
    function = getattr(_measures, request.r_class)
    return function(request.fields.get("X"), None, **request.settings, rng=request.rng)
