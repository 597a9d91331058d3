import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyshapley as ps
from pyshapley.inputs._families import Family, GaussianFamily
from pyshapley.inputs._law import sampler_of
from pyshapley.inputs._tabulated import with_tables
from pyshapley.surrogates.sparse._features import Features
from pyshapley.surrogates.sparse._model import Ridge
from pyshapley.surrogates.sparse._search import Search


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
    for states in (general.along(first, second, place), quick.along(first, second, place)):
        assert states[:, 0] == pytest.approx(first[:, wanted], abs=1e-5)
        assert states[:, -1] == pytest.approx(second[:, wanted], abs=1e-5)
    assert quick.along(first, second, place) == pytest.approx(
        general.along(first, second, place), abs=1e-5
    )
    players = np.arange(general.k)
    assert quick.apart(first, second, players) == pytest.approx(
        general.apart(first, second, players), abs=1e-6
    )


def test_a_curve_is_its_basis_times_its_heights_and_has_that_slope():
    ridge = Ridge(np.arange(1), np.ones(1), 0.0, np.random.default_rng(0).standard_normal(12), 1.0)
    t = np.linspace(-6, 6, 97)
    values, slopes = ridge.curve(t)
    assert values == pytest.approx(ridge.heights @ ridge.basis(t))
    assert slopes == pytest.approx((ridge.curve(t + 1e-7)[0] - values) / 1e-7, abs=1e-4)


@pytest.mark.parametrize(
    "shape", [np.abs, np.square, lambda t: np.sin(2 * t)], ids=["kink", "square", "wave"]
)
def test_a_ridge_in_four_of_sixty_inputs_is_found(shape):
    law = ps.Inputs([stats.norm()] * 60)
    X, used = law.sample(1300, rng=0), [3, 17, 30, 58]
    y = shape(X[:, used] @ [0.7, -0.5, 0.4, 0.3])
    features, y = Features(with_tables(sampler_of(law)).margins), (y - y.mean()) / y.std()
    u = features.of_values(X)
    model = Search(features, np.arange(60)).best(u[:, :300], y[:300])
    assert np.mean((model(u[:, 300:]) - y[300:]) ** 2) < 0.02
    assert set(used) <= set(model.read())
