"""Many outputs as mixes of a few components, so that they do not each need a surrogate."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

FEW_OUTPUTS = 4  # up to which each is a component of its own
_MOST_COMPONENTS, _MAIN_COMPONENTS = 24, 2
_NEGLIGIBLE = 1e-7  # of the total variance
_SAMPLE_CELLS, _SPARE_DIRECTIONS, _POWER_STEPS = 2**23, 8, 2


class Components(NamedTuple):
    """The responses are close to `scores @ loadings`."""

    scores: Array  # (n, m)
    loadings: Array  # (m, k)
    apart: int  # how many of the first deserve a surrogate of their own


def principal_components(y: Array) -> Components:
    """For `(n, k)` centred responses. Outputs count alike, whatever their units."""
    n, k = y.shape
    if k <= FEW_OUTPUTS:
        return Components(y, np.eye(k), k)
    spread = np.sqrt(np.einsum("nk,nk->k", y, y) / n)
    random = np.random.default_rng(0)
    sample = y[random.permutation(n)[: max(_SAMPLE_CELLS // k, 1000)]] / spread
    # The leading singular vectors, by subspace iteration (Halko, Martinsson and Tropp 2011).
    directions = random.standard_normal((k, min(k, _MOST_COMPONENTS + _SPARE_DIRECTIONS)))
    for _ in range(_POWER_STEPS):
        directions = np.linalg.qr(sample.T @ (sample @ directions))[0]
    _, sizes, rotation = np.linalg.svd(sample @ directions, full_matrices=False)
    count = min(_MOST_COMPONENTS, np.count_nonzero(sizes**2 > _NEGLIGIBLE * np.sum(sizes**2)))
    axes = rotation[:count] @ directions.T
    return Components(y @ (axes / spread).T, axes * spread, _MAIN_COMPONENTS)
