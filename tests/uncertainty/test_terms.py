"""Each method's terms of error have the sizes that the manual states, on numbers made by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from pyshapley.designs._sums import Sums, plain_sums
from pyshapley.methods.data import _errors as data
from pyshapley.methods.effects import _errors as effects
from pyshapley.methods.kriging import _errors as kriging
from pyshapley.methods.kriging._doubts import doubts
from pyshapley.methods.kriging._noise import RunNoise
from pyshapley.methods.kriging._surrogate_error import SurrogateError, _without_extra_noise
from pyshapley.methods.target import _errors as target

SCRAMBLINGS = 8


def by_name(budget):
    return {term.name: term for term in budget.terms}


def exact_sums(points=8, index=0.2):
    """Two players whose six indices are all `index`, in every pair alike. Var(Y) is 1."""
    values = np.tile(np.r_[[index] * 6, 1][:, None], (points, SCRAMBLINGS, 1, 1))
    return plain_sums(values, np.ones_like(values))


def extrapolating(sums, simulated):
    """Within the responses seen Var(Y) would be 1/2, so an index of 0.2 would move by 0.2."""
    return Sums(sums.values, sums.informs, simulated, np.r_[np.zeros(6), 0.5][:, None])


def test_the_terms_of_a_control_variate():
    simulated = np.r_[np.full(6, 0.1 * 64), 0][None, :, None]  # moves each mean of 64 pairs by 0.1
    terms = by_name(effects.error_budget(extrapolating(exact_sums(), simulated), 0.95))
    np.testing.assert_allclose(terms["simulated studies"].variance, 0.1**2 / 4)
    np.testing.assert_allclose(terms["extrapolation"].variance, 0.2**2 / 4)
    np.testing.assert_allclose(terms["scramblings"].degrees, SCRAMBLINGS - 1)
    assert not terms["few squared steps"].above.any()


@pytest.mark.parametrize("points", [4, 5])
def test_a_total_from_under_40_pairs_reaches_a_gamma_laws_bound(points):
    above = by_name(effects.error_budget(exact_sums(points), 0.9))["few squared steps"].above
    shape = points * SCRAMBLINGS / 4
    bound = 0.2 / stats.gamma(shape, scale=1 / shape).ppf(0.05)
    np.testing.assert_allclose(above[2], (bound - 0.2) * (points == 4), atol=1e-12)
    assert not above[:2].any()


def measured(outputs=1, **values):
    ones = np.ones((6, outputs))
    shares = dict.fromkeys(["unexplained", "unresolved", "kriging_variance"], 0.0) | values
    shares = {name: np.full(outputs, share) for name, share in shares.items()}
    return SurrogateError(ones, 10 * ones, 100 * ones, 5, np.empty(0), **shares)


def test_the_terms_of_kriging():
    sums = extrapolating(exact_sums(), np.empty((0, 7, 1)))
    error = measured(unexplained=0.1, unresolved=0.06 / 0.94)
    terms = by_name(kriging.error_budget(sums, error, 2))
    expected = {"paths": 0.6, "jackknife": 1.5, "rivals": 50, "extrapolation": 0.2**2 / 10}
    for name, variance in expected.items():
        np.testing.assert_allclose(terms[name].variance, variance)
    assert terms["jackknife"].degrees == 4
    np.testing.assert_allclose(terms["unexplained in totals"].above[:, 0], [0] * 4 + [0.02] * 2)
    np.testing.assert_allclose(terms["unresolved"].below, 0.03 * 0.2)
    np.testing.assert_allclose(terms["unresolved"].above, 0.03 * 0.8)


@pytest.mark.parametrize(
    ("unexplained", "noise", "factor"),
    [(0.1 / 32, 0, 1 / 2), (0.1 / 1024, 0, 1 / 4), (0.1 / 64, 0.1 / 64, 1 / 2), (0.001, 0.3, 1)],
)
def test_the_measures_of_a_close_surrogate_are_discounted(unexplained, noise, factor):
    sums = extrapolating(exact_sums(), np.empty((0, 7, 1)))
    terms = by_name(kriging.error_budget(sums, measured(unexplained=unexplained, noise=noise), 2))
    for name, variance in {"paths": 0.6, "jackknife": 1.5, "rivals": 50}.items():
        np.testing.assert_allclose(terms[name].variance, factor * variance)
    np.testing.assert_allclose(terms["extrapolation"].variance, 0.2**2 / 10)


def test_changes_measured_on_few_pairs_are_put_on_the_footing_of_all():
    """A mean over m draws from a sample of n normals has about the variance 1 / n + 1 / m."""
    rng, runs = np.random.default_rng(0), 200
    errors = rng.standard_normal((4000, runs))
    few, many = (
        np.mean(np.take_along_axis(errors, rng.integers(runs, size=(4000, m)), 1).mean(1) ** 2)
        for m in (25, 500)
    )
    # Each mean square has a standard error of 2.2%.
    assert few * _without_extra_noise(np.array(25), 500, runs) == pytest.approx(many, rel=0.1)


def kriging_doubts(runs=40, large=20, standard_error=0.0, **shares):
    """Of 5 inputs, where `large` of the runs carry the variance."""
    y = np.r_[np.resize([1.0, -1.0], large), np.zeros(runs - large)]
    process = SimpleNamespace(response=y, design=np.empty((runs, 5)))
    emulator = SimpleNamespace(
        processes=[process], loadings=np.ones((1, 1)), noise=RunNoise.none(1)
    )
    return " ".join(doubts(emulator, measured(2, **shares), np.ones(2), np.array([standard_error])))


@pytest.mark.parametrize(
    ("words", "within", "beyond"),
    [
        ("misses 41%", {"unexplained": 0.39}, {"unexplained": 0.41}),
        ("looks like noise", {"unresolved": 0.06}, {"unresolved": 0.07}),
        ("far from every run", {"kriging_variance": 0.39}, {"kriging_variance": 0.41}),
        ("4 runs carry", {"large": 5, "unexplained": 0.02}, {"large": 4, "unexplained": 0.02}),
        ("4 runs carry", {"large": 4, "unexplained": 0.009}, {"large": 4, "unexplained": 0.011}),
        ("few for 5", {"runs": 20, "unexplained": 0.02},
         {"runs": 19, "large": 18, "unexplained": 0.02}),
        ("standard error of 0.08", {"standard_error": 0.07}, {"standard_error": 0.08}),
    ],
)  # fmt: skip
def test_kriging_has_a_doubt_from_its_limit_on(words, within, beyond):
    assert kriging_doubts(**within) == ""
    assert words in kriging_doubts(**beyond)


def terms_of_a_table(explained, noise, between_folds=0.0):
    """100 rows alike, and 4 players with equal shares of what is explained; one has 11 labels."""
    rows, one = np.ones((100, 1)), np.ones((3, 4, 1))
    units = data.UnitTotals(np.full((100, 3, 4, 1), explained / 4), rows, explained * rows)
    law = data.LawTotals(10 * one, 2 * one, one, 3 * one)
    totals = data.Totals([units], np.array([100 * between_folds]), law)
    sizes = data.Sizes(np.full(4, 100.0), np.array([1, 1, 1, 10.0]), 4)
    return by_name(data.error_budget(totals, sizes, noise))


def test_the_terms_of_a_table():
    terms = terms_of_a_table(0.9, noise=False)
    np.testing.assert_allclose(terms["fitted column"].variance, stats.chi2(1, scale=0.01).var())
    np.testing.assert_allclose(terms["unexplained"].below, 0.1 * 0.25)
    np.testing.assert_allclose(terms["unexplained"].above, 0.1 * 0.75)
    np.testing.assert_allclose(terms["fitted correlations"].variance, (0.25 * 3 / 200) ** 2)
    np.testing.assert_allclose(terms["correction"].variance, (1 + 4 + 1) / 90**2)
    np.testing.assert_allclose(terms["remainder"].variance, (3 / 90) ** 2)


def test_the_terms_of_a_noisy_table():
    terms = terms_of_a_table(0.6, noise=True, between_folds=0.01)
    missed = 2 * 0.01 + 0.4 / 2 * np.sqrt(4 / 100)
    np.testing.assert_allclose(terms["missed share"].variance, (0.35 * missed) ** 2 * 0.15 * 0.85)
    np.testing.assert_allclose(terms["missed in totals"].above[2], missed / 4)
    np.testing.assert_allclose(terms["missed in all"].above, missed * 0.15)
    np.testing.assert_allclose(terms["shared noise"].variance, 4 * missed * 0.4 / 100 / 4)
    np.testing.assert_allclose(terms["too faint"].above[:, 0], 0.008 * np.sqrt([1, 1, 1, 10]))
    np.testing.assert_allclose(terms["fitted labels"].above[0, :, 0], [0, 0, 0, 0.045])


def test_the_terms_of_an_event():
    estimate, variance = np.r_[np.full(6, 0.5), 0.001], np.full(7, 1e-10)
    terms = by_name(target.sampling_budget(estimate, variance, 100, finished=0.5))
    unmet = np.array([0.01, 0.01, 0.02, 0.02, 0.02, 0.02, 1e-5]) ** 2
    np.testing.assert_allclose(terms["unmet failure"].variance, unmet)
    np.testing.assert_allclose(terms["answered by the surrogate"].variance, 3 * (unmet + variance))
    terms = by_name(target.kriging_budget(estimate, variance, variance, runs=200))
    np.testing.assert_allclose(terms["between runs"].variance, [0] * 6 + [(0.001 / 200) ** 2])
