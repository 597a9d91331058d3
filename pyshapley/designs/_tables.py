"""From the one row of all a shared design's indices to the tables that users see."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from ..uncertainty._budget import ErrorBudget, Term
from ._shared import AllCosts, SharedDesign


def table_parts(design: SharedDesign) -> list[Callable[[Array], Array]]:
    """For each of `Indices.budgets`, the function that takes it from `(indices, k)` arrays."""
    q = design.q
    parts: list[Callable[[Array], Array]] = [lambda array: array[: 3 * q].reshape(3, q, -1)]
    if isinstance(design, AllCosts):
        parts += [lambda array: array[design.pairs], lambda array: array[design.costs]]
    return parts


def dealt(design: SharedDesign, term: Term) -> list[Term]:
    """Deal a term of all the design's `(indices, k)` into one for each of `Indices.budgets`."""
    shape = np.broadcast(term.variance, term.below, term.above).shape
    whole = ErrorBudget(np.zeros(shape), [term])
    return [whole.mapped(part).terms[0] for part in table_parts(design)]
