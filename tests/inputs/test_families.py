import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyshapley as ps
from pyshapley.inputs._families import Family, GaussianFamily
from pyshapley.inputs._law import sampler_of


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 7))
def test_the_gaussian_formulas_give_the_states_of_the_rosenblatt_transform(seed, size):
    rng = np.random.default_rng(seed)
    corr = np.corrcoef(rng.standard_normal((size, 3 * size)))
    sampler = sampler_of(ps.Inputs([stats.norm()] * size, corr))
    player_of = np.unique(rng.integers(size, size=size), return_inverse=True)[1]
    wanted = np.r_[True, rng.random(size - 1) < 0.6]
    general, quick = (
        kind(sampler, np.arange(size), player_of, wanted) for kind in (Family, GaussianFamily)
    )
    first, second = rng.standard_normal((2, 5, size))
    place = np.argsort(rng.random((5, general.k)))
    for states in (
        general.along(first, second, place, rng),
        quick.along(first, second, place, rng),
    ):
        assert states[:, 0] == pytest.approx(first[:, wanted], abs=1e-5)
        assert states[:, -1] == pytest.approx(second[:, wanted], abs=1e-5)
    assert quick.along(first, second, place, rng) == pytest.approx(
        general.along(first, second, place, rng), abs=1e-5
    )
    assert quick.apart(first, second, rng) == pytest.approx(
        general.apart(first, second, rng), abs=1e-6
    )
