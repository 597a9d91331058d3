"""The closed forms against published figures, and the estimators against the paper's tables."""

import numpy as np
import pytest

import pyshapley as ps
from tests.support import Z, assert_agrees

SD = (0.2, 0.6, 1)
# Section 4.2: (alpha = rho, gamma), then the independent, full and Shapley rows.
LINEAR_TABLE = [
    ((0, 0), [0.0286, 0.2571, 0.7143], [0.0286, 0.2571, 0.7143], [0.0286, 0.2571, 0.7143]),
    ((0.5, 0.5), [0.0115, 0.1034, 0.2874], [0.4310, 0.6207, 0.8448], [0.1715, 0.3123, 0.5163]),
    ((0.75, 0.15), [0.0004, 0.0085, 0.0236], [0.9515, 0.3932, 0.7464], [0.4553, 0.1803, 0.3644]),
]
VARIANCE_TABLE = [
    (SD, 2.06),
    ((0.16, 0.6, 1), 1.95),
    ((0.2, 0.48, 1), 1.86),
    ((0.2, 0.6, 0.8), 1.60),
]
PUBLISHED = {
    "ishigami": [[0.43575, 0.44241, 0.12184], [0.31391, 0.44241, 0], [0.55759, 0.44241, 0.24368]],
    "linear": [
        [0.10417, 0.41823, 0.47760],
        [0.10417, 0.81667, 0.87604],
        [0.10417, 0.01979, 0.07917],
    ],
    "interaction": [[0.485, 0.2575, 0.2575]],
    "portfolio": [
        [0.50033, 0.34909, 0.09692, 0.05366],
        [0.50686, 0.39887, 0, 0],
        [0.49196, 0.29997, 0.19198, 0.10799],
    ],
}


def assert_estimators_agree(case, truth, slack):
    shapley = ps.shapleyPermEx(
        case.model, distribution=case.inputs, Nv=2e4, No=5000, ci="clt", rng=0
    )
    assert_agrees(shapley, truth, slack)
    assert_agrees(ps.sobolrt(case.model, case.inputs, 20_000, rng=0), truth, slack)


@pytest.mark.parametrize(("setting", "independent", "full", "shapley"), LINEAR_TABLE)
def test_the_papers_linear_table(setting, independent, full, shapley):
    case = ps.testmodels.linear(setting[1], alpha=setting[0], rho=setting[0], sd=SD)
    table = {
        "S_ind": independent,
        "T_ind": independent,
        "S_full": full,
        "T_full": full,
        "Shapley": shapley,
    }
    assert case.truth[list(table)].round(4).to_dict("list") == table
    assert_estimators_agree(case, table, 5e-5)


@pytest.mark.parametrize(("sd", "variance"), VARIANCE_TABLE)
def test_the_papers_variance_table(sd, variance):
    case, n = ps.testmodels.linear(0.15, alpha=0.75, rho=0.75, sd=sd), 200_000
    assert round(case.variance, 2) == variance
    study = ps.shapleyPermEx(case.model, distribution=case.inputs, Nv=n, No=1, rng=0)
    assert abs(study.V - variance) < 0.005 + Z * variance * np.sqrt(2 / n)


@pytest.mark.parametrize("rho", [0, 0.7])
def test_the_papers_product_table(rho):
    case, unit = ps.testmodels.product(rho, beta=(2, 3), sd=(0.5, 2)), 36
    table = {
        "S_ind": 0,
        "T_ind": 1 - rho**2,
        "S_full": 2 * rho**2,
        "T_full": 1 + rho**2,
        "Shapley": (1 + rho**2) / 2,
    }
    assert case.variance == pytest.approx((1 + rho**2) * unit)
    for name, value in table.items():
        np.testing.assert_allclose(case.truth[name] * case.variance, value * unit)
    assert_estimators_agree(case, case.truth, 1e-9)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_values(name):
    truth = getattr(ps.testmodels, name)().truth[["Shapley", "SobolS", "SobolT"]]
    np.testing.assert_allclose(truth.T[: len(PUBLISHED[name])], PUBLISHED[name], atol=5.1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["lognormal", "threshold", "g_function", "student", "ishigami"])
def test_variances_and_indices_match_simulation(name):
    case, n = getattr(ps.testmodels, name)(), 100_000
    study = ps.shapleyPermRand(
        case.model, distribution=case.inputs, Nv=n, m=100_000, ci="clt", rng=0
    )
    assert abs(study.V - case.variance) < Z * np.std((study.y[:n] - study.E) ** 2) / np.sqrt(n)
    assert_agrees(study, case.truth)


def test_a_truth_that_cannot_fit_in_memory_is_refused():
    with pytest.raises(ValueError, match="The truth of 60 inputs"):
        ps.testmodels.linear_gaussian(np.ones(60), np.eye(60))
