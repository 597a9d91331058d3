"""`shapleyEffects` and `shapleyGP` tell a model's noise from its signal."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import pyshapley as ps
from pyshapley.surrogates.kriging._search import noise_variances
from tests.support import DATA, ROOT, Counted, Z, assert_agrees
from validation.cases.generated import indices_of
from validation.pictures import blocks
from validation.scoring import GROSS

CASE = ps.testmodels.linear()
BUDGETS = {"shapleyEffects": 4000, "shapleyGP": 250}
both_calls = pytest.mark.parametrize("call", BUDGETS)


def noisy(mean, spread=lambda X: 1.0):
    rng = np.random.default_rng(0)
    return ps.Model(lambda X: mean(X) + spread(X) * rng.standard_normal(len(X)), noisy=True)


def study_of(call, model, law, **options):
    return getattr(ps, call)(model, law, **({"budget": BUDGETS[call], "rng": 0} | options))


@both_calls
def test_the_effects_are_shares_of_the_whole_variance(call):
    study = study_of(call, noisy(CASE.model, lambda X: np.sqrt(CASE.variance)), CASE.inputs)
    assert_agrees(study, CASE.truth / 2, 0.01, widest=0.08)  # for signal that hides in the noise
    assert study.SobolT["max. c.i."].gt(CASE.truth["SobolT"] / 2).all()
    assert study.explained == pytest.approx(study.Shapley["original"].sum())
    assert pytest.approx(2 * CASE.variance, rel=Z * np.sqrt(2 / BUDGETS[call])) == study.V
    assert "The rest is the model's noise." in str(study) and not study.doubts


@both_calls
def test_an_input_that_only_sets_the_noise_has_no_effect(call):
    # E exp(X) = exp(1 / 2) is the noise's variance.
    study = study_of(
        call, noisy(lambda X: X[:, 0], lambda X: np.exp(X[:, 1] / 2)), [stats.norm()] * 2
    )
    truth = [1 / (1 + np.exp(0.5)), 0]
    assert_agrees(study, dict.fromkeys(["Shapley", "SobolS", "SobolT"], truth), 0.005, widest=0.1)
    assert study.Shapley.iloc[1]["min. c.i."] <= 0 <= study.Shapley.iloc[1]["max. c.i."] < 0.05


def test_a_three_way_interaction_in_noise():
    model = noisy(lambda X: X[:, 0] + X[:, 1] * X[:, 2] * X[:, 3])
    study = ps.shapleyEffects(model, [stats.norm()] * 6, 20_000, rng=0)
    truth = {
        "Shapley": [3, 1, 1, 1, 0, 0],
        "SobolS": [3, 0, 0, 0, 0, 0],
        "SobolT": [3] * 4 + [0, 0],
    }
    assert_agrees(study, {name: np.divide(v, 9) for name, v in truth.items()}, 0.003, widest=0.1)


@both_calls
def test_signal_that_no_surrogate_learns_is_not_taken_for_noise(call):
    model = noisy(lambda X: X[:, 0] + np.sqrt(2) * np.sin(300 * X[:, 1]), lambda X: 0.5)
    with pytest.warns(UserWarning, match="signal"):
        effects = study_of(call, model, [stats.norm()] * 2).Shapley
    # Its effect is 1 / 2.25. Kriging has only 50 repeats to measure it by, so it may fall short.
    allowed = GROSS * (call == "shapleyGP")
    assert effects.loc["X2", "min. c.i."] < 1 / 2.25 < effects.loc["X2", "max. c.i."] + allowed
    assert effects.loc["X1", "min. c.i."] < 1 / 2.25 < effects.loc["X1", "max. c.i."]


@pytest.mark.thorough
@both_calls
def test_a_noisy_time_series_raises_no_doubt(call):
    rng, times = np.random.default_rng(0), np.linspace(0, 2, 24)

    def model(X):
        return np.outer(X[:, 0], times) + X[:, [1]] + rng.standard_normal((len(X), len(times)))

    budget = BUDGETS[call] // 2
    study = study_of(call, ps.Model(model, noisy=True), [stats.norm()] * 2, budget=budget)
    variances = np.array([np.mean(times**2), 1])
    effects = study.aggregated["Shapley"]
    gaps = (effects["original"] - variances / (variances.sum() + 1)).abs()
    assert (gaps < np.minimum(Z * effects["std. error"], 0.06)).all()
    assert study.explained.shape == times.shape and not study.doubts


def test_pure_noise_is_doubted():
    with pytest.warns(UserWarning, match="all but pure noise"):
        study = study_of("shapleyEffects", noisy(lambda X: 0.0), CASE.inputs)
    assert abs(study.explained) < 0.01


@pytest.mark.thorough
def test_pairs_proportional_effects_and_a_fitted_law():
    law = ps.Inputs.from_data(stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random(512)))
    model = noisy(lambda X: X[:, 0] + X[:, 0] * X[:, 1], lambda X: np.sqrt(2))
    study = study_of("shapleyEffects", model, law, pme=True, interactions=True)
    truth = {"Shapley": [3 / 8, 1 / 8, 0], "Owen": [1 / 4, 0, 0], "PME": [1 / 3, 1 / 6, 0]}
    assert_agrees(study, truth, 0.01, widest=0.06)
    assert study.errors.loc[("Shapley", "X1"), "law"] > 0.01


@both_calls
def test_a_design_that_is_told_later_gives_the_same(call):
    direct = study_of(call, noisy(CASE.model), CASE.inputs, budget=160)
    waiting = study_of(call, ps.Model(None, noisy=True), CASE.inputs, budget=160)
    assert len(np.unique(waiting.X, axis=0)) == 128
    pd.testing.assert_frame_equal(waiting.tell(direct.y).to_frame(), direct.to_frame())


@pytest.mark.parametrize("name", ["shapleyEffects-noisy", "shapleyGP-noisy"])
def test_a_stored_study_keeps_its_noise(name):
    study = ps.load(DATA / "version-5" / f"{name}.psz")
    then = study.explained
    assert study.y.tolist() == pytest.approx(study.X[:, 0] + study.seeds % 1001 / 500 - 1)
    assert study.tell().explained == pytest.approx(then, abs=0.05)


X1, X2 = CASE.inputs.sample(50, 0), CASE.inputs.sample(50, 1)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda f: ps.shapleyPermEx(f, distribution=CASE.inputs, Nv=100, No=10),
        lambda f: ps.soboljansen(f, X1, X2),
        lambda f: ps.sobolEff(f, X1, X2),
        lambda f: ps.sobol(f, X1, X2),
        lambda f: ps.sobolSalt(f, X1, X2),
        lambda f: ps.shapleysobol_knn(f, X1),
        lambda f: ps.pme_knn(f, X1),
        lambda f: ps.sobolshap_knn(f, X1),
        lambda f: ps.sobolrank(f, X1),
    ],
)
def test_the_other_estimators_refuse_it_before_any_run(estimator):
    model = Counted(CASE.model)
    for f in (model, None):
        with pytest.raises(ValueError, match="`model` is noisy.*`shapleyEffects` or `shapleyGP`"):
            estimator(ps.Model(f, noisy=True))
    assert model.runs == 0


def test_the_variance_of_the_noise_is_learnt_only_where_it_varies():
    columns, noise = np.split(np.random.default_rng(0).standard_normal((1000, 6)), [5], axis=1)
    true = np.exp(np.clip(columns[:, 2], -2, 2))
    found = noise_variances(true * noise[:, 0] ** 2, columns)
    assert np.std(np.log(found / true)) < 0.15
    assert np.ptp(noise_variances(noise[:, 0] ** 2, columns)) == 0


def variances_of_the_queue(rho=0.3):
    """The Shapley effects of the M/M/1 queue's mean wait, times its variance, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights, given = weights / weights.sum(), nodes[:, None]
    other = rho * given + np.sqrt(1 - rho**2) * nodes

    def wait(z_arrivals, z_service):
        arrivals, service = 1 + 3 * ndtr(z_arrivals), 6 + 4 * ndtr(z_service)
        return arrivals / (service * (service - arrivals))

    mean = weights @ wait(given, other) @ weights
    closed = [weights @ (y @ weights - mean) ** 2 for y in (wait(given, other), wait(other, given))]
    whole = weights @ (wait(given, other) - mean) ** 2 @ weights
    return np.r_[indices_of(np.array([0, *closed, whole]))[0], 0]


@pytest.mark.thorough
def test_the_manuals_queue_has_the_effects_of_its_closed_form(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the guide saves its picture
    exec(blocks(ROOT / "vignettes" / "hard-models.md", "python")[0], names := {})
    study = names["study"]
    # The noise's variance has no closed form, so the whole is that of the runs.
    assert pytest.approx(study.y.var(), rel=0.1) == study.V
    assert_agrees(study, {"Shapley": variances_of_the_queue() / study.V}, 0.003, widest=0.1)
    assert study.Shapley.loc["seats", "min. c.i."] <= 0 <= study.Shapley.loc["seats", "max. c.i."]
