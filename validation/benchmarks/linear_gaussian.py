"""Speed and memory of the closed form."""

import numpy as np

import pyshapley as ps

from ..common import markdown, measure, peak_megabytes, r_timings, ratio, seconds


def run() -> str:
    dense = 0.5 ** np.abs(np.subtract.outer(range(16), range(16)))
    ours = seconds(lambda: ps.shapleyLinearGaussian(np.ones(16), dense))
    peak = peak_megabytes("ps.shapleyLinearGaussian(np.arange(24), 0.5 + 0.5 * np.eye(24))")
    return markdown(
        [
            ratio(
                "`shapleyLinearGaussian`, 16 dependent inputs: R against ours",
                r_timings("linear_gaussian")["dense"],
                ours,
                "s",
                least=100,
            ),
            measure("Our peak memory for 24 dependent inputs", peak, "MB", most=2000),
        ]
    )
