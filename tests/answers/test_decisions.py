"""`ranges` and `information_value`, against closed forms, after every main call."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyshapley as ps

NAMES, SLOPES, GAIN = ["a", "b", "c", "idle"], np.array([3.0, 2.0, 1.0, 0.0]), 1.0
COV = np.array([[1, 0.5, 0, 0], [0.5, 1, -0.3, 0], [0, -0.3, 1, 0], [0, 0, 0, 1]])
LAW = ps.Inputs.gaussian(np.zeros(4), COV, names=NAMES)


def payoffs(X):
    X = np.asarray(X)
    return {"wait": 10 + X[:, 2], "build": 10 + X[:, 2] + GAIN + X @ SLOPES}


def true_value(members, gain=GAIN):
    """s phi(m / s) - |m| Phi(-|m| / s), for the normal conditional mean of the gain."""
    tie = (COV @ SLOPES)[members]
    s = np.sqrt(tie @ np.linalg.solve(COV[np.ix_(members, members)], tie)) + 1e-12
    return s * stats.norm.pdf(gain / s) - gain * stats.norm.cdf(-gain / s)


TRUTH = [*(true_value([i]) for i in range(4)), true_value([0, 1, 2, 3])]


def holds(table, truth, most_error):
    errors = np.abs(table["original"] - truth)
    return (errors <= np.minimum(3.5 * table["std. error"] + 1e-9, most_error)).all()


@pytest.fixture(scope="module")
def choice():
    return ps.shapleyEffects(payoffs, LAW, 200, rng=0)


def test_values_have_their_closed_form_and_the_best_option_is_named(choice):
    table = choice.information_value()
    assert list(table.index) == [*NAMES, "all"] and holds(table, TRUTH, 0.02)
    assert table.loc["idle", "min. c.i."] == 0 and table["std. error"].max() < 0.02
    chance = stats.norm.cdf(GAIN / np.sqrt(SLOPES @ COV @ SLOPES))
    assert (table.attrs["best"], table.attrs["chance"]) == (
        "build",
        pytest.approx(chance, abs=0.01),
    )
    assert "best option is build" in repr(table) and "build" in table._repr_html_()


def test_a_group_is_worth_what_its_inputs_tell_together(choice):
    table = choice.information_value(groups={"pair": ["b", "c"]})
    assert holds(table, [true_value([1, 2]), TRUTH[0], 0, TRUTH[-1]], 0.03)


def test_costs_are_minimised_and_one_output_stands_against_zero(choice):
    assert choice.information_value(maximize=False).attrs["best"] == "wait"
    gain = choice.derive(lambda y: y["build"] - y["wait"])
    assert holds(gain.information_value(), TRUTH, 0.02)
    assert gain.information_value(maximize=False).attrs["best"] == "0"


def test_a_loaded_study_gives_the_same_answers(choice, tmp_path):
    choice.save(tmp_path / "study.psz")
    loaded = ps.load(tmp_path / "study.psz")
    assert np.allclose(loaded.information_value(), choice.information_value(), atol=1e-3)
    one, other = (study.select("build").ranges(above=15) for study in (loaded, choice))
    assert np.allclose(one["probability"], other["probability"], atol=0.01)


def test_noise_is_not_sold_as_information():
    rng = np.random.default_rng(0)
    study = ps.shapleyEffects(
        lambda X: X @ SLOPES + GAIN + rng.normal(0, 4, len(X)), LAW, 600, rng=0
    )
    table = study.information_value()
    assert holds(table, TRUTH, 0.25) and table.loc["idle", "min. c.i."] == 0
    assert 0.04 < table.loc["all", "std. error"] < 0.2  # 4 / sqrt(600), on about half of the runs


@pytest.mark.thorough
def test_a_table_has_no_upward_bias_where_the_options_tie():
    found = []
    for seed in range(3):
        X = pd.DataFrame(LAW.sample(600, rng=seed), columns=NAMES)
        y = X @ SLOPES + np.random.default_rng(seed).normal(0, 2, 600)
        table = ps.shapleyData(X, y, rng=0).information_value(groups={"pair": ["b", "c"]})
        assert holds(table, [true_value(m, 0) for m in ([1, 2], [0], [3], [0, 1, 2, 3])], 0.45)
        found.append(table.loc["idle", "min. c.i."])
    assert found == [0, 0, 0]


@pytest.mark.thorough
def test_the_error_of_a_fitted_law_is_counted():
    law = ps.Inputs.from_data(pd.DataFrame(LAW.sample(200, rng=1), columns=NAMES))
    study = ps.shapleyEffects(payoffs, law, 200, rng=0)
    table = study.information_value()
    assert holds(table, TRUTH, 0.5) and table.loc["all", "std. error"] > 0.08
    box = study.select("build").ranges(above=15)
    assert box["probability max. c.i."].iloc[-1] - box["probability min. c.i."].iloc[-1] > 0.05


def in_box(X, box):
    sides = [
        X[name].isin(side["labels"])
        if side["labels"]
        else X[name].between(side["low"], side["high"])
        for name, side in box.iterrows()
    ]
    return np.all(sides, axis=0)


def stated_figures_hold(box, X, is_event, slack=0.01):
    true = [
        {"probability": is_event[inside].mean(), "coverage": inside[is_event].mean()}
        for inside in (in_box(X, box.iloc[: i + 1]) for i in range(len(box)))
    ]
    return all(
        column.between(box[f"{name} min. c.i."] - slack, box[f"{name} max. c.i."] + slack).all()
        for name, column in pd.DataFrame(true, box.index).items()
    )


SITE = ps.Inputs(
    {
        "load": stats.uniform(),
        "soil": ps.Categorical(["clay", "rock", "sand"]),
        "age": stats.randint(0, 10),
        "paint": stats.norm(),
    }
)


def damage(X):
    return np.minimum(X["load"] - 0.6, (X["age"] - 4.5) / 10) - 1.0 * (X["soil"] == "rock")


@pytest.mark.parametrize("call", ["shapleyEffects", "shapleyGP", "shapleyData", "shapleyTarget"])
@pytest.mark.thorough
def test_a_box_of_intervals_and_labels_is_found_after_every_call(call):
    X = SITE.sample(3000, rng=0)
    study = {
        "shapleyEffects": lambda: ps.shapleyEffects(damage, SITE, 400, rng=0),
        "shapleyGP": lambda: ps.shapleyGP(damage, SITE, budget=200, rng=0),
        "shapleyData": lambda: ps.shapleyData(X, damage(X), rng=0),
        "shapleyTarget": lambda: ps.shapleyTarget(damage, SITE, 0, 2000, rng=0),
    }[call]()
    box = study.ranges() if call == "shapleyTarget" else study.ranges(above=0)
    assert list(box.index) == ["load", "age", "soil"] and box.attrs["single_box"]
    assert box.loc["soil", "labels"] == ["clay", "sand"] and box.loc["age", "low"] == 5
    assert 0.58 < box.loc["load", "low"] < 0.68 and box["probability"].iloc[-1] > 0.9
    X = SITE.sample(100_000, rng=1)
    assert stated_figures_hold(box, X, (damage(X) > 0).to_numpy())
    assert study.plot("ranges", above=0).get_xlabel() == "load"


def test_a_rare_event_has_the_box_of_its_closed_form():
    study = ps.shapleyTarget(lambda X: X.min(axis=1), [stats.norm()] * 2, 2.5, 3000, rng=0)
    box = study.ranges()
    assert box["low"].tolist() == pytest.approx([2.5, 2.5], abs=0.08)
    assert box.attrs["probability"] == pytest.approx(stats.norm.sf(2.5) ** 2, rel=0.15)
    with pytest.raises(ValueError, match="no other event"):
        study.ranges(above=1)
    with pytest.raises(TypeError, match="Use `shapleyEffects`"):
        study.information_value()


@pytest.fixture(scope="module")
def product():
    return ps.shapleyEffects(lambda X: X[:, 0] * X[:, 1], [stats.norm()] * 3, 200, rng=0)


def test_two_regions_are_no_single_box_until_one_is_enough(product):
    with pytest.warns(UserWarning, match="No single box"):
        assert "No single box" in repr(product.ranges(above=1))
    assert product.ranges(above=1, coverage=0.3)["probability"].iloc[-1] > 0.9


def test_another_law_has_its_own_box():
    study = ps.shapleyEffects(lambda X: X @ [1, 1], [stats.norm()] * 2, 200, rng=0)
    box = study.what_if([stats.norm(), stats.norm(0, 0.01)]).ranges(above=-1, below=1)
    assert box[["low", "high"]].to_numpy().tolist() == [pytest.approx([-1, 1], abs=0.05)]


@settings(max_examples=4)
@given(st.floats(0.3, 0.97), st.floats(12, 17))
def test_a_box_holds_its_coverage_and_each_side_raises_its_probability(choice, coverage, level):
    box = choice.select("build").ranges(above=level, coverage=coverage)
    assert box["coverage"].iloc[-1] > coverage - 0.02 and "idle" not in box.index
    assert box["probability"].is_monotonic_increasing and box["coverage"].is_monotonic_decreasing


def test_questions_that_cannot_be_answered_say_why(choice, product):
    for ask, problem in [
        (lambda: choice.ranges(above=1), "`select`"),
        (lambda: product.ranges(), "`above`, `below` or both"),
        (lambda: product.ranges(above=1e6), "`shapleyTarget`"),
        (lambda: product.ranges(above=1, coverage=80), "between 0 and 1"),
        (lambda: product.plot(above=1), "takes no 'above'"),
    ]:
        with pytest.raises((TypeError, ValueError), match=problem):
            ask()


def test_the_plot_of_information_leads_with_all_and_the_largest(choice):
    labels = [label.get_text() for label in choice.plot("information").get_yticklabels()]
    assert labels[-3:] == ["b", "a", "all"]
