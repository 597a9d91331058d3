"""Random events and random decisions, under Gaussian copulas. The last input is never used."""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import pyshapley as ps

KINDS = ("One box", "Oblique boundary", "Two regions")
MARGINS = (stats.norm(2, 3), stats.uniform(1, 4), stats.lognorm(0.4), stats.gumbel_r(10, 2))
Model = Callable[[np.ndarray], np.ndarray]


def _law(rng: np.random.Generator) -> tuple[ps.Inputs, np.ndarray, Model]:
    """A law, its correlations, and the map from its values to normal scores."""
    d = int(rng.integers(4, 10))
    factors = rng.normal(size=(d, 2)) * rng.uniform(0, 0.8) * (np.arange(d) < d - 1)[:, None]
    cov = factors @ factors.T + np.eye(d)
    corr = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    margins = [MARGINS[i] for i in rng.integers(len(MARGINS), size=d)]

    def scores(X: np.ndarray) -> np.ndarray:
        return ndtri(np.transpose([m.cdf(x) for m, x in zip(margins, X.T)]).clip(1e-15, 1 - 1e-15))

    return ps.Inputs(margins, corr=corr), corr, scores


def trouble(kind: str, seed: int) -> tuple[Model, ps.Inputs, float]:
    """A model, its law, and a level that it passes with a probability of 5% to 25%."""
    rng = np.random.default_rng(seed)
    law, _, scores = _law(rng)
    used = rng.permutation(law.d - 1)[: rng.integers(2, 4)]
    slopes = rng.choice([-1, 1], len(used)) * rng.uniform(0.5, 1.5, len(used))
    weak, is_step = 0.05 * rng.normal(size=law.d - 1), rng.random() < 0.5

    def model(X: np.ndarray) -> np.ndarray:
        z = scores(X)
        own, rest = z[:, used] * slopes, z[:, :-1] @ weak
        if kind == "One box":
            depth = own.min(axis=1)
            return 2.0 * (depth > -0.2) + rest if is_step else depth
        if kind == "Oblique boundary":
            return np.exp(0.4 * (own.sum(axis=1) + rest))
        return own[:, 0] * (own[:, 1] + 0.4) + rest if is_step else own[:, :2].max(axis=1) + rest

    level = np.quantile(model(law.sample(20_000, rng=rng)), 1 - rng.uniform(0.05, 0.25))
    return model, law, 1.0 if kind == "One box" and is_step else float(level)


def decision(seed: int) -> tuple[Model, ps.Inputs, np.ndarray, float]:
    """Payoffs of two to four options; the values of each input and of all; and their scale.

    A payoff is a sum of terms f(a'z), for f the identity, exp, sin or a kink. Given one score,
    a'z is normal, so each term has a closed conditional mean.
    """
    rng = np.random.default_rng(seed)
    law, corr, scores = _law(rng)
    k, d = int(rng.integers(2, 5)), law.d
    ways = rng.normal(size=(4, d)) * (rng.random((4, d)) < 0.5) * (np.arange(d) < d - 1)
    ways[:, 0] += 0.3
    ways /= np.sqrt(np.einsum("ti,ij,tj->t", ways, corr, ways))[:, None]
    shares = rng.normal(size=(4, k)) * np.array([[1], [1], [0.7], [rng.integers(2)]])

    def terms(m: np.ndarray, s: np.ndarray) -> np.ndarray:
        kink = m[:, 3] * ndtr(m[:, 3] / s[3]) + s[3] * stats.norm.pdf(m[:, 3] / s[3])
        curved = np.exp(m[:, 1] / 2 + s[1] ** 2 / 8), np.sin(m[:, 2]) * np.exp(-(s[2] ** 2) / 2)
        return np.column_stack([m[:, 0], *curved, kink]) @ shares

    means = rng.normal(size=k) * 0.6
    offset = means - terms(np.zeros((1, 4)), np.ones(4))[0]

    def of_scores(z: np.ndarray) -> np.ndarray:
        return 1000 * (terms(z @ ways.T, np.full(4, 1e-12)) + offset)

    grid, values = ndtri((np.arange(200_000) + 0.5) / 200_000), []
    for along in (ways @ corr).T:
        given = terms(grid[:, None] * along, np.sqrt(np.maximum(1 - along**2, 1e-20))) + offset
        values.append(1000 * np.mean(given.max(axis=1) - given[:, means.argmax()]))
    payoffs = of_scores(stats.qmc.MultivariateNormalQMC(np.zeros(d), corr, rng=rng).random(2**20))
    gains = payoffs - payoffs[:, [means.argmax()]]
    truth = np.r_[values, gains.max(axis=1).mean()]
    return lambda X: of_scores(scores(X)), law, truth, float(gains.std(axis=0).max())
