import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, owens_t

import pyshapley as ps
from pyshapley.uncertainty._unseen import Trials, with_room

NORMALS = [stats.norm()] * 3


def bounds(table):
    return table["min. c.i."].to_numpy(), table["max. c.i."].to_numpy()


@pytest.mark.filterwarnings("ignore:About .* carry the variance")
@pytest.mark.parametrize("seed", range(10))
def test_a_rare_event_with_no_control_variate_is_covered(seed):
    h = 4.5 / np.sqrt(3)
    p, explained = ndtr(-h), np.array([1 / 3, 2 / 3])
    closed = 1 - 2 * owens_t(h, np.sqrt((1 - explained) / (1 + explained))) / (p - p**2)
    study = ps.shapleyEffects(lambda X: X.sum(axis=1) > 4.5, NORMALS, 2000, control=False, rng=seed)
    for table, truth in ((study.SobolS, closed[0]), (study.SobolT, 1 - closed[1])):
        low, high = bounds(table)
        assert (low <= truth).all() and (truth <= high).all(), table


@pytest.mark.parametrize("conf", [0.8, 0.95])
def test_trials_that_all_agree_get_clopper_and_pearsons_bound(conf):
    exact = np.array([[0.0], [1.0]])
    columns = dict.fromkeys(["original", "min. c.i.", "max. c.i."], exact) | {"std. error": 0}
    widened = with_room(columns, Trials(np.array([12]), np.array([True])), conf)
    high = stats.binomtest(0, 12).proportion_ci(conf).high
    np.testing.assert_allclose(widened["min. c.i."], [[0], [1 - high]])
    np.testing.assert_allclose(widened["max. c.i."], [[high], [1]])


def test_an_unused_input_is_not_the_widest_and_so_does_not_delay_tol():
    study = ps.shapleyEffects(
        lambda X: X[:, 0] + X[:, 1], NORMALS, 2000, interactions=True, pme=True, rng=0
    )
    for table in (study.Shapley, study.SobolT, study.PME, study.Owen):
        low, high = bounds(table)
        assert low[2] <= 0 < high[2] <= max(high[:2] - low[:2]) <= 0.05, table


def test_a_lone_input_is_exact():
    study = ps.shapleyEffects(lambda X: X[:, 0] > 1.5, NORMALS[:1], 400, control=False, rng=0)
    np.testing.assert_allclose(bounds(study.Shapley), 1)
