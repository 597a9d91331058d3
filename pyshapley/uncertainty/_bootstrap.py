"""Bootstrap replicates, and the intervals made from them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Array, chunks
from .._doubts import doubt
from ._statistic import Statistic
from ._summary import Summary, normal_quantile, percent

Picks = Iterable[Sequence[Array]]


def draw_picks(statistic: Statistic, nboot: int, seed: int) -> Iterator[list[Array]]:
    """Yield the positions of each sample's resampled units, a few draws at a time.

    The draws do not depend on the length k of the batch, so all outputs and paths share them.
    """
    rng = np.random.default_rng(seed)
    for part in chunks(nboot, sum(sample.size for sample in statistic.samples), 2**18):
        yield [sample.pick(rng, part.stop - part.start) for sample in statistic.samples]


def pooling_shift(statistic: Statistic) -> Array:
    """The `(tables, inputs, k)` shift that centres the replicates on the estimate.

    Resamples from pooled cells centre on the statistic of the pools' means, which is not quite the
    estimate that is reported. Without pools the shift is 0.
    """
    return statistic.estimate() - statistic.at([sample.expected() for sample in statistic.samples])


def replicate(statistic: Statistic, picks: Picks) -> Array:
    """The statistic on each resample, as `(draws, tables, inputs, k)`."""
    parts = [
        statistic.at([sample.resampled(rows) for sample, rows in zip(statistic.samples, part)])
        for part in picks
    ]
    return np.concatenate(parts) + pooling_shift(statistic)


def bootstrap_summary(estimate: Array, replicates: Array, conf: float, kind: str) -> Summary:
    """The bias, the standard error and the interval, from `(draws, ...)` replicates.

    With Q the replicates' quantile function and a = (1 - conf) / 2, the `kind` of interval is:

    - "percentile": from Q(a) to Q(1 - a);
    - "basic": from 2 estimate - Q(1 - a) to 2 estimate - Q(a);
    - "bias-corrected percentile": between Q(Phi(2 z0 - z)) and Q(Phi(2 z0 + z)), where
      Phi(z) = 1 - a, and Phi(z0) is the share of the replicates that do not pass the estimate.

    Replicates that are NaN are left out, with a doubt.
    """
    valid = np.sum(~np.isnan(replicates), axis=0)
    _doubt_lost_replicates(replicates, estimate)
    ordered, tails = np.sort(replicates, axis=0), ((1 - conf) / 2, (1 + conf) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(replicates, axis=0) / valid
        error = np.sqrt(np.nansum((replicates - mean) ** 2, axis=0) / (valid - 1))
        if kind == "basic":
            upper, lower = (2 * estimate - _boot_quantile(ordered, valid, p) for p in tails)
        elif kind == "percentile":
            lower, upper = (_quantile(ordered, valid, p) for p in tails)
        else:  # section 3.3 of the paper
            z0, z = ndtri(np.sum(replicates <= estimate, axis=0) / valid), normal_quantile(conf)
            lower, upper = (_quantile(ordered, valid, ndtr(2 * z0 + side)) for side in (-z, z))
    rest = {"bias": mean - estimate, "std. error": error, "min. c.i.": lower, "max. c.i.": upper}
    columns = {name: np.where(valid > 1, column, np.nan) for name, column in rest.items()}
    interval = f"{percent(conf)}, {kind} bootstrap, {len(replicates)} draws"
    return Summary({"original": estimate, **columns}, interval, replicates)


def _doubt_lost_replicates(replicates: Array, estimate: Array) -> None:
    """Doubt the intervals if some replicates are NaN although the estimate is not."""
    lost = np.isnan(replicates) & ~np.isnan(estimate)
    count = lost.reshape(len(lost), -1).any(axis=1).sum()
    if count:
        doubt(
            f"{count} of {len(lost)} bootstrap resamples have a constant output, or no run for "
            "some index, and are left out of its interval, which is then too narrow. "
            "Use a larger sample."
        )


def _order_statistic(ordered: Array, valid: Array, place: Array) -> Array:
    """Each index's replicate at its `place` from 0, kept among the `valid` ones that sort first."""
    place = np.clip(np.nan_to_num(place), 0, np.maximum(valid - 1, 0)).astype(int)
    return np.take_along_axis(ordered, place[None], axis=0)[0]


def _quantile(ordered: Array, valid: Array, p: Array | float) -> Array:
    """The default quantile of R and NumPy, at a level `p` that may differ between the indices."""
    place = (valid - 1) * p
    below, above = (_order_statistic(ordered, valid, np.floor(place) + up) for up in (0, 1))
    return below + (place - np.floor(place)) * (above - below)


def _boot_quantile(ordered: Array, valid: Array, p: float) -> Array:
    """The quantile of R's `boot`, interpolated on the normal scale (Davison and Hinkley, 5.8)."""
    k = np.floor((valid + 1) * p)
    below, above = (_order_statistic(ordered, valid, k - 1 + up) for up in (0, 1))
    start, stop = ndtri(k / (valid + 1)), ndtri((k + 1) / (valid + 1))
    return below + np.nan_to_num((ndtri(p) - start) / (stop - start)) * (above - below)
