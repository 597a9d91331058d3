"""Other processes with the same parameters."""

import numpy as np

from ..._arrays import Array
from ._km import km, process_of
from ._process import Process


def with_known_trend(own: Process) -> Process:
    """Simple kriging, with the fitted trend for the true one."""
    return Process(
        own.design,
        own.response,
        own.kernel,
        own.trend,
        own.variance,
        own.noise,
        own.beta,
        warp=own.warp,
    )


def with_runs(model: km, X: Array, y: Array) -> km:
    own = process_of(model)
    if not own.noise.any() and (own.design[:, None] == X).all(axis=2).any():
        raise ValueError("`xpoint` is a point of the design already.")
    noise = np.r_[own.noise, np.full(len(y), own.noise.mean())]
    runs = np.vstack([own.design, X]), np.r_[own.response, y]
    process = Process(
        *runs, own.kernel, own.trend, own.variance, noise, own.known_beta, warp=own.warp
    )
    return km._of(process, model.names, model.nugget)
