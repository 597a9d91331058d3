"""What a study chooses for itself, with default arguments."""

import itertools
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted, assert_agrees

NORMAL, FLOOD = stats.norm(), ps.testmodels.flood()


def line(X):
    return np.asarray(X)[:, :2] @ [2, 1]


def half_widths(study):
    return (study.Shapley["max. c.i."] - study.Shapley["min. c.i."]) / 2


def test_tol_takes_few_runs_but_at_least_a_hundred():
    model = Counted(FLOOD.model)
    study = ps.shapleyEffects(model, FLOOD.inputs, tol=0.005, rng=0)
    assert study.converged and 100 <= model.runs <= 300
    assert (study.Shapley["original"] - FLOOD.truth["Shapley"]).abs().max() < 0.005


@pytest.mark.parametrize(("row", "is_confirmed"), [(20, True), (90, False)])
def test_tol_goes_on_after_a_surprise_among_the_fresh_runs(row, is_confirmed):
    odd = ps.shapleyEffects(line, [NORMAL] * 2, tol=0.1, rng=0).X[row]
    study = ps.shapleyEffects(
        lambda X: line(X) + 3 * (X[:, 0] == odd[0]), [NORMAL] * 2, tol=0.1, rng=0
    )
    assert study.converged and (len(study.X) == 100) == is_confirmed


def test_tol_integrates_further_before_it_runs_more():
    slopes = 0.8 ** np.arange(31)
    study = ps.shapleyEffects(lambda X: X @ slopes, [NORMAL] * 31, 4000, tol=0.002, rng=0)
    assert study.converged and len(study.X) < 1000
    assert_agrees(study, {"Shapley": slopes**2 / np.sum(slopes**2)}, 2e-4, widest=0.002)


@pytest.mark.thorough
def test_no_budget_is_a_threshold():
    one, other = (ps.shapleyEffects(FLOOD.model, FLOOD.inputs, n, rng=0) for n in (20_000, 20_001))
    assert half_widths(other).max() < 1.5 * half_widths(one).max() < 0.002


def test_draws_that_only_correct_the_surrogate_cost_no_second_fit(monkeypatch):
    fits, fitted = [], ps.methods.effects._study.stacked_fit
    monkeypatch.setattr(
        "pyshapley.methods.effects._study.stacked_fit", lambda *a: fits.append(a) or fitted(*a)
    )
    assert len(ps.shapleyEffects(line, [NORMAL] * 2, 9000, rng=0).X) == 9000
    assert len(fits) == 1


@pytest.mark.parametrize("call", [ps.shapleyEffects, ps.shapleyGP])
def test_noise_is_found(call):
    rng = np.random.default_rng(0)
    study = call(lambda X: line(X) + rng.normal(0, 5**0.5, len(X)), [NORMAL] * 3, budget=300, rng=0)
    assert_agrees(study, {"Shapley": [0.4, 0.1, 0]}, 0.005, widest=0.1)
    assert "Repeated runs differ" in str(study)


@pytest.mark.parametrize(
    "has_model, budget, tol", [(True, 1000, 0.01), (True, 8000, None), (False, 20_000, None)]
)
def test_noise_is_found_although_the_first_repeats_agree(has_model, budget, tol):
    """A trial that fails with the probability X1 / 25 mostly has the same outcome twice."""
    rng = np.random.default_rng(0)

    def trial(X):
        y = X[:, 0] + 2 * (rng.random(len(X)) < X[:, 0] / 25)
        repeats = np.flatnonzero((X[1:] == X[:-1]).all(axis=1))[:10]
        y[repeats + 1] = y[repeats]
        return y

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The `budget` ended first|The 1000 runs may not")
        law, model = [stats.uniform()] * 3, trial if has_model else None
        study = ps.shapleyEffects(model, law, budget, tol=tol, rng=0)
        study = study if has_model else study.tell(trial(study.X))
    signal, noise = 1.08**2 / 12, 4 * (1 / 50 - 1 / 3 / 625)
    assert study.explained is not None and len(study.X) == budget
    assert_agrees(study, {"Shapley": [signal / (signal + noise), 0, 0]}, widest=4 / budget**0.5)


