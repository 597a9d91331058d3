"""`km` when it chooses its own coordinates, kernel and trend; and with several outputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import pyshapley as ps
from pyshapley.surrogates.kriging._kernel import SMOOTHNESS, Kernel
from pyshapley.surrogates.kriging._likelihood import _Likelihood

RNG = np.random.default_rng(0)
LAW = ps.Inputs({"a": stats.lognorm(2), "b": stats.uniform(1, 3)})
X, NEW = LAW.sample(40, 0), LAW.sample(2000, 1)


def model(X):
    return np.sin(np.log(X[:, 0]) / 2) * X[:, 1]


@pytest.mark.parametrize("covtype", SMOOTHNESS)
def test_the_gradient_in_blends_and_directions(covtype):
    points, gaps = RNG.normal(size=(2, 25, 3))
    y, basis = np.sin(points.sum(axis=1)), np.ones((25, 1))
    likelihood = _Likelihood(points, y, basis, covtype, np.zeros(25), True, True, gaps)
    vector = np.r_[np.log([1, 2, 3, 1, 0.01]), 0.2, 0.5, 0.9, RNG.normal(size=6) / 3]
    numeric = approx_fprime(vector, lambda at: likelihood(at, True)[0], 1e-6)
    np.testing.assert_allclose(likelihood(vector, True)[1], numeric, atol=1e-3)


@pytest.mark.parametrize("radial", [False, True])
@pytest.mark.parametrize("covtype", SMOOTHNESS)
def test_the_quick_product_is_the_kernels(covtype, radial):
    kernel, (A, B) = (
        Kernel(covtype, np.array([0.5, 2.0]), radial),
        1e3 + RNG.normal(size=(2, 30, 2)),
    )
    np.testing.assert_allclose(kernel.times(A, B, B[:, 0] - 1e3), kernel(A, B) @ (B[:, 0] - 1e3))


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
@pytest.mark.parametrize("cancelling", [0, 1e6])
def test_the_quick_product_keeps_within_its_slack(unit, cancelling):
    kernel, (A, B) = Kernel("gauss", np.full(2, 9.0)), RNG.normal(size=(2, 60, 2))
    weights = unit * (B[:, 0] + cancelling * np.linalg.eigh(kernel(B, B))[1][:, 0])
    gaps = np.abs(kernel.times(A, B, weights, 1e-4 * unit) - kernel(A, B) @ weights) / unit
    assert gaps.max() < 1e-4
    assert cancelling or gaps.max() > 1e-9  # which shows that single precision was used


def test_the_law_lets_a_skewed_input_enter_by_its_score(tmp_path):
    design = pd.DataFrame(X[:, ::-1], columns=["b", "a"])
    plain, scored = ps.km(X, model(X), rng=0), ps.km(design, model(X), distribution=LAW)
    test = pd.DataFrame(NEW, columns=LAW.names)
    assert 1 - scored.Q2(test, model(NEW)) < (1 - plain.Q2(NEW, model(NEW))) / 2
    assert "than their values: 'a';" in str(scored)
    scored.save(tmp_path / "km.psz")
    np.testing.assert_array_equal(ps.load(tmp_path / "km.psz").predict(test), scored.predict(test))
    np.testing.assert_allclose(
        scored.simulate(design * (1 + 1e-12), 2, 0).T, [model(X)] * 2, atol=1e-2
    )


def test_cross_validation_tells_a_smooth_model_from_a_rough_one():
    points = RNG.normal(size=(80, 2))
    smooth, rough = (ps.km(points, f(points.sum(axis=1)), "auto", "auto") for f in (np.sin, np.abs))
    assert (smooth.covtype, rough.covtype) == ("gauss", "matern3_2")


@pytest.mark.thorough
@pytest.mark.parametrize("noise", [{"noise_var": 0.01}, {"nugget": 0.01}, {"nugget": "estimate"}])
def test_noise_in_a_searched_model(noise):
    points = LAW.sample(450, 2)
    y = model(points) + np.random.default_rng(0).normal(0, 0.1, 450)
    fit = ps.km(points, y, distribution=LAW, **noise)
    assert np.mean(fit.nugget or fit.noise_var) == pytest.approx(0.01, rel=4.5 * np.sqrt(2 / 450))
    assert fit.Q2(NEW, model(NEW)) > 0.995


def test_a_few_outputs_are_fitted_as_each_would_be_alone():
    Y = pd.DataFrame({"u": model(X), "flat": 3.0, "v": 1e6 * X[:, 1] ** 2})
    with pytest.warns(UserWarning, match="'flat' is constant"):
        fit = ps.km(X, Y, distribution=LAW)
    mean, sd, cov = fit.predict(NEW[:5], True, True)
    alone = ps.km(X, Y["u"], distribution=LAW).predict(NEW[:5], True, True)
    np.testing.assert_allclose([mean[:, 0], sd[:, 0]], alone[:2])
    np.testing.assert_allclose(cov[..., 0], alone[2])
    np.testing.assert_array_equal(fit.simulate(X, 2, rng=0)[:, 0], Y)
    assert fit.outputs == ["u", "flat", "v"]
    assert np.isnan(fit.Q2()).tolist() == [False, True, False]
    assert fit.plot().get_title().startswith("Least")
    with pytest.raises(ValueError, match="3 outputs, and this takes one"):
        ps.sobolrtGP(fit, LAW, 100)
