"""Limit states of the reliability literature, in two standard normals, from 300 runs.

The names and the probabilities are otbenchmark's; the event is that the function is negative.
"""

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from tests.methods.target.test_target import assert_probability


def four_branches(a, b):
    bowl, along = 3 + 0.1 * (a - b) ** 2, (a + b) / np.sqrt(2)
    return np.minimum(bowl - np.abs(along), 7 / np.sqrt(2) - np.abs(a - b))


PROBLEMS = {
    "four branches": (four_branches, 2.222795e-3),
    "RP25": (lambda a, b: np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32), 4.148566e-5),
    "RP31": (lambda a, b: 2 - b + 256 * a**4, 3.226681e-3),
    "RP75": (lambda a, b: 3 - a * b, 9.819299e-3),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_tight_interval_and_no_doubt(name):
    function, p = PROBLEMS[name]
    model, law = ps.Model(function, takes="keywords"), dict.fromkeys("ab", stats.norm())
    study = ps.shapleyTarget(model, law, 0, 300, upper=False, rng=0)
    assert_probability(study, p)
    low, high = study.probability.iloc[0, 2:]
    assert high / low < 1.1 and study.doubts == []
