"""Tables that we did not make. Their effects are unknown, but some relations hold on any."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from statsmodels.datasets import anes96

import pyshapley as ps


def iris():
    data = load_iris(as_frame=True)
    return data.data.assign(species=data.target_names[data.target])


def with_a_decoy(table, column):
    return table.assign(decoy=np.random.default_rng(0).permutation(table[column]))


def assert_sound(study, table):
    assert len(study.X) == len(table)
    assert np.isfinite(study.to_frame().select_dtypes("number")).all(axis=None)
    decoy = study.Shapley.loc["decoy"]
    assert decoy["min. c.i."] <= 0 <= decoy["max. c.i."] < 0.15


def test_iris_has_a_repeated_row_and_its_petals_tell_its_species():
    table = iris()
    assert table.duplicated().any()
    study = ps.shapleyData(table, "species", rng=0)
    effects = study.aggregated["Shapley"]["original"]
    assert effects.filter(like="petal").min() > effects.filter(like="sepal").max()
    assert study.outputs == ["setosa", "versicolor", "virginica"]


def test_iris_with_its_species_as_an_input():
    table = with_a_decoy(iris(), "petal width (cm)")
    study = ps.shapleyData(table, "sepal length (cm)", noise=True, rng=0)
    assert_sound(study, table)
    assert study.Shapley["original"].idxmax() == "petal length (cm)"


@pytest.mark.thorough
def test_party_identification_leads_the_vote_of_anes96():
    table = with_a_decoy(anes96.load_pandas().data, "PID")
    study = ps.shapleyData(table, "vote", noise=True, rng=0)
    assert_sound(study, table)
    assert study.Shapley["original"].idxmax() == "PID"
    assert study.explained == pytest.approx(0.7, abs=0.08)  # a logistic regression's is 0.73


def test_one_copy_of_a_row_changes_little():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)))
    X.iloc[1] = X.iloc[0]
    table = ps.shapleyData(X, X @ [1, 2], rng=0).Shapley
    assert (table["min. c.i."] <= [0.2, 0.8]).all() and (table["max. c.i."] >= [0.2, 0.8]).all()
