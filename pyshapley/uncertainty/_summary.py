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
