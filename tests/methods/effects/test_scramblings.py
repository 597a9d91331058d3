import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.engine._pairs import Sums, budget_of_pairs
from pyshapley.uncertainty._intervals import intervals
from tests.support import Z


@pytest.mark.parametrize("sign", [1, -1])
def test_widening_mends_the_coverage_of_a_skewed_mean(sign):
    runs, law = 4000, stats.lognorm(1.2)
    values = np.ones((16, 8, 4, runs))  # the runs stand for outputs, and the variance is 1
    values[:, :, 0] = sign * law.rvs((16, 8, runs), random_state=0)
    columns = intervals(
        budget_of_pairs(Sums(values, np.ones((16, 8, 4, 1))), 1, 0.95, True), 0.95
    ).columns
    plain = stats.ttest_1samp(values[:, :, 0].mean(axis=0), 0).confidence_interval(0.95)
    truth, error = sign * law.mean(), np.sqrt(0.95 * 0.05 / runs)
    before, after = (
        np.mean((low < truth) & (truth < high))
        for low, high in (plain, (columns["min. c.i."][0], columns["max. c.i."][0]))
    )
    assert before < 0.95 - Z * error
    assert after == pytest.approx(0.95, abs=Z * error)


@pytest.mark.filterwarnings("ignore:With this `budget`", "ignore:.*carry the variance")
@pytest.mark.thorough
def test_sobol_indices_that_rest_on_a_few_pairs_are_calibrated():
    case, covered = ps.testmodels.lognormal(12), {"SobolS": [], "SobolT": []}
    for seed in range(100):
        study = ps.shapleyEffects(case.model, case.inputs, 1000, control=False, rng=seed)
        for name, found in covered.items():
            found += list(
                case.truth[name].between(*study[name][["min. c.i.", "max. c.i."]].T.values)
            )
    assert all(0.93 <= np.mean(found) <= 0.985 for found in covered.values())
