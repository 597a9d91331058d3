"""Events in which the model breaks down, noise, and more runs."""

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted, Z, assert_agrees

LAW, P = [stats.norm()] * 3, stats.norm.sf(3.3)


def voltage(X, past_collapse=np.nan):
    margin = 3.5 - X.sum(axis=1) / np.sqrt(3)
    return np.where(margin < 0, past_collapse, np.sqrt(np.abs(margin)))


def low_voltage(model, budget=3000):
    return ps.shapleyTarget(model, LAW, np.sqrt(0.2), budget, upper=False, rng=0)


def assert_is_right(study, widest=0.15):
    p, error = study.probability.iloc[0, :2]
    assert abs(p - P) < min(Z * error, widest * P) and not study.doubts
    assert_agrees(study, {"Shapley": [1 / 3] * 3}, 0.005)


@pytest.mark.parametrize(
    "model, budget",
    [(ps.Model(voltage, missing="event"), 100), (lambda X: voltage(X, -np.inf), 3000)],
)
def test_a_collapse_lies_in_the_event(model, budget):
    assert_is_right(low_voltage(model, budget))


def test_an_infinite_response_on_the_safe_side_is_safe():
    assert_is_right(low_voltage(lambda X: np.where(X[:, 0] < -1, np.inf, voltage(X, 0.0))))


@pytest.mark.parametrize("missing", ["raise", "impute"])
def test_the_error_offers_the_argument_and_no_run_is_lost(missing):
    counted = Counted(voltage)
    with pytest.raises(ps.ResponseError, match='edge of the event.*`missing="event"`') as caught:
        low_voltage(ps.Model(counted, missing=missing))
    study = caught.value.study.tell(missing="event")
    assert_is_right(study)
    assert counted.runs <= len(study.X) + 6 and "taken to lie in the event" in str(study)


def test_failures_elsewhere_get_no_such_offer():
    with pytest.raises(ps.ResponseError) as caught:
        low_voltage(lambda X: np.where(X[:, 0] < -2, np.nan, voltage(X, 0.0)))
    assert "event" not in str(caught.value)


@pytest.mark.parametrize("past_collapse", [np.nan, -np.inf])
@pytest.mark.thorough
def test_a_checkpoint_keeps_collapses(past_collapse, tmp_path):
    counted = Counted(lambda X: voltage(X, past_collapse))
    for _ in range(2):
        model = ps.Model(counted, missing="event", checkpoint=tmp_path, reuse="trust")
        study = low_voltage(model, 1000)
    assert counted.runs == len(study.X)


def test_only_an_event_takes_that_argument():
    with pytest.raises(ValueError, match="is for `shapleyTarget`"):
        ps.shapleyEffects(ps.Model(voltage, missing="event"), LAW, 100)


@pytest.mark.parametrize(
    "first, second",
    [
        pytest.param(60, 150, marks=[pytest.mark.full, pytest.mark.thorough]),
        (1000, 4000),
        (100, 3000),
    ],
)
def test_a_study_of_an_event_is_extended(first, second, tmp_path):
    counted = Counted(voltage)
    study = low_voltage(ps.Model(counted, missing="event"), first)
    X, error = study.X, study.Shapley["std. error"].mean()
    study.save(tmp_path / "study")
    study = ps.load(tmp_path / "study").extend(second, model=counted, distribution=LAW)
    assert_is_right(study)
    assert np.array_equal(study.X[: len(X)], X) and len(study.X) <= second
    assert len(study.X) <= counted.runs <= len(study.X) + 4
    assert first == 100 or study.Shapley["std. error"].mean() < error
    with pytest.raises(ps.ResponseError, match="does not repeat"):
        study.extend(2 * second, model=lambda X: 2 * voltage(X))


@pytest.mark.parametrize("budget", [100, 2000])
def test_noise_stops_it_at_the_first_runs(budget):
    rng = np.random.default_rng(0)
    counted = Counted(lambda X: X.sum(axis=1) + rng.normal(0, 0.17, len(X)))
    with pytest.raises(ps.ResponseError, match="`model` has noise") as caught:
        ps.shapleyTarget(counted, LAW, 4, budget, rng=0)
    assert counted.runs == np.isfinite(caught.value.study.y).sum() < 0.4 * budget
    study = ps.shapleyTarget(
        lambda X: X.sum(axis=1) + 1e-7 * rng.random(len(X)), LAW, 4, budget, rng=0
    )
    assert len(study.X) <= budget
