"""The time and the memory that a field of 10,000 outputs takes, beside one output."""

import numpy as np
from scipy import stats

import pyshapley as ps

from ..common import markdown, measure, peak_megabytes, ratio, seconds

RUNS = 2000
LAW = ps.Inputs([stats.lognorm(0.3)] * 4 + [stats.uniform(1, 1)], {("X1", "X2"): 0.5})
_NODES = np.stack(np.meshgrid(*[np.linspace(0, 1, 100)] * 2), axis=-1)
_SOURCES = np.array([[0.2, 0.3], [0.7, 0.2], [0.5, 0.8], [0.9, 0.7]])
_SQUARES = np.sum((_NODES - _SOURCES[:, None, None]) ** 2, axis=-1)


def plate(x: np.ndarray, squares: np.ndarray = _SQUARES) -> np.ndarray:
    """The temperatures some time after four pulses of heat. The last input is the diffusivity."""
    return np.tensordot(x[:4], np.exp(-squares / (0.1 * x[4])), 1) / x[4]


def of_field() -> ps.Study:
    return ps.shapleyEffects(ps.Model(plate, vectorized=False), LAW, RUNS, rng=0)


def of_one_node() -> ps.Study:
    node = ps.Model(lambda x: plate(x, _SQUARES[:, 50, 50]), vectorized=False)
    return ps.shapleyEffects(node, LAW, RUNS, rng=0)


def run() -> str:
    what = f"`shapleyEffects`, {RUNS:,} runs"
    times = seconds(of_field, 1), seconds(of_one_node, 2)
    memory = peak_megabytes("from validation.benchmarks.fields import of_field; of_field()")
    return markdown(
        [
            ratio(f"{what}: the field against one node", *times, "s", most=15),
            measure(f"{what}: peak memory for the field", memory, "MB", most=2000),
        ]
    )
