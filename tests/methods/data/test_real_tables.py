"""Tables that we did not make. Their effects are unknown, but some relations hold on any."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from statsmodels import datasets

import pyshapley as ps
from tests.methods.data.support import assert_holds, quietly
from validation.cases.real_tables import DECOYS, with_known_columns

# The public tables that statsmodels ships, each with its output.
PUBLIC = {
    "stackloss": "STACKLOSS",
    "committee": "BILLS104",
    "scotland": "YES",
    "spector": "GRADE",
    "statecrime": "murder",
    "ccard": "AVGEXP",
    "heart": "survival",
    "engel": "foodexp",
    "copper": "WORLDCONSUMPTION",
    "nile": "volume",
    "grunfeld": "invest",
    "modechoice": "choice",
}


@pytest.mark.thorough
@pytest.mark.parametrize("place, name", list(enumerate(PUBLIC)))
def test_a_decoy_gets_nothing_and_a_planted_column_its_share(place, name):
    output, decoy = PUBLIC[name], list(DECOYS)[place % len(DECOYS)]
    table = getattr(datasets, name).load_pandas().data
    case = with_known_columns(table, output, decoy, np.random.default_rng(place))
    study, truth = quietly(case.X, case.y), case.truth
    # With 20 rows or 11 firms, the intervals must be wide; the decoy's estimate need not be off.
    assert_holds(study, pd.DataFrame(dict.fromkeys(["Shapley", "SobolS", "SobolT"], truth)), 0.7)
    assert abs(study.Shapley.loc["decoy", "original"]) < max(0.02, 3 / len(table))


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
    table = with_a_decoy(datasets.anes96.load_pandas().data, "PID")
    study = ps.shapleyData(table, "vote", noise=True, rng=0)
    assert_sound(study, table)
    assert study.Shapley["original"].idxmax() == "PID"
    assert study.explained == pytest.approx(0.7, abs=0.08)  # a logistic regression's is 0.73


def test_one_copy_of_a_row_changes_little():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)))
    X.iloc[1] = X.iloc[0]
    table = ps.shapleyData(X, X @ [1, 2], rng=0).Shapley
    assert (table["min. c.i."] <= [0.2, 0.8]).all() and (table["max. c.i."] >= [0.2, 0.8]).all()
