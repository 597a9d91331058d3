"""The argument `distribution`, which takes a law as this library or another one states it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks as check
from ._foreign import scipy_parts
from ._law import Inputs
from ._margins import is_openturns
from ._openturns import joint_names, joint_parts


def as_inputs(distribution: Any) -> Inputs:
    """Return the law that a `distribution` argument describes."""
    if isinstance(distribution, Inputs):
        law = distribution
    elif is_openturns(distribution) and hasattr(distribution, "isCopula"):
        d = distribution.getDimension()
        names = check.labels("distribution", joint_names(distribution), d)
        law = Inputs._of(*joint_parts(distribution, np.arange(d)), names)
    elif type(distribution).__name__ == "multivariate_normal_frozen":
        law = Inputs.gaussian(distribution.mean, distribution.cov)
    elif parts := scipy_parts(distribution):
        law = Inputs._of(*parts)
    elif isinstance(distribution, list | tuple | Mapping):
        law = Inputs(distribution)
    else:
        raise TypeError(
            "`distribution` must be `Inputs`, an OpenTURNS distribution, a frozen "
            "multivariate_normal, multivariate_t or dirichlet, a SALib problem, or a list or dict "
            f"of margins, not {type(distribution).__name__}."
        )
    if not law._sampler.p:
        raise ValueError("`distribution` fixes every input, so the output is constant.")
    return law
