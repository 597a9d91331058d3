import functools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley import _resources as _memory
from tests.crossings.many_inputs import CALLS, D, assert_near, column, law, model, truth

both_calls = pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)


@functools.cache
def told(call):
    return call(model, law(), budget=150, rng=0)


@both_calls
def test_a_pair_is_found_and_an_input_that_is_only_tied_keeps_its_effect(call):
    study = told(call)
    assert_near(study, truth())
    assert len(study.X) == 150
    assert not study.doubts
    assert pytest.approx((0, 2), abs=0.06) == (study.E, study.V)
    assert "The surrogate reads 3 of the 24 inputs" in repr(study)


@both_calls
def test_a_design_that_waits_gives_the_same_after_saving(call, tmp_path):
    call(None, law(), budget=150, rng=0).save(tmp_path / "waiting.psz")
    study = ps.load(tmp_path / "waiting.psz")
    study.tell(model(study.X)).save(tmp_path / "told.psz")
    pd.testing.assert_frame_equal(ps.load(tmp_path / "told.psz").Shapley, told(call).Shapley)


def test_the_kriging_model_predicts_and_serves_under_another_law(tmp_path):
    told(ps.shapleyGP).surrogate.save(tmp_path / "km.psz")
    fitted, X = ps.load(tmp_path / "km.psz"), law().sample(200, rng=1)
    assert fitted.Q2(X, model(X)) > 0.999
    assert fitted.simulate(X[:5], 3, rng=0) == pytest.approx(
        model(X[:5])[:, None] + np.zeros(3), abs=0.01
    )
    assert np.flatnonzero(np.isfinite(fitted.coef_cov)).tolist() == [0, 5, 11]
    assert "Trend: polynomial terms and ridges in 3 of the 24" in repr(fitted)
    assert_near(ps.shapleyGP(fitted, law(rho=0.3), rng=0), truth(rho=0.3))
    assert_near(ps.shapleyGP(fitted, ps.Inputs([stats.norm()] * (D - 1) + [0.0])), truth(rho=0))


@pytest.mark.thorough
def test_a_screened_input_gets_a_bound_and_what_cannot_be_learnt_a_doubt():
    def with_hidden_part(X):
        return X[:, 0] + np.sqrt(2) * np.sin(40 * X[:, 7] + 90 * X[:, 8])

    with pytest.warns(UserWarning, match="surrogate misses .* may belong to any input"):
        study = ps.shapleyGP(with_hidden_part, [stats.norm()] * D, budget=300, rng=0)
    assert (study.Shapley["max. c.i."].iloc[[7, 8]] > 0.25).all()


@pytest.mark.thorough
def test_a_large_budget_measures_what_cannot_be_learnt():
    def with_hidden_part(X):
        return X[:, 0] + np.sqrt(2) * np.sin(40 * X[:, 7] + 90 * X[:, 8])

    study = ps.shapleyEffects(with_hidden_part, [stats.norm()] * D, 20_000, rng=0)
    expected = np.r_[0.5, np.zeros(6), 0.25, 0.25, np.zeros(D - 9)]
    error = np.abs(study.Shapley["original"] - expected)
    assert (error < np.minimum(4 * study.Shapley["std. error"] + 1e-3, 0.06)).all()
    assert "pairs of draws, along permutations" in repr(study)


@pytest.mark.thorough
@both_calls
def test_a_variance_that_is_spread_over_all_inputs_is_said_to_be(call):
    with pytest.warns(UserWarning, match="variance is spread over the inputs"):
        study = call(lambda X: X.sum(axis=1), [stats.uniform()] * 60, budget=300, rng=0)
    # Each standard error comes from 20 batches, and 180 indices are judged at once.
    error = np.abs(column(study, "original") - 1 / 60)
    assert (error < stats.t.isf(0.001 / 360, 19) * column(study, "std. error")).all()
    assert error.max() < 0.012
    covered = (column(study, "min. c.i.") <= 1 / 60) & (column(study, "max. c.i.") >= 1 / 60)
    assert covered.mean() > 0.9


@pytest.mark.thorough
@both_calls
def test_labels_counts_groups_fixed_inputs_and_several_outputs_cross(call):
    margins = {f"x{i}": stats.uniform(-(3**0.5), 2 * 3**0.5) for i in range(D)}
    margins |= {"soil": ps.Categorical({"clay": 0.5, "sand": 0.25, "rock": 0.25})}
    margins |= {"storms": stats.poisson(4), "gravity": 9.8}

    def two_outputs(X):
        first = 2.0 * (X["soil"] == "clay") + X["storms"] / 2 + X["x0"] * X["x1"] + X["x2"]
        return pd.DataFrame({"first": first, "second": 1e6 * X["x2"] * X["gravity"]})

    study = call(two_outputs, ps.Inputs(margins), budget=200, groups={"pair": ["x0", "x1"]}, rng=0)
    first = study.Shapley.loc["first", "original"]
    assert first[["pair", "soil", "storms", "x2"]].tolist() == pytest.approx([0.25] * 4, abs=0.02)
    assert first["gravity"] == 0
    assert study.aggregated["SobolT"].loc["x2", "original"] == pytest.approx(1, abs=0.02)


