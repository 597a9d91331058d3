import numpy as np
import openturns as ot
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import pyshapley as ps
from pyshapley.surrogates.kriging._foreign import as_km
from tests.support import assert_agrees

ISHIGAMI, LINEAR = ps.testmodels.ishigami(), ps.testmodels.linear(0.7)
X = ps.lhs(ISHIGAMI.inputs, 40, rng=0)
Y, NEW = 5 + X @ [1, 2, 3] + np.sin(X[:, 0]), ISHIGAMI.inputs.sample(20, 1)


def fitted(case, n, **options):
    design = ps.lhs(case.inputs, n, rng=0)
    return ps.km(design, case.model(design), rng=0, **options)


def test_the_papers_ishigami_study():
    model = fitted(ISHIGAMI, 200, trend="linear")
    study = ps.shapleyGP(model, ISHIGAMI.inputs, 5000, 600, nsim=300, nboot=300, rng=0)
    draws, table = study.replicates["Shapley"], study.Shapley
    assert study.Q2 >= 0.97
    assert draws.shape == (300, 300, 3)
    assert_agrees(study, ISHIGAMI.truth)
    np.testing.assert_allclose(table["varPG"], draws.var(axis=0, ddof=1).mean(axis=0))
    np.testing.assert_allclose(table["varMC"], draws.var(axis=1, ddof=1).mean(axis=0))
    np.testing.assert_allclose(table["max. c.i."], np.quantile(draws, 0.975, axis=(0, 1)))
    assert "source of error is sampling" in str(study)


@pytest.mark.parametrize("m", [None, 600])
def test_an_exact_trend_gives_the_models_own_estimate_and_no_metamodel_error(m):
    study = ps.shapleyGP(
        fitted(LINEAR, 10, trend="linear"), LINEAR.inputs, 1000, 100 if m is None else 1, m=m, rng=0
    )
    direct = ps.shapleyPermEx if m is None else ps.shapleyPermRand
    size = {"No": 100} if m is None else {"m": m}
    plain = direct(LINEAR.model, distribution=LINEAR.inputs, Nv=1000, **size, rng=0)
    np.testing.assert_allclose(study.Shapley["original"], plain.Shapley["original"])
    assert study.Shapley["varPG"].max() < 1e-20  # so every path has the same bootstrap rows


@pytest.mark.thorough
def test_sobol_indices_of_a_surrogate():
    assert_agrees(
        ps.sobolrtGP(fitted(ISHIGAMI, 200), ISHIGAMI.inputs, 6000, nsim=20, rng=0), ISHIGAMI.truth
    )


@pytest.mark.thorough
def test_each_error_falls_with_its_own_cure():
    with pytest.warns(UserWarning, match="predicts poorly"):
        poor = ps.shapleyGP(fitted(ISHIGAMI, 30), ISHIGAMI.inputs, 5000, 400, rng=0)
    few, many = (
        ps.shapleyGP(fitted(ISHIGAMI, 200), ISHIGAMI.inputs, 5000, No, rng=0) for No in (40, 400)
    )
    assert "largest source of error is the surrogate" in str(poor)
    assert (many.Shapley["varPG"] < poor.Shapley["varPG"]).all()
    assert (many.Shapley["varMC"] < few.Shapley["varMC"]).all()


