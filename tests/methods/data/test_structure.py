"""Clusters and series that nobody declared, and tables that have none."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import qmc
from sklearn.linear_model import LinearRegression

import pyshapley as ps
from pyshapley.inputs._clusters import found_clusters
from tests.methods.data.support import assert_holds, drawn, quietly
from tests.support import assert_agrees

LINE = {"learner": LinearRegression(), "rng": 0}


def scenarios(count, policies, columns=3, seed=0):
    """y = a + the policy's shift, of variance 2/3, so that the effects are .6, 0, 0 and .4."""
    scenario, policy = np.indices((count, policies)).reshape(2, -1)
    draws = np.random.default_rng(seed).normal(size=(count, columns))
    X = pd.DataFrame(draws[scenario]).rename(columns=dict(enumerate("abc"))).rename(columns=str)
    shift = np.sqrt(2 / 3) * (policy - policy.mean()) / policy.std()
    return X.assign(policy=[f"P{i}" for i in policy]), X["a"].to_numpy() + shift


def groupings(values):
    found = found_clusters(values, np.zeros(values.shape[1], dtype=bool))
    return [each.of_row for each in found]


@pytest.mark.parametrize(
    "kind, widest",
    [
        ("Scenarios by 10 policies, shuffled", 0.16),
        ("Scenarios by 3 policies, sorted", 0.16),
        ("Scenarios by years, sorted", 0.16),
        ("Scenarios by both, sorted", 0.16),
        ("Crossed clusters", 0.3),
        ("Subjects", 0.25),
        ("Series", 0.5),
        ("Clusters in order", 0.3),
    ],
)
@pytest.mark.thorough
def test_dependent_rows_are_found_and_count_as_when_declared(kind, widest):
    """The intervals are wide, since these tables have some 20 to 200 independent units."""
    case = drawn(kind)
    study = ps.shapleyData(case.X, case.y, rng=0)
    assert_holds(study, case.indices, widest)
    assert "Found: " in str(study)
    declared = ps.shapleyData(case.X, case.y, rng=0, **case.declared)
    ratio = study.Shapley["std. error"].iloc[0] / declared.Shapley["std. error"].iloc[0]
    assert 2 / 3 < ratio < 3 / 2


def test_the_standard_error_is_that_of_the_scenarios():
    """With s the variance of K draws, the effect s / (s + 2/3) has the error 0.24 sqrt(2 / K)."""
    errors = [
        ps.shapleyData(*scenarios(100, 10, seed=seed), **LINE).errors.loc[
            ("Shapley", "a"), "sampling"
        ]
        for seed in range(4)
    ]
    assert np.mean(errors) == pytest.approx(0.24 * np.sqrt(2 / 100), rel=0.2)


def test_false_takes_the_rows_for_independent():
    case = drawn("Series")
    found, denied = (quietly(case.X, case.y, serial=each, **LINE) for each in (None, False))
    assert found.Shapley["std. error"].iloc[0] > 2 * denied.Shapley["std. error"].iloc[0]
    study = ps.shapleyData(*scenarios(30, 4), clusters=False, **LINE)
    assert study.clusters is None and "Found" not in str(study) + str(denied)


def test_more_columns_than_scenarios_make_no_equation():
    study = ps.shapleyData(*scenarios(25, 6, columns=28), rng=0)
    assert study.SobolT.loc["a", "original"] > 0.3


