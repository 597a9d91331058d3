"""Looking for the direction of a new ridge.

A direction w is promising if the residuals are a curved function of t = w . u. Its index is the sum
of squares that a few waves in t explain, beyond a straight line. Among all the inputs the best
direction would be one of chance, so each search keeps to a small set of them, from several starts.
"""

import numpy as np

from ..._arrays import Array
from ._features import Features
from ._least_squares import Fit
from ._model import hermite
from ._prices import Prices
from ._stepwise import best_pairs

_LARGEST_SET, _SETS_OF_FAMILIES, _STARTS = 10, 5, 8
_STEPS, _FIRST_STEP = 10, 0.4
_FREQUENCY = 1.1  # of the slower wave; the other is twice as fast
_PER_SLOPE = 2.5  # what a free slope adds to the index by chance


def promising_directions(
    fit: Fit, prices: Prices, features: Features, family_of: Array, rng: np.random.Generator
) -> list[tuple[Array, Array]]:
    """The features and the slopes of the best direction in each set of inputs, the best first."""
    found = []
    for members in _sets(fit, prices, features, family_of):
        index, slopes = _pursued(fit.runs.u[members], fit.residuals / np.sqrt(fit.noise), rng)
        found.append((index - _PER_SLOPE * len(members), members, slopes))
    return [(members, slopes) for _, members, slopes in sorted(found, key=lambda each: -each[0])]


def _sets(fit: Fit, prices: Prices, features: Features, family_of: Array) -> list[Array]:
    """The sets to search: the likeliest inputs of all, and those of the likeliest families.

    An input is likely if the residuals bend with it or spread with it, or if the model reads it.
    """
    tried = np.flatnonzero(features.twin >= np.arange(len(features.twin)))
    u, residuals = fit.runs.u[tried], fit.residuals / np.sqrt(fit.noise)
    spread = np.abs(residuals) - np.abs(residuals).mean()
    spread /= spread.std() + 1e-300
    signs = [(u, spread), (hermite(u, 2), spread), *((hermite(u, k), residuals) for k in (2, 3))]
    evidence = sum((a @ b) ** 2 / (np.einsum("cn,cn->c", a, a) + 1e-300) for a, b in signs)
    evidence = evidence - 2 * prices.of_reading[features.input_of[tried]]
    for pair in best_pairs(fit, prices, features, 12):
        product = fit.runs.u[pair[0]] * fit.runs.u[pair[1]]
        gain = (product @ residuals) ** 2 / (product @ product + 1e-300)
        evidence[np.searchsorted(tried, pair)] += max(gain - prices.of_term(pair) / 2, 0)
    ranked = tried[np.argsort(-evidence)]
    families = family_of[features.input_of[ranked]]
    sets = [ranked[:3], ranked[:6], ranked[:_LARGEST_SET]]
    tied = [family for family in dict.fromkeys(families.tolist()) if np.sum(families == family) > 1]
    sets += [ranked[families == family][:_LARGEST_SET] for family in tied[:_SETS_OF_FAMILIES]]
    sets += [ridge.features[:_LARGEST_SET] for ridge in fit.model.ridges[-2:]]
    return [np.array(members) for members in dict.fromkeys(tuple(sorted(s)) for s in sets)]


def _pursued(u: Array, residuals: Array, rng: np.random.Generator) -> tuple[float, Array]:
    """The highest index that gradient ascent finds in `(m, n)` features, and its slopes."""
    n, centred = len(residuals), u - u.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / n)
    kept = variances > 1e-6 * max(variances[-1], 1e-300)
    if not kept.any():
        return -np.inf, np.ones(len(u))
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    white = (whitening.T @ centred).astype(np.float32)
    residuals = (residuals - (white @ residuals / n) @ white).astype(np.float32)
    # The starts are the principal Hessian directions (Li 1992), the axes, and random ones.
    hessian_axes = np.linalg.eigh((white * residuals) @ white.T)[1].T[[0, -1]]
    by_axis = (axes[:, kept] * np.sqrt(variances[kept]))[:_STARTS]
    starts = np.vstack([hessian_axes, by_axis, rng.standard_normal((5 * _STARTS, len(white)))])
    starts = _unit(starts).astype(np.float32)
    w = starts[np.argsort(-_index(starts, white, residuals)[0])[:_STARTS]]
    index, gradient = _index(w, white, residuals)
    step = np.full((len(w), 1), _FIRST_STEP, dtype=np.float32)
    for _ in range(_STEPS):
        moved = _unit(w + step * _unit(gradient - np.sum(gradient * w, 1, keepdims=True) * w))
        new_index, new_gradient = _index(moved, white, residuals)
        better = new_index > index
        w[better], index[better] = moved[better], new_index[better]
        gradient[better] = new_gradient[better]
        step[~better] /= 2
    return float(index.max()), whitening @ w[np.argmax(index)]


def _index(w: Array, white: Array, residuals: Array) -> tuple[Array, Array]:
    """The index of each of the `(starts, m)` directions, and its gradient."""
    t = w @ white
    sine, cosine = np.sin(_FREQUENCY * t), np.cos(_FREQUENCY * t)
    sine_2, cosine_2 = 2 * sine * cosine, 2 * cosine * cosine - 1
    waves = np.stack([np.ones_like(t), t, sine, cosine, sine_2, cosine_2], axis=1)
    gram = (waves @ waves.swapaxes(1, 2)).astype(float) + 1e-3 * len(residuals) * np.eye(6)
    moments = (waves @ residuals).astype(float)
    b = np.linalg.solve(gram, moments[..., None]).astype(np.float32)
    left = residuals - (b.swapaxes(1, 2) @ waves)[:, 0]
    rate = b[:, 2] * cosine - b[:, 3] * sine + 2 * (b[:, 4] * cosine_2 - b[:, 5] * sine_2)
    return np.sum(b[..., 0] * moments, axis=1), (left * (b[:, 1] + _FREQUENCY * rate)) @ white.T


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