@pytest.mark.thorough
def test_many_outputs_share_components():
    times = np.linspace(0.1, 1.4, 30)
    study = ps.shapleyGP(
        lambda X: X[:, :2] @ [np.cos(times), np.sin(times)], [stats.norm()] * D, budget=120, rng=0
    )
    first = study.Shapley["original"].xs("X1", level="input")
    assert first.tolist() == pytest.approx(np.cos(times) ** 2, abs=0.015)
    X = np.eye(D)[:2]
    assert study.surrogate.predict(X) == pytest.approx(
        np.array([np.cos(times), np.sin(times)]), abs=1e-3
    )


@pytest.mark.thorough
@both_calls
def test_a_noisy_model_has_the_effects_of_its_mean(call):
    def noisy(X, seed):
        return model(X[None])[0] + np.random.default_rng(seed).normal(0, 0.5**0.5)

    study = call(ps.Model(noisy, seed="seed", vectorized=False), law(), budget=1500, rng=0)
    assert_near(study, 0.8 * truth(), cap=0.05)
    assert study.explained == pytest.approx(0.8, abs=0.04)


@pytest.mark.thorough
@both_calls
def test_failed_runs_are_left_to_the_surrogate(call):
    def failing(X):
        return np.where(np.abs(X[:, 3] * 1e4) % 1 < 0.05, np.nan, model(X))

    study = call(ps.Model(failing, missing="impute"), law(), budget=200, rng=0)
    assert_near(study, truth())
    assert len(study.failed)
    assert study.errors.loc[("Shapley", "X1"), "failed runs"] > 0


@pytest.mark.thorough
@pytest.mark.full
def test_a_constraint_is_kept_and_a_record_stands_for_it_after_loading(tmp_path, monkeypatch):
    monkeypatch.setattr("pyshapley.engine._rows._RECORDED_CELLS", 2**24)  # for errors under the cap
    ordered = ps.Inputs([stats.uniform()] * D, where=lambda X: X[:, 0] < X[:, 1])
    study = ps.shapleyEffects(lambda X: X[:, 0], ordered, 120, rng=0)
    # The smaller of two uniform numbers has a quarter of its variance explained by the larger.
    expected = np.zeros((3, D))
    expected[:, :2] = [[7 / 8, 1 / 8], [1, 1 / 4], [3 / 4, 0]]
    assert_near(study, expected, cap=0.05)
    study.save(tmp_path / "study.psz")
    assert_near(ps.load(tmp_path / "study.psz").tell(), expected, cap=0.05)


@pytest.mark.thorough
def test_a_law_from_data_has_its_error_counted():
    table = law().sample(400, rng=3)
    study = ps.shapleyEffects(model, ps.Inputs.from_data(table, copula="gaussian"), 300, rng=0)
    assert_near(study, truth(), cap=0.12)
    assert 0.005 < study.errors.loc[("Shapley", "X1"), "law"] < 0.06


@pytest.mark.thorough
def test_extend_update_and_tol_keep_every_run():
    sizes = []

    def counted(X):
        sizes.append(len(X))
        return model(X)

    study = ps.shapleyEffects(counted, law(), 100, rng=0).extend(150)
    assert sizes == [100, 2, 50]  # two stored runs are repeated
    pd.testing.assert_frame_equal(study.Shapley, told(ps.shapleyEffects).Shapley)
    kriged = ps.shapleyGP(model, law(), budget=110, rng=0)
    X = kriged.ask(40)
    assert_near(kriged.update(X, model(X)), truth())
    assert "corrected by 146 held-out runs" in str(kriged)  # all but the repeats follow the law
    stopped = ps.shapleyEffects(model, law(), tol=0.03, rng=0)
    assert stopped.converged
    assert len(stopped.X) <= 10 * D


@pytest.mark.parametrize(
    "options",
    [
        {"call": ps.shapleyEffects, "budget": 6000},
        {"call": ps.shapleyGP, "budget": 1500},
        {"call": ps.shapleyEffects, "budget": 10_000, "control": False},
        {"call": ps.shapleyTarget, "budget": 2400, "threshold": 3.0},
    ],
    ids=["effects", "kriging", "no surrogate", "target"],
)
def test_memory_is_checked_before_the_first_run(options, monkeypatch):
    monkeypatch.setattr(_memory, "available", lambda: 1e7)
    monkeypatch.setattr(_memory, "_SMALL", 0)
    call, runs = options.pop("call"), []
    with pytest.raises(ValueError, match="the memory that this process can have"):
        call(
            runs.append,
            [stats.norm()] * 300,
            **options,
            **({"nsim": 2, "nboot": 2} if call is ps.shapleyGP else {}),
        )
    assert not runs


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_three_hundred_inputs_finish_under_a_cap_of_two_gigabytes():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)\n"
        "import pyshapley as ps; from many_inputs import *\n"
        "assert_near(ps.shapleyGP(model, law(300), budget=1500, rng=0), truth(300))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True)


@pytest.mark.parametrize("d", [20, 21])
@pytest.mark.full
def test_no_number_of_inputs_is_a_threshold(d):
    study = ps.shapleyEffects(model, law(d), 340, rng=0)
    assert_near(study, truth(d), cap=0.005)


def test_a_sparse_trend_is_not_dropped_by_simple_kriging():
    surrogate = ps.shapleyGP(model, law(22), budget=100, rng=0).surrogate
    X1, X2 = (law(22).sample(50, rng=seed) for seed in (0, 1))
    with pytest.raises(ValueError, match="sparse trend"):
        ps.sobolGP(surrogate, "SK", "sobol", X1, X2, nsim=2)