def test_in_noise_the_standard_error_is_that_of_the_delta_method():
    """S = b1^2 / (b1^2 + b2^2 + s^2), with b = 1 and s^2 = 2.

    Its slopes are (6, -2, -1) / 16, and the variances of those three estimates are (2, 2, 8) / n.
    """
    rng, n = np.random.default_rng(0), 2000
    study = ps.shapleyEffects(
        lambda X: X.sum(axis=1) + rng.normal(0, 2**0.5, len(X)), [NORMAL] * 2, n, rng=0
    )
    np.testing.assert_allclose(study.Shapley["std. error"], np.sqrt(88 / 256 / n), rtol=0.35)


def test_a_discrete_law_whose_points_have_all_been_run_needs_no_guess():
    table = np.random.default_rng(0).normal(size=(4, 4, 4))
    model = Counted(lambda X: table[tuple(X.astype(int).T)])
    study = ps.shapleyEffects(model, [stats.randint(0, 4)] * 3, 500, rng=0)
    truth = [table.var(axis=i).mean() / table.var() for i in range(3)]
    assert_agrees(study, {"SobolT": truth}, widest=0.02)
    assert model.runs < 64 + 20


@pytest.mark.parametrize("tol", [None, 0.05])
def test_a_trial_under_a_discrete_law_is_not_taken_for_a_table(tol):
    rng, outcomes = np.random.default_rng(0), []

    def trial(X):
        y = 1.0 * (rng.random(len(X)) < 0.6 * X[:, 0])
        if not outcomes:  # the design's own repeats agree
            _, first, point = np.unique(X, axis=0, return_index=True, return_inverse=True)
            y = y[first][point.ravel()]
        outcomes.append(y)
        return y

    law = [stats.bernoulli(0.5), stats.randint(0, 4), stats.randint(0, 4)]
    study = ps.shapleyEffects(trial, law, 3000, tol=tol, rng=0)
    assert_agrees(study, {"Shapley": [0.09 / 0.21, 0, 0]}, widest=0.06)


def test_counts_that_agree_by_chance_are_no_sign_of_a_missed_signal():
    rng = np.random.default_rng(0)
    for seed in range(6):
        study = ps.shapleyEffects(
            lambda X: rng.poisson(2 * X[:, 0]), [stats.uniform()] * 2, 400, rng=seed
        )
        assert_agrees(study, {"Shapley": [0.25, 0]}, widest=0.15)
        assert half_widths(study).max() < 0.2


def test_round_off_is_no_noise_and_a_word_saves_the_repeats():
    rng = np.random.default_rng(0)
    study = ps.shapleyEffects(lambda X: line(X) + 1e-6 * rng.random(len(X)), [NORMAL] * 2, 100)
    assert study.explained is None and 94 <= len(np.unique(study.X, axis=0)) < 100
    declared = ps.shapleyEffects(ps.Model(line, noisy=False), [NORMAL] * 2, 100, rng=0)
    assert len(np.unique(declared.X, axis=0)) == 100


@pytest.mark.parametrize("fault", ["another seed", "sorted as text"])
def test_responses_to_other_points_are_refused(fault):
    study, other = (ps.shapleyEffects(None, [NORMAL] * 3, 300, rng=seed) for seed in (0, 1))
    order = np.argsort(np.arange(300).astype(str))
    y = line(other.X) if fault == "another seed" else line(study.X)[order]
    with pytest.raises(ps.ResponseError, match="another design, or to be in another order"):
        study.tell(y)
    assert_agrees(study.tell(line(study.X)), {"Shapley": [0.8, 0.2, 0]}, 1e-5, widest=0.002)


