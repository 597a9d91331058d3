"""Draws of the inputs' law, and draws given the value of one input."""

import numpy as np

from .._arrays import Array
from ._families import restricted
from ._margins import PassThroughMargin
from ._points import sobol_scores
from ._redraw import allowed_draws, redrawn
from ._sampler import Sampler


def drawn_scores(sampler: Sampler, n: int, seed: int) -> Array:
    """`(n, p)` dependent scores of the law, on scrambled Sobol' points."""
    return allowed_draws(sampler, sobol_scores(n, sampler.p, seed))


def points_of(sampler: Sampler, scores: Array) -> Array:
    """The `(n, d)` values of `(n, p)` scores."""
    return sampler.with_fixed(sampler.values(scores.copy()))


def given_values(
    sampler: Sampler, scores: Array, column: int, values: Array
) -> tuple[Array, Array]:
    """Move `(n, p)` draws to the law given each of the `values` of the random input `column`.

    Each draw keeps its innovations, so it changes as little as it can. It returns the
    `(values, n, d)` points, and a mask of those that a constraint allows.
    """
    n, margin = len(scores), sampler.margins[sampler.free[column]]
    members = next((b.members for b in sampler.blocks if column in b.members), np.array([column]))
    for rule in sampler.constraint.rules if sampler.constraint else ():
        if sampler.free[column] in rule.places:
            members = np.flatnonzero(np.isin(sampler.free, rule.places))
    part, is_held = restricted(sampler, members), members == column
    block_scores, rank = scores[:, members], (~is_held) * len(members) + np.arange(len(members))
    held_scores, stuck = np.repeat(margin.to_score(values), n), np.zeros(len(values) * n, bool)
    if part.direct and not isinstance(margin, PassThroughMargin):
        innovations = np.tile(
            part.decouple(block_scores.copy()[None], rank[None]), (1, len(values), 1)
        )
        innovations[0, :, is_held] = held_scores
        moved = part.couple(innovations, rank[None])[0]
    else:
        second = np.tile(block_scores, (len(values), 1))
        if part.constraint is not None:  # whose redraws start from the law without it
            second = np.tile(
                part.joint(sobol_scores(n, part.p, int(abs(block_scores[0, 0]) * 1e6))),
                (len(values), 1),
            )
        first = np.where(is_held, held_scores[:, None], second)
        moved, stuck = (
            a[:, 0] for a in redrawn(part, first, second, is_held[None, None], rank[None, None])
        )
    points = np.tile(points_of(sampler, scores), (len(values), 1))
    points[:, sampler.free[members]] = part.values(moved)
    points[:, sampler.free[column]] = np.repeat(values, n)
    return points.reshape(len(values), n, -1), ~stuck.reshape(len(values), n)
