import numpy as np
import pytest

import pyshapley as ps
from pyshapley.surrogates.kriging import _paths
from tests.support import Z
from tests.surrogates.kriging.test_km import KERNELS

pytestmark = pytest.mark.full

CASE = ps.testmodels.ishigami()
DESIGN = ps.lhs(CASE.inputs, 200, rng=0)
POINTS = ps.shapleyPermEx(distribution=CASE.inputs, Nv=420, No=30, rng=0).X
# With these ranges, about a thousandth of the prior variance is left.
NEARLY_KNOWN = {"matern5_2": 4.0, "matern3_2": 7.0, "gauss": 2.0, "exp": 500.0}


@pytest.mark.thorough
@pytest.mark.parametrize("covtype, nearly_known", list(zip(KERNELS, [True, False] * 2)))
def test_paths_have_the_kriging_variance_and_covariance(covtype, nearly_known):
    ranges = NEARLY_KNOWN[covtype] if nearly_known else 1.0
    model = ps.km(DESIGN, CASE.model(DESIGN), "linear", covtype, coef_cov=ranges, coef_var=1)
    mean, sd, cov = model.predict(POINTS, True, True)
    assert len(POINTS) > _paths.EXACT_UP_TO
    assert not nearly_known or np.median(sd**2) < 2e-3
    nsim, smooth = 8000, np.cos(POINTS @ [1, 0.5, 2])  # 10% is 6.3 standard errors of a variance
    paths = model.simulate(POINTS, nsim, rng=0)
    np.testing.assert_allclose(paths.var(axis=1), sd**2, rtol=0.1)
    assert np.abs((paths.mean(axis=1) - mean) / sd).max() < (Z + 1) / np.sqrt(nsim)
    # The indices depend on sums over many points, and on differences within a block.
    assert (smooth @ paths).var() == pytest.approx(smooth @ cov @ smooth, rel=0.1)
    steps = np.diag(cov)[1:] + np.diag(cov)[:-1] - 2 * np.diag(cov, 1)
    assert np.median(np.diff(paths, axis=0).var(axis=1) / steps) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("extra", [{}, {"noise_var": 0.05}, {"nugget": 0.05}])
@pytest.mark.parametrize("count", [20, 1500])
def test_far_paths_carry_the_trends_uncertainty(count, extra):
    model = ps.km(DESIGN[:12], DESIGN[:12, 0] ** 3, "linear", coef_cov=1, coef_var=1, **extra)
    points, nsim = 5 * POINTS[:count], 4000
    cov = model.predict(points[:20], return_cov=True)[1]
    assert np.diag(cov).max() > 3
    error = np.sqrt((np.outer(np.diag(cov), np.diag(cov)) + cov**2) / nsim)
    assert (np.abs(np.cov(model.simulate(points, nsim, rng=0)[:20]) - cov) < Z * error).all()


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The kriging model misses")  # as the rough kernel does here
@pytest.mark.parametrize("covtype", KERNELS)
def test_varPG_agrees_with_exact_draws_on_three_thousand_points(covtype, monkeypatch):
    model, nsim = ps.km(DESIGN, CASE.model(DESIGN), covtype=covtype, rng=0), 2000
    fast = ps.shapleyGP(model, CASE.inputs, 840, 60, nsim=nsim, nboot=2, rng=0)
    monkeypatch.setattr(_paths, "EXACT_UP_TO", 3000)
    exact = ps.shapleyGP(model, CASE.inputs, 840, 60, nsim=nsim, nboot=2, rng=0)
    assert len(fast.X) == 3000
    for name in ("Shapley", "SobolS", "SobolT"):
        np.testing.assert_allclose(
            fast[name]["varPG"], exact[name]["varPG"], rtol=Z * np.sqrt(4 / nsim)
        )
