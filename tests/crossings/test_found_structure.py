"""Clusters and series that `shapleyData` finds, beside each of its other features."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import pyshapley as ps
from tests.methods.data.support import assert_holds, drawn, quietly

KINDS = {"Scenarios by 3 policies, shuffled": "clusters", "Series": "in time order"}
FEATURES = {
    "weights": lambda X, y: (X, y, {"weights": np.arange(len(X)) % 50}),
    "gaps": lambda X, y: (X.assign(c=X["c"].mask(X["c"] > 1)), y, {}),
    "markers": lambda X, y: (X, np.where(np.arange(len(y)) % 20, y, -9999), {"failed": -9999}),
    "groups": lambda X, y: (X, y, {"groups": {"b": ["b", "c"]}}),
    "outputs": lambda X, y: (X, pd.DataFrame({"y": y, "twice": 2 * y}), {}),
}


@pytest.mark.thorough
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_found_beside_each_feature_and_survives_a_file(kind, feature, tmp_path):
    case = drawn(kind)
    X, y, arguments = FEATURES[feature](case.X, case.y)
    study = quietly(X, y, **arguments)
    assert KINDS[kind] in str(study) and not study.doubts
    tables = study.aggregated if study.outputs else study
    assert_holds(tables, case.indices.loc[["a", "b"]], widest=0.5)
    study.save(tmp_path / "study")
    loaded = ps.load(tmp_path / "study")
    assert str(loaded) == str(study) == str(loaded.tell())
    pd.testing.assert_frame_equal(loaded.curves(), study.curves())


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_and_a_users_learner_give_what_the_table_gives(kind, tmp_path):
    case = drawn(kind)
    table, line = case.X.assign(y=case.y), {"learner": LinearRegression(), "rng": 0}
    table.to_csv(tmp_path / "runs.csv", sep=";", decimal=",", index=False)
    first, second = (ps.shapleyData(X, "y", **line) for X in (table, tmp_path / "runs.csv"))
    assert str(first) == str(second) and KINDS[kind] in str(first)
