import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import pyshapley as ps
from tests.support import Z, assert_agrees
from validation.cases import TABLES, generated, laws

CASE = ps.testmodels.linear()
X = CASE.inputs.sample(1000, rng=0)
Y = CASE.model(X)
LINE = {"learner": LinearRegression(), "rng": 0}
WIDEST = 0.08  # a thousand rows leave a standard error of up to 0.03


@pytest.mark.thorough
@pytest.mark.parametrize("rough", [False, True])
def test_a_generated_case_with_skewed_columns(rough):
    case = generated.draw(7, d=4, rough=rough)
    X = case.inputs.sample(4000, rng=0)
    study = ps.shapleyData(X, case.model(X), rng=0)
    assert_agrees(study, dict(zip(TABLES, case.truth)), widest=WIDEST)
    assert study.Shapley["original"].sum() == pytest.approx(1) and study.explained > 0.9


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["tied categories", "two tied counts", "a < b"])
def test_categories_counts_and_a_triangle(name):
    law, draw, model = laws.STATED[name]
    X = law().sample(3000, rng=0)
    study = ps.shapleyData(X, model(X), rng=0)
    assert_agrees(study, dict(zip(TABLES, laws.truth(draw, model))), slack=laws.TRUTH_ERROR)


def test_noise_is_found_or_if_denied_warned_of():
    noisy = Y + np.random.default_rng(1).normal(0, np.sqrt(CASE.variance), len(Y))
    study = ps.shapleyData(X, noisy, **LINE)
    assert_agrees(study, CASE.truth[list(TABLES)] / 2, widest=WIDEST)
    assert study.Shapley["original"].sum() == pytest.approx(study.explained)
    with pytest.warns(UserWarning, match=r"explain only (4|5)\d%.*`noise`"):
        ps.shapleyData(X, noisy, noise=False, **LINE)


@pytest.mark.parametrize("signal", [0.1, 0])
def test_effects_are_shares_of_the_whole_variance_however_much_is_noise(signal):
    z = np.random.default_rng(0).normal(size=(2000, 4))
    y = np.sqrt(signal / 5) * (2 * z[:, 0] + z[:, 1]) + np.sqrt(1 - signal) * z[:, 3]
    study = ps.shapleyData(z[:, :3], y, rng=0)
    assert_agrees(study, {"Shapley": signal * np.array([0.8, 0.2, 0])}, widest=0.02)


def test_a_jump_that_is_not_learnt_whole_is_no_noise():
    z = np.random.default_rng(0).normal(size=(400, 4))
    y = z[:, 0] + 3.0 * (z[:, 1] * z[:, 2] > 0.5)
    study, denied = (ps.shapleyData(z, y, rng=0, **more) for more in ({}, {"noise": False}))
    assert study.explained < 0.97 and "shows no noise" in str(study)
    pd.testing.assert_frame_equal(study.to_frame(), denied.to_frame())


@pytest.mark.thorough
def test_the_standard_error_is_that_of_the_rows():
    """A ratio of two sample variances has the standard error 1 / (2 sqrt n) at the least."""
    samples = np.random.default_rng(0).normal(size=(12, 300, 2))
    tables = [ps.shapleyData(X, X.sum(axis=1), **LINE).Shapley.iloc[0] for X in samples]
    claimed, found = (
        np.mean([t["std. error"] for t in tables]),
        np.std([t["original"] for t in tables], ddof=1),
    )
    assert 0.5 / np.sqrt(300) < claimed < 1 / np.sqrt(300)
    assert abs(np.log(found / claimed)) < Z / np.sqrt(2 * 11)


def test_copies_of_a_row_add_no_precision():
    once, often = (ps.shapleyData(X.repeat(k, 0), Y.repeat(k), **LINE).Shapley for k in (1, 4))
    np.testing.assert_allclose(often["std. error"], once["std. error"], rtol=0.3)


def test_groups_outputs_a_constant_column_and_a_class():
    table = pd.DataFrame(X, columns=[*"abc"]).assign(k=3.0)
    y = pd.DataFrame({"sum": Y, "first": X[:, 0]})
    study = ps.shapleyData(table, y, groups={"g": ["b", "c"]}, **LINE)
    share = CASE.truth["Shapley"].iloc[0]
    assert_agrees(study, {"Shapley": [1 - share, share, 0, 0, 1, 0]})
    words = ps.shapleyData(table.assign(y=np.where(X[:, 0] > 0, "wet", "dry")), "y", rng=0)
    assert_agrees(words, {"Shapley": [1, 0, 0, 0]})


