import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted, Z, assert_agrees, random_correlation

ESTIMATORS = ["janon", "mara", "jansen", "martinez", "sobol2002", "sobol2007"]
TABLES = ["S_full", "T_full", "S_ind", "T_ind"]
LINEAR = ps.testmodels.linear()


@pytest.mark.parametrize("options", [{}, {"nboot": 100}, {"sampling": "qmc"}])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_all_four_indices_are_found(estimator, options):
    for case in (LINEAR, ps.testmodels.product(0.6)):
        study = ps.sobolrt(case.model, case.inputs, 32_768, estimator, rng=0, **options)
        # Four of these formulas divide one sum by n - 1 or 2n - 1, which moves them by up to 1 / n.
        assert_agrees(study, case.truth, slack=1 / 32_767)


@pytest.mark.parametrize("name", ["student", "fgm", "flood", "g_function"])
def test_other_laws(name):
    case = getattr(ps.testmodels, name)()
    study = ps.sobolrt(case.model, case.inputs, 10_000, rng=0)
    assert_agrees(study, case.truth, 1e-4 if name == "flood" else 1e-9)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_constant_added_to_the_model_changes_nothing(estimator):
    plain, shifted = (
        ps.sobolrt(lambda X, c: LINEAR.model(X) + c, LINEAR.inputs, 200, estimator, rng=0, c=c)
        for c in (0, 1e6)
    )
    for name in TABLES:
        np.testing.assert_allclose(shifted[name], plain[name], atol=1e-8)


def test_reordering_the_inputs_reorders_the_results():
    margins = [stats.norm(), stats.uniform(), stats.expon(), stats.gumbel_r(), stats.beta(2, 3)]
    corr, order = random_correlation(5, 4), np.array([3, 0, 4, 2, 1])

    def model(X):
        return X @ [1, 4, -1, 1, 3] + X[:, 0] * X[:, 1]

    law = ps.Inputs(margins, corr)
    moved = ps.Inputs([margins[i] for i in order], corr[np.ix_(order, order)])

    def studies(f, inputs, rng):
        shapley = ps.shapleyPermRand(f, distribution=inputs, Nv=10_000, m=5000, ci="clt", rng=rng)
        sobol = ps.sobolrt(f, inputs, 8000, rng=rng)
        return [shapley.Shapley, *(sobol[name] for name in TABLES)]

    for ours, theirs in zip(
        studies(model, law, 0), studies(lambda X: model(X[:, np.argsort(order)]), moved, 1)
    ):
        first, second = ours.to_numpy()[order], theirs.to_numpy()
        assert (np.abs(first - second)[:, 0] < Z * np.hypot(first[:, 1], second[:, 1])).all()


@pytest.mark.parametrize("sampling", ["mc", "qmc"])
def test_it_costs_4dN_runs(sampling):
    model = Counted(LINEAR.model)
    ps.sobolrt(model, LINEAR.inputs, 101, sampling=sampling, rng=0)
    assert model.runs == 4 * 3 * 101


def test_sobol_points_are_not_bootstrapped():
    with pytest.raises(ValueError, match="not independent"):
        ps.sobolrt(None, LINEAR.inputs, 64, nboot=100, sampling="qmc")


def test_an_event_that_a_sample_misses_is_explained():
    with pytest.warns(UserWarning, match="is NaN in .* does not vary .* rare event"):
        study = ps.sobolrt(lambda X: X[:, 0] > 0.99, [stats.uniform()] * 3, N=128, rng=0)
    assert study.to_frame()["original"].isna().any()
