"""Generated models with noise, and the indices of their mean responses.

Each gets one more input, which the mean response ignores and which depends on no other. In half of
the cases the noise varies: with one of the inputs, the unused one included, or with the response.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import stats

import pyshapley as ps
from pyshapley.inputs._law import from_blocks, sampler_of

from . import formulas, generated
from ._case import Case

_ROWS = 400_000  # that measure the variance of the mean response
_LOUDEST_OVER_QUIETEST = 10.0  # the ratio of the standard deviations of a noise that varies


class NoisyCase(NamedTuple):
    """`case.model` is the mean response, and `case.truth` holds shares of the whole variance."""

    case: Case
    varies_with: int | None
    """The position of an input, or -1 for the mean response."""
    levels: np.ndarray
    """Quantiles of whatever the noise varies with."""
    spread: float
    """The root of the noise's mean variance."""
    skewed: bool

    def model(self, seed: int) -> ps.Model:
        """The noisy model, with a stream of random numbers of its own."""
        rng = np.random.default_rng([seed, 1])

        def simulator(X: np.ndarray) -> np.ndarray:
            mean, n = self.case.model(X), len(X)
            noise = (rng.gamma(4, size=n) - 4) / 2 if self.skewed else rng.standard_normal(n)
            if self.varies_with is not None:
                driver = mean if self.varies_with < 0 else X[:, self.varies_with]
                noise *= _loudness(np.searchsorted(self.levels, driver) / len(self.levels))
            return mean + self.spread * noise

        return ps.Model(simulator, noisy=True)


def _loudness(level: np.ndarray) -> np.ndarray:
    """A factor that grows geometrically, and has the mean square 1 over uniform levels."""
    growth = np.log(_LOUDEST_OVER_QUIETEST)
    return np.exp(growth * level) * np.sqrt(2 * growth / np.expm1(2 * growth))


def draw(seed: int) -> NoisyCase:
    """Odd seeds give formulas and even ones ridges. In every other two, the noise varies."""
    rng, base = np.random.default_rng([seed, 2]), (formulas if seed % 2 else generated).draw(seed)
    share, d, sampler = rng.uniform(0.1, 0.7), base.inputs.d, sampler_of(base.inputs)
    names = [*base.inputs.names, "unused"]
    law = from_blocks([*sampler.margins, stats.uniform()], copy.deepcopy(sampler.blocks), names)
    X = law.sample(_ROWS, rng)
    y = base.model(X[:, :d])
    varies_with = int(rng.integers(-1, d + 1)) if seed // 2 % 2 else None
    driver = y if varies_with in (None, -1) else X[:, varies_with]
    levels = np.quantile(driver, (np.arange(1000) + 0.5) / 1000)
    # A response with atoms has no uniform levels, so the mean variance is measured.
    loudness = _loudness(np.searchsorted(levels, driver) / len(levels))
    unit = 1 if varies_with is None else np.sqrt(np.mean(loudness**2))
    case = base._replace(
        model=lambda X: base.model(X[:, :d]), inputs=law, closed=None,
        truth=np.c_[base.truth, np.zeros(3)] * (1 - share),
    )  # fmt: skip
    spread = y.std() * np.sqrt(share / (1 - share)) / unit
    return NoisyCase(case, varies_with, levels, spread, bool(rng.random() < 0.3))