@pytest.mark.parametrize("budget, start", [(300, 0), (20_000, 15_000)])
def test_responses_that_have_slipped_by_a_row_are_refused(budget, start):
    """Neighbours along the sequence, and in a pair, are related: it would pass for a model."""
    study = ps.shapleyEffects(None, [NORMAL] * 3, budget, rng=11)
    y = line(study.X)
    with pytest.raises(ps.ResponseError, match="another order"):
        study.tell(np.r_[y[:start], np.roll(y[start:], 1)])
    assert_agrees(study.tell(y), {"Shapley": [0.8, 0.2, 0]}, 1e-4)


@pytest.mark.filterwarnings("ignore:The 200 runs may not support")
def test_a_number_beside_a_curve_gets_a_fit_of_its_own():
    def model(x):
        times = np.linspace(0, 1, 41)
        front = pd.DataFrame({"time": times, "V": np.tanh(20 * (times - (x[0] + x[1]) / 2))})
        return {"V": front, "z": x[2] + x[3] / 2}

    law = [stats.uniform()] * 4
    study = ps.shapleyEffects(ps.Model(model, vectorized=False), law, 200, rng=0)
    for each in (study, study.what_if(law)):
        effects = each.to_frame().query("output == 'z'")["original"].iloc[:4]
        assert effects.to_numpy() == pytest.approx([0, 0, 0.8, 0.2], abs=0.002)


def test_curves_and_fixing_count_the_error_of_a_fitted_law():
    sample = np.random.default_rng(0).standard_normal((100, 2))
    fitted, exact = (
        ps.shapleyEffects(line, ps.Inputs.from_data(sample, exact=exact), 100, rng=0)
        for exact in (False, True)
    )
    curves = fitted.curves(5).query("input == 'X1'")
    assert (2 * curves["value"]).between(curves["min. c.i."], curves["max. c.i."]).all()
    assert fitted.fixing().loc["X2", "min. c.i."] < 0.2 < fitted.fixing().loc["X2", "max. c.i."]
    wide, narrow = (s.fixing().loc["X2", "max. c.i."] - s.fixing().loc["X2", "min. c.i."]
                    for s in (fitted, exact))  # fmt: skip
    assert wide > 2 * narrow


def test_the_three_indices_of_a_lone_input_are_alike_in_precision():
    def model(X):
        return 2 * X[:, 0] + np.sin(X[:, 1]) * X[:, 2] + np.abs(X[:, 3:]).sum(axis=1)

    study = ps.shapleyEffects(model, [NORMAL] * 12, 1000, rng=0)
    errors = [study[name].loc["X1", "std. error"] for name in ("Shapley", "SobolS", "SobolT")]
    assert max(errors) < 2 * min(errors)


def test_a_heavy_tail_stays_in_range_and_its_output_is_named():
    def model(X):
        return pd.DataFrame({"sum": line(X), "ratio": X[:, 0] / X[:, 1]})

    with pytest.warns(UserWarning, match="'ratio'.*logarithm or ranks"):
        study = ps.shapleyEffects(model, [NORMAL] * 2, 500, rng=0)
    assert study.to_frame()[["original", "min. c.i.", "max. c.i."]].stack().between(0, 1).all()
    assert half_widths(study).loc["ratio"].min() > 0.1 > 100 * half_widths(study).loc["sum"].max()


def test_runs_that_fit_exactly_leave_room_for_what_they_have_not_met():
    study = ps.shapleyGP(lambda X: X[:, 0], [NORMAL] * 21, budget=105, rng=0)
    assert study.Shapley.loc["X1", "min. c.i."] < 0.9995
    assert "may have met no part of a region of probability 0.03" in str(study)


