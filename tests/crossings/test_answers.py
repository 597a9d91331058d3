"""A study's answers, with labels, groups, constraints, several outputs, noise and many inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.crossings import many_inputs as cases

pytestmark = pytest.mark.thorough
both_calls = pytest.mark.parametrize(
    ("call", "budget"), [(ps.shapleyEffects, 2000), (ps.shapleyGP, 80)], ids=["effects", "kriging"]
)
SOILS = {"clay": 0.5, "sand": 0.3, "rock": 0.2}


def margins(soils=SOILS):
    return {
        "a": stats.uniform(),
        "b": stats.uniform(),
        "soil": ps.Categorical(soils),
        "idle": stats.poisson(2),
        "g": 9.8,
    }


def two_outputs(X):
    return pd.DataFrame({"first": X["a"] + 1.0 * (X["soil"] == "sand"), "second": 1e6 * X["b"]})


@both_calls
def test_labels_groups_a_constraint_and_two_outputs(call, budget):
    law = ps.Inputs(margins(), where=lambda a, b: a < b)
    study = call(two_outputs, law, budget=budget, groups={"both": ["a", "b"]}, rng=0)
    curves = study.curves(5).set_index(["output", "input"]).sort_index()
    of_b, of_soil = curves.loc["first", "b"], curves.loc["first", "soil"]
    assert of_b["original"].tolist() == pytest.approx(
        of_b["value"].astype(float) / 2 + 0.3, abs=0.02
    )
    assert dict(zip(of_soil["value"], of_soil["original"])) == pytest.approx(
        {"clay": 1 / 3, "sand": 4 / 3, "rock": 1 / 3}, abs=0.02
    )
    fixing = study.fixing(model=two_outputs)
    assert set(fixing.index[fixing["fixable"]]) == {"idle", "g"}
    assert fixing.loc["soil", "value"] == "clay"
    other = study.what_if(ps.Inputs(margins({"sand": 0.5, "clay": 0.5}), where=lambda a, b: a < b))
    assert other.Shapley.loc[("first", "soil"), "original"] == pytest.approx(
        0.25 / (0.25 + 1 / 18), abs=0.02
    )
    assert study.ranks.loc[("second", "both")].tolist() == [1, 1, 1]
    assert "Shapley effects of second" in study.summary()
    assert study.plot("curves", output="first").has_data()


@both_calls
def test_a_tied_label_moves_the_inputs_that_depend_on_it(call, budget):
    law = ps.Inputs(
        {"side": ps.Categorical({"low": 0.5, "high": 0.5}), "z": stats.norm()}, [[1, 0.8], [0.8, 1]]
    )
    curves = call(lambda X: X["z"], law, budget=budget, rng=0).curves()[:2]
    assert curves["original"].tolist() == pytest.approx(
        0.8 * np.sqrt(2 / np.pi) * np.array([-1, 1]), abs=0.05
    )


@both_calls
def test_a_noisy_model_keeps_its_noise_under_another_law(call, budget):
    def noisy(x, seed):
        return 2 * x[0] + np.random.default_rng(seed).normal()

    model = ps.Model(noisy, vectorized=False, seed="seed")
    study = call(model, [stats.norm()] * 2, budget=max(budget, 300), rng=0)
    other = study.what_if([stats.norm(0, 0.5), stats.norm()])
    assert other.explained == pytest.approx(0.5, abs=0.08)
    assert study.fixing(0.05, model=model)["fixable"].to_dict() == {"X2": True, "X1": False}


@both_calls
def test_many_inputs(call, budget):
    study = call(cases.model, cases.law(), budget=200, rng=0)
    cases.assert_near(study.what_if(cases.law(rho=0.6)), cases.truth(rho=0.6))
    assert study.fixing()["fixable"].sum() == cases.D - 3
    tied = study.curves(5)[-5:]
    assert tied["original"].tolist() == pytest.approx(0.8 * tied["value"], abs=0.1)
    assert "interactions, in part or in whole: X6 and X12." in study.summary()


@both_calls
def test_outputs_with_axes_and_failed_runs(call, budget):
    def model(x):
        table = pd.DataFrame({"u": x[0] * np.arange(3.0), "v": x[0] + x[1]}).rename_axis("time")
        return table * (np.nan if x[2] * 1e4 % 1 < 0.03 else 1)

    study = call(
        ps.Model(model, vectorized=False, missing="impute"),
        [stats.norm()] * 3,
        budget=budget,
        rng=0,
    )
    curves = study.curves(3).query("output == 'u' and time == 2 and input == 'X1'")
    assert curves["original"].tolist() == pytest.approx(2 * curves["value"], abs=0.02)
    assert study.fixing()["fixable"].to_dict() == {"X3": True, "X2": False, "X1": False}
    other = study.what_if([stats.norm(0, 0.5), stats.norm(), stats.norm()])
    assert other.by_output["Shapley"].loc[("v", "X1"), "original"] == pytest.approx(0.2, abs=0.01)
    assert "Shapley effects of u, along its axes" in study.summary()


@both_calls
def test_decisions_with_labels_groups_and_a_constraint(call, budget):
    def options(X):
        return {"dig": X["a"] + 1.0 * (X["soil"] == "sand"), "leave": X["b"]}

    law = ps.Inputs(margins(), where=lambda a, b: a < b)
    study = call(options, law, budget=budget, groups={"both": ["a", "b"]}, rng=0)
    # The gain is 0.3 - (b - a) on average, and b - a has the density 2 (1 - t).
    truth = {"both": 0.3**2 - 0.3**3 / 3, "soil": 0.2, "idle": 0, "g": 0, "all": 0.2}
    assert study.information_value()["original"].to_dict() == pytest.approx(truth, abs=0.005)
    box = study.select("dig").ranges(above=1)
    assert box["labels"].to_dict() == {"soil": ["sand"]}


@both_calls
def test_decisions_with_many_inputs_noise_and_failed_runs(call, budget):
    def model(X):
        y = X[:, 7] + 0.2 * np.random.default_rng(int(abs(X[0, 0]) * 1e6)).normal(size=len(X))
        return np.where(X[:, 2] * 1e4 % 1 < 0.03, np.nan, y)

    study = call(
        ps.Model(model, missing="impute", noisy=True), [stats.norm()] * 30, budget=300, rng=0
    )
    value = study.information_value()
    assert value["original"].tolist() == pytest.approx(
        0.399 * np.isin(range(31), [7, 30]), abs=0.03
    )
    assert list(study.ranges(above=1).index) == ["X8"]