def test_the_name_of_a_scenario_is_left_out_unless_a_group_has_it():
    X, y = scenarios(40, 3)
    X = X.assign(name=X["a"].rank().map("s{}".format), scenario_id=np.arange(120) // 3)
    study = ps.shapleyData(X, y, **LINE)
    assert study.left_out == ["name", "scenario_id"] and "in 40 clusters" in str(study)
    grouped = quietly(X, y, groups={"scenario": ["name", *"abc", "scenario_id"]})
    assert list(grouped.Shapley.index) == ["scenario", "policy"]


def test_subjects_known_only_by_a_label_stay_an_input_and_count_as_a_sample():
    random = np.random.default_rng(0)
    subject = random.permutation(np.repeat(np.arange(20), 30))
    table = pd.DataFrame({"who": [f"s{i}" for i in subject], "dose": random.normal(size=600)})
    y = random.normal(size=20)[subject] + table["dose"]
    study = ps.shapleyData(table, y, **LINE)
    assert "the labels of 'who' are a sample" in str(study)
    # The error of a share of a half, from the variance of 20 draws, is sqrt(2 / 20) / 4.
    assert study.errors.loc[("Shapley", "who"), "sampling"] == pytest.approx(0.079, rel=0.4)


def test_a_series_of_days_under_several_policies_is_one_series():
    random = np.random.default_rng(0)
    days = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], random.normal(size=(400, 2)), axis=0)[100:]
    X = pd.DataFrame(np.tile(days, (3, 1)), columns=["a", "b"]).assign(k=np.arange(900) // 300)
    found, denied = (ps.shapleyData(X, X["a"] + X["k"], serial=s, **LINE) for s in (None, False))
    assert "in 300 clusters; in time order" in str(found)
    assert found.errors["sampling"].iloc[0] > 2 * denied.errors["sampling"].iloc[0]


def test_the_levers_of_a_few_policies_cannot_be_told_apart():
    X, _ = scenarios(50, 5)
    levers = np.random.default_rng(1).normal(size=(5, 2))[np.arange(250) % 5]
    X = X[["a"]].assign(tax=levers[:, 0], idle=levers[:, 1])
    study = quietly(X, X["a"] + X["tax"])
    assert "'tax', 'idle' only vary together" in study.doubts[0]
    table = study.Shapley.loc[["tax", "idle"]]
    assert (table["min. c.i."] <= 0).all() and (table["max. c.i."] > table["original"].sum()).all()
    assert not ps.shapleyData(X, X["a"] + X["tax"], groups={"g": ["tax", "idle"]}, rng=0).doubts


@pytest.mark.parametrize("by_draw", [True, False])
@pytest.mark.parametrize("scramble", [True, False])
def test_a_saltelli_design_is_no_series(by_draw, scramble):
    A, B = np.hsplit(qmc.Sobol(6, scramble=scramble, rng=0).random(128), 2)
    blocks = np.array([A, *(np.where(np.arange(3) == i, B, A) for i in range(3)), B])
    X = (blocks.swapaxes(0, 1) if by_draw else blocks).reshape(-1, 3)
    study = ps.shapleyData(X, X @ [2, 1, 0], rng=0)
    assert "time order" not in str(study) and not study.doubts
    assert_agrees(study, {"Shapley": [0.8, 0.2, 0]}, widest=0.05)


@pytest.mark.parametrize("policies", [3, 10])
def test_a_law_from_scenarios_ties_no_idle_input(policies):
    X, _ = scenarios(100, policies)
    law = ps.Inputs.from_data(X.assign(policy=np.arange(len(X)) % policies))
    scale = np.sqrt(2 / 3) / np.arange(policies).std()
    study = ps.shapleyEffects(lambda X: X[:, 0] + scale * X[:, 3], law, 2000, rng=0)
    assert_agrees(study, {"Shapley": [0.6, 0, 0, 0.4]}, widest=0.06)
    assert study.Shapley.loc[["b", "c"], "original"].max() < 0.02
    # It is the error of the variance of 100 draws, and not of as many as there are rows.
    assert study.errors.loc[("Shapley", "a"), "law"] == pytest.approx(0.034, rel=0.4)


@settings(max_examples=30)
@given(st.integers(30, 200), st.integers(3, 8), st.sampled_from([2, 3, 12]), st.integers(0, 99))
def test_shuffled_and_rounded_scenarios_are_recovered(count, policies, digits, seed):
    random = np.random.default_rng(seed)
    scenario, policy = np.divmod(random.permutation(count * policies), policies)
    (found,) = groupings(np.c_[random.normal(size=(count, 3)).round(digits)[scenario], policy])
    assert len(np.unique(found * count + scenario)) == count == found.max() + 1


@settings(max_examples=30)
@given(
    st.integers(100, 3000), st.sampled_from([0, 0.5, 0.99]), st.integers(0, 1), st.integers(0, 99)
)
def test_rounded_measures_counts_and_their_functions_are_no_clusters(n, rho, digits, seed):
    random = np.random.default_rng(seed)
    z = np.sqrt(rho) * random.normal(size=(n, 1)) + np.sqrt(1 - rho) * random.normal(size=(n, 2))
    counts = random.poisson(20, n)
    assert not groupings(np.c_[z.round(digits), counts, np.log(counts), (counts - 20) ** 2])


@pytest.mark.parametrize("order", [["day", "site"], ["site", "day"]])
def test_each_of_crossed_clusters_counts(order):
    """Only the sites' draws matter, so the error is that of 100 scenarios, in either order."""
    errors = []
    for seed in range(4):
        X, y = scenarios(100, 10, seed=seed)
        days = np.random.default_rng(seed).integers(50, size=1000)
        labels = pd.DataFrame({"site": np.arange(1000) // 10, "day": days})
        study = ps.shapleyData(X, y, clusters=labels[order], **LINE)
        errors.append(study.errors.loc[("Shapley", "a"), "sampling"])
    assert 0.8 < np.mean(errors) / (0.24 * np.sqrt(2 / 100)) < 1.5
