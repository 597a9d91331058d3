"""The plain Monte Carlo that gives the truss and the field their true indices."""

import numpy as np
from scipy import stats

import pyshapley as ps
from validation.cases import TABLES, many_inputs


def test_it_finds_the_closed_form_of_a_model_with_dependence_and_an_interaction():
    case = ps.testmodels.interaction(rho=0.6)
    corr = np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
    # Each input is on a scale of its own, so that a mix-up of their quantiles would show.
    margins = [stats.norm(0, 1), stats.lognorm(1), stats.norm(5, 2)]

    def model(X):
        return case.model(np.column_stack([X[:, 0], np.log(X[:, 1]), (X[:, 2] - 5) / 2]))

    found = many_inputs._monte_carlo(model, margins, corr, orders=12_000)
    assert found["error"] < 0.012
    np.testing.assert_allclose(found["truth"], case.truth[list(TABLES)].T, atol=4 * found["error"])
