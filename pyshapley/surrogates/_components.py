"""Many outputs as mixes of a few components, so that they do not each need a surrogate."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array

FEW_OUTPUTS = 4  # up to which each is a component of its own
_MOST_COMPONENTS = 24  # principal components, to which many outputs are reduced
_MAIN_COMPONENTS = 2  # the leading ones, which get a surrogate each
_NEGLIGIBLE = 1e-7  # a component with less than this share of the variance is dropped
_SAMPLE_CELLS, _FEWEST_ROWS = 2**23, 1000  # the size of the subsample that gives the axes
_SPARE_DIRECTIONS, _POWER_STEPS = 8, 2  # the oversampling and the steps of the subspace iteration


class Components(NamedTuple):
    """`m` components of `(n, k)` responses, which are close to `scores @ loadings`."""

    scores: Array  # (n, m)
    loadings: Array  # (m, k)
    apart: int  # how many of the first deserve a surrogate of their own


def principal_components(y: Array) -> Components:
    """Return the leading principal components of `(n, k)` centred responses.

    The outputs are standardised first, so that they count alike whatever their units. A few outputs
    are returned as they are.
    """
    n, k = y.shape
    if k <= FEW_OUTPUTS:
        return Components(y, np.eye(k), k)
    spread = np.sqrt(np.einsum("nk,nk->k", y, y) / n)
    random = np.random.default_rng(0)
    sample = y[random.permutation(n)[: max(_SAMPLE_CELLS // k, _FEWEST_ROWS)]] / spread
    # The leading singular vectors, by subspace iteration (Halko, Martinsson and Tropp 2011).
    directions = random.standard_normal((k, min(k, _MOST_COMPONENTS + _SPARE_DIRECTIONS)))
    for _ in range(_POWER_STEPS):
        directions = np.linalg.qr(sample.T @ (sample @ directions))[0]
    _, singular_values, rotation = np.linalg.svd(sample @ directions, full_matrices=False)
    variances = singular_values**2
    count = min(_MOST_COMPONENTS, np.count_nonzero(variances > _NEGLIGIBLE * np.sum(variances)))
    axes = rotation[:count] @ directions.T
    return Components(y @ (axes / spread).T, axes * spread, _MAIN_COMPONENTS)
