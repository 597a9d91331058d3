"""Weights, clusters and series; short tables; and what the learner cannot find."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

import pyshapley as ps
from pyshapley.methods.data._rows import arranged
from tests.methods.data.support import assert_holds, drawn, quietly
from tests.support import DATA

LINE = {"learner": LinearRegression(), "rng": 0}
X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
Y = X["a"] + X["b"] / 2


@pytest.mark.parametrize("keys", [["y"], ["x1"], ["x3"], ["colour", "x1"], ["colour", "y"]])
def test_sorting_changes_nothing_and_raises_no_doubt(keys):
    case = drawn("Ordinary", 3)
    table = case.X.assign(y=case.y).head(150)
    first, second = (
        ps.shapleyData(rows, "y", noise=True, **LINE) for rows in (table, table.sort_values(keys))
    )
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), atol=1e-9)


def test_the_order_of_columns_and_labels_changes_nothing():
    case = drawn("20 to 50 rows")
    other = case.X.astype({"colour": pd.CategoricalDtype(["red", "blue", "green"])}).iloc[:, ::-1]
    first, second = (quietly(table, case.y, noise=True).Shapley for table in (case.X, other))
    pd.testing.assert_frame_equal(first, second[::-1], atol=1e-9)


def test_a_table_of_counts_is_doubted():
    cells = drawn("A factorial of 48 rows").X.assign(count=np.arange(48) % 5 + 1)
    assert "table of counts" in quietly(cells, "c", weights="count", **LINE).doubts[0]


def test_more_columns_than_rows():
    wide = np.random.default_rng(0).normal(size=(50, 70))
    first = ps.shapleyData(wide, wide[:, 0], rng=0).Shapley.iloc[0]
    assert 0.8 < first["min. c.i."] <= 1 <= first["max. c.i."]


def test_a_copy_of_every_rounded_row_changes_nothing():
    table = X.assign(y=Y).round(1)
    once, twice = (ps.shapleyData(pd.concat([table] * k), "y", **LINE) for k in (1, 2))
    pd.testing.assert_frame_equal(once.to_frame(), twice.to_frame(), atol=1e-9)


def test_weights_give_the_populations_indices_and_moments():
    case = drawn("Survey weights")
    table = case.X.assign(w=case.arguments["weights"] / 7)
    study = ps.shapleyData(table, case.y, weights="w", noise=True, rng=0)
    assert_holds(study, case.indices, widest=0.07)
    assert pytest.approx((0, 2.49), abs=0.25) == (study.E, study.V)  # unweighted, 0.5 and 3.2
    assert list(study.Shapley.index) == [*"abc"]


def test_a_weight_of_0_leaves_its_row_out():
    weights = np.r_[np.ones(40), np.zeros(20)]
    study = ps.shapleyData(X, np.where(weights, Y, 50 * X["b"]), weights=weights, **LINE)
    alone = ps.shapleyData(X[:40], Y[:40], **LINE)
    pd.testing.assert_frame_equal(study.to_frame(), alone.to_frame(), atol=1e-6)


def test_all_the_arguments_at_once_by_name_and_by_label_and_saved(tmp_path):
    table = X.assign(w=1 + np.arange(60) % 3, site=[*"abcdefghij"] * 6).set_axis(range(100, 160))
    table.iloc[::7, 0] = np.nan
    y = np.c_[Y, X["b"]]
    options = {"serial": True, "missing": "keep", "groups": {"first": ["a"]}, "noise": True}
    study = quietly(table, y, weights="w", clusters=["site"], **options)
    backwards = {"weights": table["w"][::-1], "clusters": table["site"][::-1]}
    assert str(quietly(table[["a", "b"]], y, **backwards, **options)) == str(study)
    assert "weighted, and worth 51 of equal weight; in 10 clusters; in time order" in str(study)
    assert study.Shapley.loc[("Y2", "b"), "original"] > 0.9
    study.save(tmp_path / "study")
    assert str(ps.load(tmp_path / "study").tell()) == str(study)


def test_a_stored_study_keeps_its_weights_clusters_and_gaps():
    study = ps.load(DATA / "more-of-version-5" / "shapleyData.psz")
    assert (study.serial, study.missing, study.left_out) == (True, "keep", ["id"])
    assert study.weights.tolist() == [1, 2, 3] * 20 and study.clusters.max() == 9
    assert np.isnan(study.X).sum() == 9
    assert study.tell().Shapley.loc["b", "original"] > 0.9


@settings(max_examples=20)
@given(st.lists(st.integers(5, 12), min_size=1, max_size=2), st.booleans(), st.integers(0, 99))
def test_no_fit_sees_a_unit_of_a_row_that_it_predicts(counts, serial, seed):
    random = np.random.default_rng(seed)
    clusters, values = random.integers(counts, size=(400, len(counts))), random.random((400, 2))
    rows = arranged(values, np.zeros(2, bool), values[:, :1], None, clusters, serial, random)
    for fold in rows.folds:
        seen, predicted = rows.place[rows.trains[:, fold]], rows.place[rows.fold == fold]
        assert not any(np.intersect1d(each[seen], each[predicted]).size for each in clusters.T)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"weights": -np.ones(60)}, "not negative"),
        ({"weights": np.ones(59)}, "each of the 60 rows"),
        ({"weights": np.arange(60) < 19}, "20 rows of positive weight; it has 19"),
        ({"weights": "w"}, "names no column"),
        ({"clusters": np.arange(60) % 2}, "in 2 clusters"),
        ({"clusters": np.arange(59)}, "each of the 60 rows"),
        ({"clusters": ["a", "site"]}, "names no column"),
        ({"clusters": ["a", "b"]}, "no column. It needs"),
        ({"clusters": True}, "Leave it out"),
        ({"decimal": ","}, "`X` is not a path"),
        ({"serial": "yes"}, "`serial`"),
        ({"missing": "impute"}, "'drop', 'keep'"),
        ({"X": X.mask(X > 0), "missing": "drop"}, 'lacks.*missing="keep"'),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.shapleyData(**{"X": X, "y": Y, **change})


@pytest.mark.parametrize("kind", ["20 to 50 rows", "A factorial of 48 rows"])
def test_short_tables_get_wide_intervals(kind):
    case = drawn(kind)
    study = ps.shapleyData(case.X, case.y, rng=0, **case.arguments)
    assert_holds(study, case.indices, widest=0.4)
    assert study.Shapley["std. error"].max() > 0.05


@pytest.mark.thorough
def test_an_interaction_with_no_main_effect_is_not_taken_for_noise():
    case = drawn("A hidden interaction")
    study = ps.shapleyData(case.X, case.y, rng=0)
    assert study.explained > 0.9  # the fourth input alone explains 0.8
    assert_holds(study, case.indices, widest=0.1)


def test_a_fine_ripple_is_found_and_the_printout_says_what_counts_as_noise():
    case = drawn("A fine ripple")
    study = ps.shapleyData(case.X, case.y, noise=True, rng=0)
    assert_holds(study, case.indices, widest=0.1)
    assert "signal that the learner could not find, which may belong to any input" in str(study)
