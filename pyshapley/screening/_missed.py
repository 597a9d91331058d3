"""The variance that the surrogate misses: how much it is, and whose it may be.

Its Shapley effects Q(r) add up to the variance u of the held-out residuals. The runs do not tell
how it is shared, so it is dealt out by three signs, and the intervals allow for a wrong deal:

- where the folds' surrogates disagree, which is where the model is hard to learn;
- the surrogate's own effects, since most of what is missed is fine detail of what was learnt;
- the lines that the residuals still have in many weak inputs, none of which stands out alone.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..uncertainty import _constants as constants


class Missed(NamedTuple):
    """For each of k outputs, on the scale of the responses."""

    signal: Array
    """The variance that belongs to the inputs."""
    noise: Array
    """The variance of a noisy model's noise; else 0."""
    error: Array
    """The standard error of `signal`, as far as noise hides it."""


def missed_variance(residuals: Array, repeats: Array | None) -> Missed:
    """From `(n, k)` residuals. For a noisy model, each of the `repeats` is at the run before it.

    Two runs at one point share their missed signal and not their noise, so the mean product of
    their residuals measures that signal.
    """
    whole = residuals.var(axis=0)
    if repeats is None:
        return Missed(whole, 0 * whole, 0 * whole)
    products = residuals[repeats] * residuals[repeats - 1]
    if len(products) < 2:
        return Missed(whole / 2, whole / 2, whole / 2)
    signal = np.clip(products.mean(axis=0), 0, whole)
    return Missed(signal, whole - signal, products.std(axis=0) / np.sqrt(len(products)))


def weak_lines(scores: Array, residuals: Array, is_unread: Array) -> Array:
    """The `(p, k)` variance that the residuals owe to a line in each input that is not read.

    A squared covariance with the `(n, p)` scores is too large by its own variance v. What exceeds
    that in total, beyond chance, is shared as a normal prior on the slopes would have it.
    """
    n, count = len(scores), max(is_unread.sum(), 1)
    centred = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-300)
    squares, by_chance = (centred.T @ residuals / n) ** 2, residuals.var(axis=0) / n + 1e-300
    excess = squares[is_unread].sum(axis=0) / count - by_chance * (1 + np.sqrt(2 / count))
    trust = np.maximum(excess, 0) / (np.maximum(excess, 0) + by_chance)
    return is_unread[:, None] * trust * (trust * squares + by_chance)


def ownerless(gaps: Array, weak: Array, signal: Array) -> Array:
    """The part of the missed `signal` to which no sign points.

    Two folds' surrogates differ by about what each misses, as long as that is the detail of what
    they have learnt. What they all miss alike, such as a fast wave, may be any input's.
    """
    accounted = constants.MISSED_OVER_GAPS * gaps[0].sum(axis=0) + weak.sum(axis=0)
    return np.clip(signal - accounted, 0, signal)


def dealt_out(learnt: Array, gaps: Array, weak: Array, signal: Array) -> Array:
    """The `(3, q, k)` numerators of the missed `signal`. What is ownerless goes to all alike.

    `learnt` and `gaps` are numerators of that shape, and `weak` holds the players' `(q, k)` lines.
    """
    weak = weak * np.minimum(signal / (weak.sum(axis=0) + 1e-300), 1)
    signs = [np.maximum(numerators, 0) for numerators in (learnt, gaps)]
    of_learnt, of_gaps = (sign / (sign[0].sum(axis=0) + 1e-300) for sign in signs)
    shares = (1 - constants.DEALT_BY_GAPS) * of_learnt + constants.DEALT_BY_GAPS * of_gaps
    dealt = weak + (signal - weak.sum(axis=0) - ownerless(gaps, weak, signal)) * shares
    return dealt + (signal - dealt[0].sum(axis=0)) / len(weak)
