"""The law under which a question is answered: the study's own, or one that must fit its inputs."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._messages import listing
from ..inputs._given import points_of
from ..inputs._labels import Labelled, labelled
from ..inputs._law import Inputs, as_inputs, sampler_of
from ..inputs._redraw import allowed_draws
from ..inputs._reordering import reordered
from ..inputs._sampler import Sampler
from ..inputs._tabulated import same_law_on_tables

_DENSITY_DRAWS, _DENSITY_CELLS = 20_000, 2**20


class MissingLaw(ValueError):
    """A study that was loaded cannot answer without its law."""


def ready_sampler(study: Any, given: Any) -> Sampler:
    """The study's law, on tables that are quick to draw from. One that is `given` is kept."""
    if given is not None:
        study.distribution = checked_law(given, study.colnames, study.X)
    if study.distribution is None:
        raise MissingLaw(
            "`distribution` is missing: this study was loaded from a file that does not hold its "
            "law. Give that law as `distribution`, or set the study's field of that name."
        )
    return quick_sampler(checked_law(study.distribution, study.colnames, study.X))


def quick_sampler(law: Inputs) -> Sampler:
    return same_law_on_tables(sampler_of(law))


def checked_law(distribution: Any, names: list[str], X: Any) -> Inputs:
    """A law of the study's inputs, with them and their labels in the order of the runs `X`."""
    law = as_inputs(distribution)
    if law.d != len(names):
        raise ValueError(f"`distribution` has {law.d} inputs, but the study has {len(names)}.")
    order, labels = check.alignment("distribution", law.names, names), []
    for name, place, (_, column) in zip(names, order, pd.DataFrame(X).items()):
        margin = sampler_of(law).margins[place]
        known = list(column.cat.categories) if column.dtype == "category" else None
        own = margin.labels if isinstance(margin, Labelled) else None
        if (known is None) != (own is None) or not set(map(str, own or [])) <= set(
            map(str, known or [])
        ):
            found, wanted = (listing(each) if each else "numbers" for each in (own, known))
            raise ValueError(
                f"`distribution` has {found} for '{name}', but the study has {wanted}."
            )
        labels.append(known)
    return reordered(law, np.array(order), names, labels)


def sample_table(sampler: Sampler, names: list[str]) -> pd.DataFrame:
    """Plain draws, since a mix of a few Sobol' coordinates can have gaps in its histogram."""
    n = int(np.clip(_DENSITY_CELLS // sampler.p, 2000, _DENSITY_DRAWS))
    normals = np.random.default_rng(0).standard_normal((n, sampler.p))
    points = points_of(sampler, allowed_draws(sampler, normals))
    return pd.DataFrame(labelled(points, names, sampler.margins), columns=names)
