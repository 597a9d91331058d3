"""The quick kriging that `shapleyEffects` mixes with other regressions."""

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.inputs._law import sampler_of
from pyshapley.surrogates.kriging._by_fold import quick_folds


@pytest.mark.full
@pytest.mark.parametrize("n", [200, 600])  # with a centre at each run, and with fewer
def test_what_grows_in_the_tails_is_followed_past_the_runs(n):
    def model(X):
        return X[:, 0] * X[:, 1] + X[:, 2] ** 2 + np.abs(X[:, 3])

    X, new = np.split(np.random.default_rng(0).normal(size=(n + 2000, 4)), [n])
    margins, far = sampler_of(ps.Inputs([stats.norm()] * 4)).margins, 1.8 * new
    process = quick_folds(X, model(X), margins, np.arange(n) % 5, False).with_all[0]
    assert np.mean((process.mean(far) - model(far)) ** 2) < 1e-3 * model(far).var()
