"""The replicates of a study of many inputs, which has no paths to draw them from."""

import numpy as np

from ..._arrays import Array
from ...display._printing import MANY_OUTPUTS
from ...uncertainty._budget import SAMPLING, ErrorBudget


def replicates_of(budget: ErrorBudget, nsim: int, nboot: int, seed: int) -> Array | None:
    """`(nsim, nboot, 3, q, k)` normal draws with both variances; None for many outputs."""
    shape, rng = budget.estimate.shape, np.random.default_rng(seed)
    if shape[-1] > MANY_OUTPUTS:
        return None
    sampled = np.zeros(shape) + sum(t.variance for t in budget.terms if t.source == SAMPLING)
    by_path = np.sqrt(np.maximum(budget.variance - sampled, 0)) * rng.standard_normal(
        (nsim, 1, *shape)
    )
    by_draw = np.sqrt(sampled) * rng.standard_normal((nboot, *shape))
    return (budget.estimate + by_path).astype(np.float32) + by_draw.astype(np.float32)
