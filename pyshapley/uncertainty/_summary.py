"""Estimates with their intervals, before they are given names."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._arrays import Array


@dataclass
class Summary:
    """Columns of shape `(tables, inputs, k)`; replicates have their own axes in front."""

    columns: dict[str, Array]
    interval: str | None = None  # the kind and level, in words
    replicates: Array | None = None


def percent(conf: float) -> str:
    return f"{100 * conf:g}%"


def normal_quantile(conf: float) -> float:
    return float(ndtri((1 + conf) / 2))


def symmetric(estimate: Array, error: Array, factor: Array | float, interval: str) -> Summary:
    """Intervals of `factor` standard errors on each side."""
    error = np.where(np.isnan(estimate), np.nan, error)
    columns = {
        "original": estimate,
        "std. error": error,
        "min. c.i.": estimate - factor * error,
        "max. c.i.": estimate + factor * error,
    }
    return Summary(columns, interval)


def with_errors(summary: Summary, bias: Array, error: Array, factor: float, words: str) -> Summary:
    """The summary with intervals about its estimates less a `bias`, which still hold them.

    The column of standard errors counts that bias, and any replicates get the spread `error`.
    """
    estimate, draws = summary.columns["original"], summary.replicates
    columns = summary.columns | symmetric(estimate - bias, error, factor, words).columns
    if draws is not None:
        spread = np.where(summary.columns["std. error"] > 0, summary.columns["std. error"], np.inf)
        draws = estimate + (draws - draws.mean(axis=0)) * error / spread
        columns["bias"] = bias + 0 * estimate
    columns["std. error"] = np.hypot(columns["std. error"], bias)
    columns["min. c.i."] = np.minimum(columns["min. c.i."], estimate)
    columns["max. c.i."] = np.maximum(columns["max. c.i."], estimate)
    return Summary(columns | {"original": estimate}, words, draws)


def withheld(summary: Summary, reason: str) -> Summary:
    """The estimates alone, where no interval can hold. The other columns stay, and are NaN."""
    gaps = np.full_like(summary.columns["original"], np.nan)
    columns = dict.fromkeys(summary.columns, gaps) | {"original": summary.columns["original"]}
    return Summary(columns, f"none, as {reason}")
