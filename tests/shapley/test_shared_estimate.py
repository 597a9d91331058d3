import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pyshapley as ps
from pyshapley.shapley._shared_designs import AllSubsets, AlongPermutations
from pyshapley.shapley._shared_estimate import summarise
from pyshapley.shapley._shared_sums import plain_sums
from tests.support import Z


@pytest.mark.parametrize("sign", [1, -1])
def test_widening_mends_the_coverage_of_a_skewed_mean(sign):
    runs, law = 4000, stats.lognorm(1.2)
    values = np.ones((16, 8, 4, runs))  # the runs stand for outputs, and the variance is 1
    values[:, :, 0] = sign * law.rvs((16, 8, runs), random_state=0)
    columns = summarise(plain_sums(values, np.ones((16, 8, 4, 1))), 0.95).columns
    plain = stats.ttest_1samp(values[:, :, 0].mean(axis=0), 0).confidence_interval(0.95)
    truth, error = sign * law.mean(), np.sqrt(0.95 * 0.05 / runs)
    before, after = (
        np.mean((low < truth) & (truth < high))
        for low, high in (plain, (columns["min. c.i."][0], columns["max. c.i."][0]))
    )
    assert before < 0.95 - Z * error
    assert after == pytest.approx(0.95, abs=Z * error)


@pytest.mark.filterwarnings("ignore:With this `budget`", "ignore:About")
def test_sobol_indices_that_rest_on_a_few_pairs_are_calibrated():
    case, covered = ps.testmodels.lognormal(12), {"SobolS": [], "SobolT": []}
    for seed in range(100):
        study = ps.shapleyEffects(case.model, case.inputs, 1000, control=False, rng=seed)
        for name, found in covered.items():
            found += list(
                case.truth[name].between(*study[name][["min. c.i.", "max. c.i."]].T.values)
            )
    assert all(0.93 <= np.mean(found) <= 0.985 for found in covered.values())


@given(
    st.sampled_from([AllSubsets, AlongPermutations]),
    st.lists(st.integers(0, 3), min_size=1, max_size=4),
    st.integers(0, 99),
)
def test_cross_sums_give_the_sums_of_any_mix_of_outputs(kind, labels, seed):
    design, rng = kind(np.unique(labels, return_inverse=True)[1]), np.random.default_rng(seed)
    y, mix = rng.normal(size=(2, 7, design.runs, 3)), rng.normal(size=3)
    orders = np.argsort(rng.random((2, 7, design.q)))
    np.testing.assert_allclose(
        design.cross_sums(y, orders) @ mix @ mix,
        design.sums(y @ mix[:, None], orders).sum(axis=1)[..., 0],
        atol=1e-10,
    )
