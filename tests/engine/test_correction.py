"""Held-out runs mend a surrogate that is wrong, and say how well."""

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.engine._regressions import Candidate, Regressions
from tests.support import Z

RUNS = 2000


class Flattened:
    """For X1 + X2, whose variance the study scales to 1, it has only 0.8 of the first slope."""

    name, inputs, seconds = "a wrong line", np.arange(2), 1e-7

    def __init__(self, unit):
        self.slopes = np.array([[0.8], [1]]) * unit

    def __call__(self, points, fold, held_out):
        return points.values(self.inputs) @ self.slopes


@pytest.fixture
def with_a_wrong_surrogate(monkeypatch):
    def stacked(self, y, is_noisy):
        line = Flattened(np.polyfit(self.runs.X.sum(axis=1), y[:, 0], 1)[0])
        return [(Candidate(line, self.runs.X @ line.slopes), 1.0)]

    monkeypatch.setattr(Regressions, "stacked", stacked)


@pytest.mark.usefixtures("with_a_wrong_surrogate")
def test_the_correction_has_its_sign_its_size_and_its_error():
    """Q(g) = (0.64, 1) and 2 Q(g, r) = (0.32, 0). Nothing tells whose Q(r) = 0.04 is.

    So the first effect is 0.98 / 2. It would be 0.45 with half the correction, and 0.39 with none.
    """
    law = [stats.norm()] * 2
    tables = [
        ps.shapleyEffects(lambda X: X.sum(axis=1), law, RUNS, rng=seed).Shapley.iloc[0]
        for seed in range(12)
    ]
    estimates, errors, low, high = np.array(tables).T
    assert abs(estimates.mean() - 0.49) < min(Z * stats.sem(estimates), 0.01)
    assert (low < 0.5).all() and (high > 0.5).all()
    assert estimates.std(ddof=1) / 2 < errors.mean() < 0.015
