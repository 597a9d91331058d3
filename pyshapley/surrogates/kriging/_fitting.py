"""From checked runs to fitted processes."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._progress import progress_bar
from ..._threads import serial_blas
from ...inputs._margins import Margin
from ._kernel import Kernel
from ._likelihood import fit_parameters
from ._noisy_search import NoisySearch
from ._process import Process, require_runs
from ._search import STAGES, Search
from ._trend import Trend

_THREADED_FROM = 1000  # runs, from which linear algebra gains by several threads
_MINOR = 0.01  # a component's share of the variance, below which one candidate will do


@dataclass
class Settings:
    """What the user has fixed of a kriging model. A parameter that is None is fitted."""

    trend: str
    covtype: str
    noise: Array  # known error variances
    find_nugget: bool
    margins: list[Margin] | None = None  # tabulated; with them, the coordinates are searched too
    ranges: Array | None = None
    variance: float | None = None
    noisy_model: bool = False  # whether the runs are of a `Model` that is declared noisy


def fitted_processes(
    X: Array, components: Array, mixed: bool, settings: Settings, rng: np.random.Generator,
    progress: bool | None,
) -> list[Process]:  # fmt: skip
    """Fit a process to each column of the `(n, m)` `components`, on the `(n, d)` design `X`.

    The columns are principal components if `mixed`, and else the outputs themselves.
    """
    (n, d), processes = X.shape, []
    require_runs(n)
    if settings.trend not in ("auto", "constant") and len(Trend(settings.trend, X).kept) >= n - 1:
        raise ValueError(
            f"`design` has {n} distinct points, too few for a {settings.trend} `trend` in "
            f"{d} inputs. Add runs, or use a simpler trend."
        )
    shares = components.var(axis=0) / components.var(axis=0).sum()
    bar = progress_bar(progress, STAGES * len(shares), "step")
    with bar, serial_blas() if n < _THREADED_FROM else nullcontext():
        for y, share in zip(np.ascontiguousarray(components.T), shares):
            if settings.margins is None:
                processes.append(_as_given(X, y, settings, rng))
                bar.update(STAGES)
                continue
            # What no smooth kernel can follow, such as a kink, is taken for a small noise.
            free_nugget = settings.covtype == "auto" and not settings.noise.any()
            search = (NoisySearch if settings.noisy_model else Search)(
                settings.trend, settings.covtype, settings.find_nugget or free_nugget, bar.update,
                thorough=not mixed or share >= _MINOR,
            )  # fmt: skip
            processes.append(search.best(X, y, settings.margins, settings.noise))
    return processes


def _as_given(X: Array, y: Array, settings: Settings, rng: np.random.Generator) -> Process:
    """Fit DiceKriging's model: the trend as named, and a product kernel on the raw inputs."""
    trend = Trend(settings.trend, X)
    ranges, variance, nugget_share = fit_parameters(
        X, y, trend(X), settings.covtype, settings.ranges, settings.variance, settings.noise,
        settings.find_nugget, rng,
    )  # fmt: skip
    noise_shares = nugget_share + settings.noise / (variance or 1)
    return Process(X, y, Kernel(settings.covtype, ranges), trend, variance, noise_shares)
