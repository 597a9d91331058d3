"""Several outputs as mixes of a few components, each of which has a process of its own."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from .._components import FEW_OUTPUTS, principal_components

_APART = 10  # outputs that keep a process each, unless fewer components carry them
_MOST_COMPONENTS = 16
_NEGLIGIBLE = 1e-4  # of an output's variance


@dataclass
class Mix:
    """The responses are `centre + components @ loadings`, but for a variance `left`."""

    centre: Array  # (k,)
    loadings: Array  # (m, k)
    left: Array  # (k,)

    def values(self, components: list[Array]) -> Array:
        return self.centre + np.stack(components, axis=-1) @ self.loadings

    def variances(self, components: list[Array]) -> Array:
        """The components are taken to be independent."""
        return np.stack(components, axis=-1) @ self.loadings**2


def reduced(y: Array, live: Array, may_mix: bool) -> tuple[Array, Mix]:
    """`(n, m)` components of `(n, k)` responses, of which those marked `live` vary."""
    k, centre = y.shape[1], y.mean(axis=0)
    apart = y[:, live], Mix(centre * ~live, np.eye(k)[live], np.zeros(k))
    if not may_mix:
        return apart
    centred = (y - centre)[:, live]
    scores, loadings, _ = principal_components(centred)
    variances = centred.var(axis=0)
    # left[j]: each output's variance that the first j + 1 components do not carry.
    left = np.maximum(variances - np.cumsum(scores.var(axis=0)[:, None] * loadings**2, axis=0), 0)
    short = (left > _NEGLIGIBLE * variances).any(axis=1)
    m = min(int(short.sum()) + 1, len(left), _MOST_COMPONENTS)
    if live.sum() <= FEW_OUTPUTS or (m >= live.sum() - 1 and live.sum() <= _APART):
        return apart
    mix = Mix(centre, np.zeros((m, k)), np.zeros(k))
    mix.loadings[:, live], mix.left[live] = loadings[:m], left[m - 1]
    return scores[:, :m], mix