def test_responses_are_matched_by_label_and_missing_rows_counted(tmp_path):
    table = pd.DataFrame(X, columns=[*"abc"], index=np.arange(1000) + 5000, copy=True)
    y = pd.Series(Y, table.index).sample(frac=1, random_state=0)
    table.iloc[:30, 1] = np.nan
    with pytest.warns(UserWarning, match="30 of 1000 rows.*'b' lacks 30"):
        study = ps.shapleyData(table, y, missing="drop", **LINE)
    assert "leaving out 30" in str(study) and study.explained == pytest.approx(1)
    study.save(tmp_path / "x")
    assert str(ps.load(tmp_path / "x")) == str(study)
    table.iloc[:600, 2] = np.inf
    with pytest.raises(ValueError, match="would lose 600 of 1000: 'c' lacks 600"):
        ps.shapleyData(table, y, missing="drop")


@pytest.mark.parametrize("pipeline", [False, True])
def test_the_users_learner_gets_labels_or_indicators(pipeline):
    X = ps.Inputs({"zone": ps.Categorical([1, 2, 3]), "x": stats.norm()}).sample(600, rng=0)
    encoder = make_column_transformer((OneHotEncoder(), ["zone"]), remainder="passthrough")
    learner = make_pipeline(encoder, LinearRegression()) if pipeline else LinearRegression()
    assert ps.shapleyData(
        X, (X["zone"] == 2) + X["x"], learner=learner, rng=0
    ).explained == pytest.approx(1)


@pytest.mark.thorough
def test_a_wide_table_drops_what_is_tied_to_nothing():
    X = ps.Inputs([stats.norm()] * 40, {(0, 30): 0.6}).sample(1000, rng=0)
    study = ps.shapleyData(X, X[:, 0] + X[:, 1], rng=0)
    truth = np.bincount([0, 1, 30], [0.41, 0.5, 0.09], 40)
    assert_agrees(study, {"Shapley": truth}, widest=WIDEST)


@pytest.mark.thorough
def test_chance_correlations_of_many_columns_take_no_share():
    X = np.random.default_rng(0).normal(size=(100, 40))
    X[:, 39] = 0.8 * X[:, 0] + 0.6 * X[:, 39]
    study = ps.shapleyData(X, X[:, 0], rng=0)
    # The twin takes half of its squared correlation, whose standard error is 0.06.
    assert study.Shapley["original"].iloc[[0, 39]].tolist() == pytest.approx([0.68, 0.32], abs=0.1)
    assert not study.doubts


def test_few_rows_for_the_tied_columns_are_warned_of():
    X = np.random.default_rng(0).normal(size=(24, 13))
    X = X[:, 1:] + 3 * X[:, :1]
    with pytest.warns(UserWarning, match="24 rows are few for the dependence of 12 columns"):
        ps.shapleyData(X, X[:, 0] + X[:, 1], rng=0)


def test_a_misfit_that_changes_no_index_is_no_doubt():
    """No mixture of a few normal laws fits a circle, but the sine tells nothing of the cosine."""
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 1000)
    study = ps.shapleyData(np.c_[np.cos(angle), np.sin(angle)], np.cos(angle), **LINE)
    assert_agrees(study, {"Shapley": [1, 0]})


@pytest.mark.parametrize(
    "change, message",
    [({"learner": LogisticRegression()}, "regressor"), ({"learner": LinearRegression}, "regressor"),
     ({"X": X[:19], "y": Y[:19]}, "at least 20"), ({"y": Y[1:]}, "999 values"),
     ({"y": 0 * Y}, "constant"),
     ({"y": "level"}, "names no column"), ({"conf": 95}, "`conf`")],
)  # fmt: skip
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.shapleyData(**{"X": X, "y": Y, **change})


def test_a_seed_repeats_it_in_any_units():
    first, second = (
        ps.shapleyData(X * unit, Y * unit + offset, rng=0)
        for unit, offset in ((1, 0), (1e-9, 1e-3))
    )
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), atol=1e-4)
