"""Several outputs as mixes of a few components, each of which has a process of its own."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ...models._responses import varies
from .._components import FEW_OUTPUTS, principal_components

_APART = 10  # up to this many outputs keep a process each, unless fewer components carry them
_MOST_COMPONENTS = 16  # principal components, each of which costs a whole fit
_NEGLIGIBLE = 1e-4  # the share of each output's variance that the components may leave out


@dataclass
class Mix:
    """The map from `m` components to `k` outputs, `centre + components @ loadings`.

    `left` is the variance of each output that the components do not carry.
    """

    centre: Array  # (k,)
    loadings: Array  # (m, k)
    left: Array  # (k,)

    def values(self, components: list[Array]) -> Array:
        """Turn `m` arrays of the components' values into outputs, along a new last axis."""
        return self.centre + np.stack(components, axis=-1) @ self.loadings

    def variances(self, components: list[Array]) -> Array:
        """Turn the variances of components, taken as independent, into those of the outputs."""
        return np.stack(components, axis=-1) @ self.loadings**2


def unmixed(centre: Array, live: Array) -> Mix:
    """The `Mix` in which each output that is `live` is a component of its own."""
    return Mix(centre * ~live, np.eye(len(live))[live], np.zeros(len(live)))


def reduced(y: Array, live: Array, may_mix: bool) -> tuple[Array, Mix]:
    """Return `(n, m)` components of `(n, k)` responses, and the `Mix` that restores the outputs.

    The components are the outputs marked `live` themselves, unless `may_mix` allows principal
    components and those save enough processes.
    """
    k, centre = y.shape[1], y.mean(axis=0)
    if not may_mix:
        return y[:, live], unmixed(centre, live)
    centred = (y - centre)[:, live]
    scores, loadings, _ = principal_components(centred)
    variances = centred.var(axis=0)
    # left[j]: each output's variance that the first j + 1 components do not carry.
    left = np.maximum(variances - np.cumsum(scores.var(axis=0)[:, None] * loadings**2, axis=0), 0)
    falls_short = (left > _NEGLIGIBLE * variances).any(axis=1)
    m = min(int(falls_short.sum()) + 1, len(left), _MOST_COMPONENTS)
    if live.sum() <= FEW_OUTPUTS or (m >= live.sum() - 1 and live.sum() <= _APART):
        return y[:, live], unmixed(centre, live)
    mix = Mix(centre, np.zeros((m, k)), np.zeros(k))
    mix.loadings[:, live], mix.left[live] = loadings[:m], left[m - 1]
    return scores[:, :m], mix


def pooled(observed: Array, predicted: Array) -> tuple[Array, Array]:
    """Return responses and their predictions as vectors. Several outputs are standardised first."""
    if observed.ndim == 1:
        return observed, predicted
    live = varies(observed)
    centre, unit = observed.mean(axis=0)[live], observed.std(axis=0)[live]
    observed, predicted = (np.ravel((a[:, live] - centre) / unit) for a in (observed, predicted))
    return observed, predicted
