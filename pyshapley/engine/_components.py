"""The components that are fitted in place of the outputs."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._names import are_defaults
from ..models._responses import Responses
from ..surrogates._components import FEW_OUTPUTS, principal_components

_MOST_APART = 24  # outputs with names of their own, which each get a fit
_LEFT_OUT = 1e-5  # the share of each output's variance that the components may lack
_MOST_MAIN, _MINOR = 3, 0.02  # components of one variable that get a search each; their least share


class Variable(NamedTuple):
    """Outputs that are fitted together, as `components @ loadings`, and apart from all others."""

    components: Array
    """Of shape `(n, m)`, and centred."""
    loadings: Array
    """`(m, k)`, with 0 for the outputs of other variables."""
    main: int
    """How many of the first components deserve a search of their own."""


def variables_of(y: Array, responses: Responses) -> list[Variable]:
    """Split `(n, k)` responses, so that no output's fit depends on another's.

    Only the cells of one curve or field, or many columns with no names, share principal components.
    """
    k, layout = y.shape[1], responses.layout
    labels = np.zeros(k) if layout is None else layout.variable_of[responses.live]
    sets = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())]
    single = [members for members in sets if len(members) == 1]
    if len(single) > _MOST_APART:
        sets = [members for members in sets if len(members) > 1] + [np.concatenate(single)]
    is_named = layout is None and not are_defaults(responses.outputs)
    variables, varies = [], np.ptp(y, axis=0) > 0
    for members in sets:
        members = members[varies[members]]
        are_apart = len(members) <= (_MOST_APART if is_named else FEW_OUTPUTS)
        for own in members[:, None] if are_apart else [members]:
            components, loadings, main = _reduced(y[:, own])
            variables.append(Variable(components, np.zeros((len(loadings), k)), main))
            variables[-1].loadings[:, own] = loadings
    return variables


def _reduced(y: Array) -> tuple[Array, Array, int]:
    y -= y.mean(axis=0)
    scores, loadings, _ = principal_components(y)
    shares = scores.var(axis=0)[:, None] * loadings**2 * len(y) / np.einsum("nk,nk->k", y, y)
    falls_short = (1 - np.cumsum(shares, axis=0) > _LEFT_OUT).any(axis=1)
    m = min(int(falls_short.sum()) + 1, len(shares))
    main = np.clip(np.sum(shares[:m].mean(axis=1) > _MINOR), 1, _MOST_MAIN)
    return scores[:, :m], loadings[:m], int(main)
