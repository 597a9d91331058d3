"""Whether a law is the one from which a study was drawn, before more runs are drawn from it."""

from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import listing
from ...engine._design import follows_law
from ...inputs._law import Inputs, sampler_of
from ...inputs._margins import Margin
from ...inputs._sample import codes
from ...inputs._sampler import Sampler
from ...inputs._sketch import Sketch
from ...models._row_matching import DesignKeys, same_but_for_round_off
from ._plan import EffectsPlan

_CHECKED_POINTS = 16


def listed_like(X: Any, margins: list[Margin]) -> Any:
    """The design, with its labels listed as the margins list them, wherever they are the same.

    Up to format version 3, a law from data listed them in the order that suited its copula.
    """
    if not isinstance(X, pd.DataFrame):
        return X
    X = X.copy()
    for (name, column), margin in zip(list(X.items()), margins):
        labels = getattr(margin, "labels", [])
        if column.dtype == "category" and set(column.cat.categories) == set(labels):
            X[name] = column.cat.reorder_categories(labels)
    return X


def require_same_law(plan: EffectsPlan, law: Inputs, X: Any, names: list[str]) -> None:
    """The plan's sketch of its law tells. An older file has only the runs `X` to go by."""
    sampler = sampler_of(law)
    if law.names != names or sampler.p != len(plan.player_of):
        raise ValueError(
            f"`distribution` has the inputs {listing(law.names)}, but the study was drawn for "
            f"{listing(names)}. Give the same law, in the same order."
        )
    stored = codes(listed_like(X, sampler.margins))[0]
    if plan.sketch is not None:
        agrees = Sketch(sampler).is_same_as(plan.sketch)
    elif plan.seeds:
        agrees = _draws_pairs_again(plan, sampler, stored[np.isnan(plan.weights)], names)
    else:
        agrees = follows_law(sampler, stored, len(np.unique(plan.units)))
    if not agrees:
        raise ValueError(
            "`distribution` is not the law from which the study was drawn. Give that one. Up to "
            'format version 2, `from_data` always had `copula="gaussian"`.'
        )


def _draws_pairs_again(
    plan: EffectsPlan, sampler: Sampler, stored: Array, names: list[str]
) -> bool:
    points = min(len(plan.orders), _CHECKED_POINTS)
    values = plan.pairs.build(sampler, plan.player_of, plan.seeds, 0, points)[0]
    rows = sampler.with_fixed(values.reshape(-1, sampler.p))
    same: Any = np.isclose(rows, stored[: len(rows)], 1e-6, 1e-6 * stored.std(axis=0)).all(axis=1)
    if not same.all():
        distances = DesignKeys(stored, names, "position").distances(rows, np.arange(len(rows)))
        same |= same_but_for_round_off(distances, is_drawn=True, is_rough=True)
    if sampler.direct:
        return bool(same.all())
    first = same[:: plan.pairs.runs]  # only the first draws that were allowed at once come again
    is_allowed = sampler.constraint is None or sampler.constraint(stored.copy()).all()
    return bool(is_allowed and first.sum() >= np.floor(sampler.allowed_share * len(first) / 3))