def test_inputs_are_matched_by_name():
    model = ps.km(pd.DataFrame(X[:, ::-1], columns=list("cba")), Y, "linear", rng=0)
    law = ps.Inputs.gaussian(np.zeros(3), np.eye(3), list("abc"))
    assert ps.shapleyGP(model, law, 500, 30, rng=0).Shapley["original"].idxmax() == "c"
    with pytest.raises(ValueError, match="labelled"):
        ps.shapleyGP(model, ps.Inputs.gaussian(np.zeros(3), np.eye(3), list("abd")), 500, 30)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "kernel",
    [
        sk.RBF(2),
        3 * sk.Matern([2, 3, 4], nu=2.5),
        sk.Matern(3, nu=0.5) * 2,
        sk.Matern(3) + sk.WhiteKernel(0.1),
    ],
)
def test_scikit_learn_processes_keep_their_mean_and_covariance(kernel, normalize):
    theirs = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=normalize).fit(X, Y)
    mean, cov = theirs.predict(NEW, return_cov=True)
    if isinstance(kernel, sk.Sum):  # the indices are those of the smooth part
        cov -= 0.1 * (Y.var() if normalize else 1) * np.eye(20)
    ours = as_km(theirs).predict(NEW, return_cov=True)
    np.testing.assert_allclose(ours[0], mean, atol=1e-6)
    np.testing.assert_allclose(ours[1], cov, atol=1e-6)


def openturns_process(covariance, basis):
    fitter = ot.GaussianProcessFitter(X, Y[:, None], covariance, basis)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


@pytest.mark.parametrize(
    "basis", [ot.ConstantBasisFactory, ot.LinearBasisFactory, ot.QuadraticBasisFactory]
)
@pytest.mark.parametrize(
    "covariance",
    [
        ot.MaternModel([2, 3, 4], [2], 1.5),
        ot.SquaredExponential([2, 3, 2], [2]),
        ot.AbsoluteExponential([2, 3, 4], [2]),
        ot.ExponentialModel([2, 3, 4], [2]),
    ],
)
def test_openturns_processes_keep_their_mean_and_covariance(covariance, basis):
    result = openturns_process(covariance, basis(3).build())
    theirs = ot.GaussianProcessConditionalCovariance(result)
    mean, cov = as_km(result).predict(NEW, return_cov=True)
    np.testing.assert_allclose(mean, np.ravel(theirs.getConditionalMean(NEW)), atol=1e-6)
    np.testing.assert_allclose(cov, np.array(theirs.getConditionalCovariance(NEW)), atol=1e-6)


def test_paths_of_a_radial_kernel_have_its_covariance():
    theirs = GaussianProcessRegressor(sk.Matern(9, nu=1.5), optimizer=None, normalize_y=True).fit(
        X, Y
    )
    points, nsim = ISHIGAMI.inputs.sample(1500, 2), 8000
    wave = np.cos(points @ [1, 2, 1])
    exact = wave @ theirs.predict(points, return_cov=True)[1] @ wave
    assert (wave @ as_km(theirs).simulate(points, nsim, rng=0)).var() == pytest.approx(
        exact, rel=0.1
    )
    assert ps.sobolrtGP(theirs, ISHIGAMI.inputs, 100, rng=0).S_full["original"].idxmax() == "X3"


def test_other_kernels_are_refused_by_name():
    models = {
        "RationalQuadratic": GaussianProcessRegressor(sk.RationalQuadratic(), optimizer=None).fit(
            X, Y
        ),
        r"RBF.*\+ RBF": GaussianProcessRegressor(sk.RBF(1) + sk.RBF(2), optimizer=None).fit(X, Y),
        "SphericalModel": openturns_process(
            ot.SphericalModel(3), ot.ConstantBasisFactory(3).build()
        ),
        "not been fitted": GaussianProcessRegressor(),
        "not function": ISHIGAMI.model,
    }
    for message, model in models.items():
        with pytest.raises((ValueError, TypeError), match=message):
            ps.shapleyGP(model, ISHIGAMI.inputs, 100, 10)


def test_the_papers_algorithm_doubts_a_kernel_that_held_out_runs_belie():
    case = ps.testmodels.ishigami()

    def study_on(runs):
        X = ps.lhs(case.inputs, runs, rng=6)
        model = ps.km(X, case.model(X), "linear", rng=0)
        return ps.shapleyGP(model, case.inputs, 200, 10, nsim=5, nboot=5, rng=0)

    with pytest.warns(UserWarning, match="at held-out runs. These intervals take its kernel for"):
        assert study_on(100).Q2 > 0.9  # which alone would raise no doubt
    assert not study_on(200).doubts