@pytest.mark.parametrize("noise", [0, 5**0.5])
def test_runs_that_were_made_already_serve_under_a_known_law(noise, tmp_path):
    law, rng = ps.Inputs(dict.fromkeys("abc", NORMAL)), np.random.default_rng(0)
    table = pd.DataFrame(law.sample(400, rng), columns=law.names)
    table["y"] = line(table) + rng.normal(0, noise, 400)
    ps.shapleyData(table[["c", "y", "a", "b"]], "y", distribution=law, rng=0).save(tmp_path / "x")
    study, truth = ps.load(tmp_path / "x"), np.array([4, 1, 0]) / (5 + noise**2)
    assert_agrees(study, {"Shapley": truth}, 0.002, widest=0.1 if noise else 0.002)
    assert (study.explained is None) == (noise == 0)
    assert study.fixing().index[0] == "c" and not study.errors["law"].any()


@pytest.mark.parametrize(
    "X",
    [
        list(itertools.product([0, 1], repeat=3)) * 4,
        list(itertools.product([1 / 6, 1 / 2, 5 / 6], repeat=3)),
        0.5 + np.kron(np.eye(3), np.linspace(-0.5, 0.5, 20)).T,
    ],
    ids=["two levels", "three levels", "one at a time"],
)
def test_a_classical_design_does_not_vouch_for_what_lies_between_its_runs(X):
    """These runs fit a line exactly, as would those of many a curved model."""
    with pytest.warns(UserWarning, match="of the law.*lies beyond the runs.* in 'X"):
        study = ps.shapleyData(X, line(X), distribution=[stats.uniform()] * 3, rng=0)
    assert half_widths(study).min() > 0.02


def test_an_event_of_a_noisy_response_is_noisy_although_its_repeats_agree():
    rng = np.random.default_rng(0)
    study = ps.shapleyEffects(None, [NORMAL] * 2, 1000, rng=0)
    y, repeats = study.X[:, 0] + rng.normal(size=1000), (np.diff(study.X, axis=0) == 0).all(axis=1)
    y[1:][repeats] = y[:-1][repeats] * 1.5
    # Two responses at a point have the correlation 1/2, and their signs 2 arcsin(1/2) / pi.
    assert_agrees(study.tell(y).derive(lambda y: y > 0), {"Shapley": [1 / 3, 0]}, widest=0.1)


def test_a_budget_reaches_the_rarer_points_of_a_discrete_law():
    law = [stats.geom(0.3), stats.poisson(3), stats.binom(5, 0.2), stats.bernoulli(0.05)]
    study = ps.shapleyEffects(None, law, 2000, rng=0)
    assert len(np.unique(study.X, axis=0)) > 1980


def test_another_law_cannot_vary_what_the_runs_held_fixed():
    study = ps.shapleyEffects(line, [NORMAL, 0.0], 20, rng=0)
    with pytest.raises(ValueError, match="'X2' did not vary in the runs"):
        study.what_if([NORMAL] * 2)


def test_a_constraint_is_only_called_on_the_users_thread():
    threads = set()

    def allowed(X):
        threads.add(threading.get_ident())
        return X[:, 0] < X[:, 1]

    law = ps.Inputs([NORMAL] * 2, where=allowed)
    ps.shapleyEffects(lambda X: np.abs(X[:, 0]), law, 100, rng=0).curves(3)
    assert threads == {threading.get_ident()}


def test_each_of_many_named_outputs_gets_the_fit_that_it_would_get_alone():
    def model(X):
        waves = {f"wave {k}": np.sin(k * X[:, 0]) * X[:, 1] for k in range(2, 7)}
        return pd.DataFrame({"sum": X @ [1, 2], **waves})

    study = ps.shapleyEffects(ps.Model(model, noisy=False), [stats.uniform()] * 2, 30, rng=0)
    np.testing.assert_allclose(study.Shapley.loc["sum", "original"], [0.2, 0.8], atol=1e-3)
    assert study.errors.loc["Shapley"].loc["sum", "surrogate"].max() < 1e-4
