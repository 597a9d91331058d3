"""An error's advice works when it is followed, and none is given that cannot."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted

LAW = [stats.norm()] * 2
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["value", "capital"])
TABLE["invest"] = TABLE["value"] + 2 * TABLE["capital"] + np.sin(np.arange(60))
OF_A_SAMPLE = [ps.lmg, ps.pmvd, ps.johnson, ps.src, ps.pcc, ps.shapleySubsetMc]
OF_A_SAMPLE += [lambda X, y: ps.shapleyBlockEstimationX(X, y)]


def with_a_gap(X):
    return np.where(np.arange(len(X)) == 4, np.nan, X.sum(axis=1))


@pytest.mark.parametrize("function", OF_A_SAMPLE)
def test_a_sample_with_a_gap_is_told_to_leave_the_row_out(function):
    with pytest.raises(ps.ResponseError, match="leave those rows out") as caught:
        function(TABLE[["value", "capital"]], TABLE["invest"].mask(TABLE.index == 3))
    assert "impute" not in str(caught.value)


def test_a_model_with_a_gap_is_told_where_the_option_goes():
    with pytest.raises(ps.ResponseError, match='`missing="impute"` to `tell`, or to a') as caught:
        ps.sobolrt(with_a_gap, LAW, 20, rng=0)
    assert caught.value.study.tell(missing="impute").failed.tolist() == [4]
    assert ps.sobolrt(ps.Model(with_a_gap, missing="impute"), LAW, 20, rng=0).failed.tolist() == [4]


@pytest.mark.parametrize("missing", ["raise", "impute"])
def test_a_model_that_never_works_is_not_pointed_to_imputing(missing):
    model = ps.Model(lambda x: len(x[0]), vectorized=False, missing=missing)
    with pytest.raises(ps.ModelError, match="(?s)TypeError.*No run has worked") as caught:
        ps.shapleyEffects(model, LAW, 2000, rng=0)
    assert 'missing="impute"' not in str(caught.value)


def test_an_option_that_nobody_takes_is_refused_before_any_run():
    model = Counted(with_a_gap)
    with pytest.raises(TypeError, match="Unknown argument `gruops`"):
        ps.shapleyEffects(ps.Model(model), LAW, 2000, gruops={})
    assert model.runs == 0


def test_a_failed_row_with_labels_is_shown_plainly():
    law = {"x": stats.norm(), "k": ps.Categorical([1, 2])}
    with pytest.raises(ps.ResponseError, match=r"has x=-?\d\.\d+, k=[12]\. "):
        ps.sobolrt(lambda X: np.r_[np.nan, X["x"][1:]], law, 10, rng=0)


@pytest.mark.parametrize("function", OF_A_SAMPLE)
def test_the_response_may_be_a_column(function):
    expected = function(TABLE[["value", "capital"]], TABLE["invest"]).to_frame()
    pd.testing.assert_frame_equal(function(TABLE, "invest").to_frame(), expected)
    with pytest.raises(ValueError, match="'Invest', which names no file and no column.*'invest'"):
        function(TABLE, "Invest")


def test_the_response_may_still_be_a_file(tmp_path):
    TABLE[["invest"]].to_csv(tmp_path / "y.csv", index=False)
    study = ps.lmg(TABLE[["value", "capital"]], str(tmp_path / "y.csv"))
    pd.testing.assert_frame_equal(study.lmg, ps.lmg(TABLE, "invest").lmg)


@pytest.mark.parametrize("margin", [stats.uniform(2, 0), stats.norm(2, 0)])
def test_a_margin_of_no_width_is_told_that_a_number_fixes_an_input(margin):
    with pytest.raises(ValueError, match="'a'.*To fix the input, give a plain number"):
        ps.Inputs({"a": margin})
