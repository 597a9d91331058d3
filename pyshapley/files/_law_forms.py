"""The parts of an input law that are numbers and no code, and what each writes."""

from ..inputs._elliptical import Gaussian, Student
from ..inputs._margins import CarriedMargin, Margin
from ..inputs._sampler import Sampler
from ..inputs._tabulated import Interpolated, Steps
from ._forms import Form, same

FORMS = (
    Form("sampler", Sampler, same("margins", "free", "p", "blocks")),
    Form("normal margin", Margin, same("mean", "sd")),
    Form("interpolated margin", Interpolated, same("values")),
    Form("discrete margin", Steps, same("values", "edges")),
    Form("gaussian copula", Gaussian, same("members", "matrix")),
    Form("student copula", Student, same("members", "nu", "linear", "degrees")),
)


def can_be_saved(sampler: Sampler) -> bool:
    """Whether it can, once its margins are tabulated."""
    known = {form.cls for form in FORMS}
    carried = any(isinstance(margin, CarriedMargin) for margin in sampler.margins)
    return not carried and all(type(block) in known for block in sampler.blocks)
