import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import pyshapley as ps
from pyshapley.surrogates.kriging._likelihood import _Likelihood
from tests.support import Z, recorded

KERNELS = ["matern5_2", "matern3_2", "gauss", "exp"]
RNG = np.random.default_rng(0)
X, NEW = RNG.random((30, 2)), RNG.random((10, 2))
Y = np.sin(5 * X[:, 0]) + X[:, 1] ** 2


@pytest.mark.parametrize("case", recorded("km"))
def test_dicekriging_is_reproduced(case):
    arguments = {name.replace(".", "_"): value for name, value in case["args"].items()}
    model = ps.km(case["design"], case["response"], **arguments)
    ours = [model.coef_trend, *model.predict(case["newdata"], return_std=True, return_cov=True)]
    for value, name in zip(ours, ["coef.trend", "mean", "sd", "cov"]):
        np.testing.assert_allclose(value, case[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("profiled", [False, True])
@pytest.mark.parametrize("covtype", KERNELS)
def test_the_likelihoods_gradient(covtype, profiled, restricted):
    likelihood = _Likelihood(
        X, Y, np.c_[np.ones(30), X], covtype, np.full(30, 0.01 * (not profiled)), profiled
    )
    logs = np.log([0.3, 0.6, 2, 0.01])
    numeric = approx_fprime(logs, lambda at: likelihood(at, restricted)[0], 1e-6)
    np.testing.assert_allclose(likelihood(logs, restricted)[1], numeric, atol=1e-3)


def test_the_variance_is_the_restricted_likelihoods():
    model = ps.km(X, Y, "linear", "exp", coef_cov=[0.5, 1])
    R = np.exp(-(np.abs(X[:, None] - X) / [0.5, 1]).sum(axis=2))
    residual = Y - np.c_[np.ones(30), X] @ model.coef_trend
    assert model.coef_var == pytest.approx(residual @ np.linalg.solve(R, residual) / (30 - 3))


def test_ranges_of_a_simulated_process_are_recovered():
    points, runs = np.random.default_rng(1).random((100, 2)), 20
    R = np.exp(-(np.abs(points[:, None] - points) / [0.2, 0.8]).sum(axis=2))
    paths = stats.multivariate_normal(cov=R).rvs(runs, 2)
    # Each range is tied to the variance, so it is their ratio that 100 points can identify.
    ratios = [np.diff(np.log(ps.km(points, y, covtype="exp", rng=0).coef_cov))[0] for y in paths]
    assert abs(np.mean(ratios) - np.log(4)) < Z * stats.sem(ratios)


@pytest.mark.parametrize("extra", [{}, {"noise_var": 0.01}, {"nugget": 0.01}])
def test_leave_one_out_is_refitting_without_each_run(extra):
    fixed = {"trend": "linear", "coef_cov": [0.4, 0.9], "coef_var": 1, **extra}
    held = [ps.km(np.delete(X, i, 0), np.delete(Y, i), **fixed).predict(X[i])[0] for i in range(30)]
    assert ps.km(X, Y, **fixed).Q2() == pytest.approx(1 - np.mean((Y - held) ** 2) / Y.var())


def test_a_trend_that_fits_exactly_leaves_no_variance():
    def quadratic(P):
        return 1 + 2 * P[:, 0] - P[:, 0] * P[:, 1] + 3 * P[:, 1] ** 2

    model = ps.km(X, quadratic(X), "quadratic")
    np.testing.assert_allclose(model.coef_trend, [1, 2, 0, 0, -1, 3], atol=1e-9)
    np.testing.assert_allclose(model.simulate(NEW, 2, rng=0).T, [quadratic(NEW)] * 2)
    assert model.coef_var == 0


def test_inputs_on_very_different_scales_fit_well():
    flood = ps.testmodels.flood()
    design, test = ps.lhs(flood.inputs, 100, rng=0), flood.inputs.sample(2000, 1)
    model = ps.km(design, flood.model(design), rng=0)
    assert min(model.Q2(), model.Q2(test, flood.model(test))) > 0.99


def test_offsets_and_units_change_nothing():
    plain, moved = ps.km(X, Y, rng=0), ps.km(X * [1e-6, 1e6] + [0, 1e7], 1e6 + Y, rng=0)
    np.testing.assert_allclose(
        moved.predict(NEW * [1e-6, 1e6] + [0, 1e7]) - 1e6, plain.predict(NEW), atol=1e-4
    )


@pytest.mark.parametrize("covtype", KERNELS)
@pytest.mark.parametrize("others", [0, 1500])
def test_repeated_points_work_and_paths_pass_through_the_data(covtype, others):
    model = ps.km(np.r_[X, X[:5]], np.r_[Y, Y[:5]], covtype=covtype, rng=0)
    paths = model.simulate(np.r_[X, X + 1e-13, RNG.random((others, 2))], 3, rng=0)
    np.testing.assert_array_equal(paths[:30].T, [Y] * 3)
    np.testing.assert_allclose(paths[30:60].T, [Y] * 3, atol=1e-3)  # and they get there smoothly


def test_noise_is_estimated_when_repeats_disagree():
    rng, n = np.random.default_rng(3), 200
    points = np.repeat(rng.random(n // 2), 2)
    with pytest.warns(UserWarning, match="nugget"):
        model = ps.km(points, np.sin(6 * points) + rng.normal(0, 0.1, n), rng=0)
    assert model.nugget == pytest.approx(0.01, rel=Z * np.sqrt(2 / n))


def test_known_noise_smooths_and_a_nugget_interpolates():
    noisy, rough = (
        ps.km(X, Y, coef_cov=0.5, coef_var=1, **{name: 0.1}) for name in ("noise_var", "nugget")
    )
    assert np.abs(noisy.predict(X) - Y).max() > 0.01
    np.testing.assert_array_equal(rough.predict(X), Y)
    np.testing.assert_allclose(
        rough.predict(NEW, True)[1] ** 2, noisy.predict(NEW, True)[1] ** 2 + 0.1
    )


def test_columns_are_aligned_by_name():
    model = ps.km(pd.DataFrame(X, columns=["a", "b"]), Y, rng=0)
    np.testing.assert_array_equal(
        model.predict(pd.DataFrame(NEW[:, ::-1], columns=["b", "a"])), model.predict(NEW)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"response": Y[:5]}, "5 values for a design of 30"),
        ({"response": np.ones(30)}, "constant"),
        ({"response": np.r_[np.nan, Y[1:]]}, "`response` is NaN"),
        ({"covtype": "auto", "coef_cov": 1}, "leave them out"),
        ({"distribution": [stats.uniform()] * 3}, "has 3 inputs"),
        ({"covtype": "powexp"}, "`covtype`"),
        ({"coef_cov": [1, 1, 1]}, "`coef_cov`"),
        ({"nugget": 1, "noise_var": 1}, "not both"),
        ({"design": X[:6], "response": Y[:6], "trend": "quadratic"}, "too few"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        ps.km(**{"design": X, "response": Y, **change})
