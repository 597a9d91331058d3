"""Mixtures of normal laws that are fitted to weighted rows, quickly and from a given start.

scikit-learn's mixtures take no weights, and the Bayesian bootstrap needs them. The fits here also
have a weak prior on each covariance, without which a component of a small sample collapses on a
few rows.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

_PRIOR_VARIANCE = 0.05  # of one imaginary row in each component, on the scale of normal scores
_LEAST_GAIN = 3e-4  # in mean log-likelihood, for which EM takes another step
_MOST_STEPS = 60


class Components(NamedTuple):
    """`K` normal laws in `k` dimensions, with their probabilities."""

    weights: Array  # (K,)
    means: Array  # (K, k)
    covariances: Array  # (K, k, k)


def fresh_components(z: Array, size: int, rng: np.random.Generator, starts: int) -> Components:
    """Fit `size` components to `(n, k)` scores, and keep the likeliest of several `starts`."""
    weights = np.ones(len(z))
    fits = [
        _climbed(z, weights, _maximised(z, _first_shares(z, size, rng)), _MOST_STEPS)
        for _ in range(starts)
    ]
    return max(fits, key=lambda fit: fit[1])[0]


def reweighted_components(z: Array, weights: Array, start: Components, steps: int) -> Components:
    """Move the components towards the best fit for rows with `(n,)` weights of mean 1."""
    return _climbed(z, weights, start, steps)[0]


def _first_shares(z: Array, size: int, rng: np.random.Generator) -> Array:
    """Give each row to the nearest of some centres, drawn far apart as in k-means++."""
    distances = [np.sum((z - z[rng.integers(len(z))]) ** 2, axis=1)]
    while len(distances) < size:
        odds = np.min(distances, axis=0) + 1e-12
        distances.append(np.sum((z - z[rng.choice(len(z), p=odds / odds.sum())]) ** 2, axis=1))
    return 1.0 * (np.argmin(distances, axis=0) == np.arange(size)[:, None])


def _climbed(z: Array, weights: Array, fit: Components, steps: int) -> tuple[Components, float]:
    """Take steps of expectation-maximisation, and return the fit with its mean log-likelihood."""
    level = -np.inf
    for _ in range(steps):
        shares, log_densities = _expected(z, fit)
        fit = _maximised(z, shares * weights)
        earlier, level = level, float(np.mean(weights * log_densities))
        if level - earlier < _LEAST_GAIN:
            break
    return fit, level


def _expected(z: Array, fit: Components) -> tuple[Array, Array]:
    """The `(K, n)` probabilities that each row is of each component, and the rows' log-density."""
    factors = np.linalg.cholesky(fit.covariances)
    white = np.linalg.inv(factors) @ (z.T - fit.means[:, :, None])
    log_peaks = np.log(fit.weights) - np.log(np.einsum("cii->ci", factors)).sum(axis=1)
    logs = log_peaks[:, None] - np.einsum("cin,cin->cn", white, white) / 2
    highest = logs.max(axis=0)
    densities = np.exp(logs - highest)
    totals = densities.sum(axis=0)
    return densities / totals, highest + np.log(totals)


def _maximised(z: Array, shares: Array) -> Components:
    """The moments of each component, given the `(K, n)` weights of the rows in it."""
    sizes = shares.sum(axis=1) + 1e-9
    means = shares @ z / sizes[:, None]
    centred = z.T - means[:, :, None]
    scatter = (centred * shares[:, None]) @ centred.swapaxes(1, 2)
    prior = _PRIOR_VARIANCE * np.eye(z.shape[1])
    covariances = (scatter + prior) / np.maximum(sizes, 1)[:, None, None]
    return Components(sizes / sizes.sum(), means, covariances)
