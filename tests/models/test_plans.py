"""A checkpoint stores the planned points, so that another processor's round-off costs no run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import DATA, Counted, assert_agrees, run_with_kernels

SLOPES = np.array([2.0, 1, 0, 0])


def alike(d=4, rho=0.5, **options):
    return ps.Inputs([stats.norm()] * d, np.eye(d) * (1 - rho) + rho, **options)


@pytest.fixture
def turn_axes(monkeypatch):
    """It makes NumPy choose other principal axes, as another processor may."""
    eigh = np.linalg.eigh

    def turned(matrix):
        variances, axes = eigh(matrix)
        return variances, -axes

    return lambda: monkeypatch.setattr(np.linalg, "eigh", turned)


class Stopping(Counted):
    """A model that is interrupted once, as it passes that many runs."""

    def __init__(self, model, most):
        super().__init__(model)
        self.most = most

    def __call__(self, X, **seed):
        if self.runs + len(X) > self.most:
            self.most = np.inf
            raise KeyboardInterrupt
        noise = np.random.default_rng(seed["seed"]).normal() if seed else 0
        return super().__call__(X) + noise


CALLS = {
    "effects": lambda model: ps.shapleyEffects(model, alike(), 512, control=False),
    "effects with tol": lambda model: ps.shapleyEffects(
        model, alike(), 4000, tol=0.06, control=False, rng=0
    ),
    "noisy": lambda model: ps.shapleyEffects(model, alike(), 256, rng=0),
    "kriging": lambda model: ps.shapleyGP(model, alike(), budget=60, nsim=5, rng=0),
    "sobolrt": lambda model: ps.sobolrt(model, alike(), 30),
    "permutations": lambda model: ps.shapleyPermEx(model, distribution=alike(), Nv=50, No=2),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_design_goes_on_where_it_was_planned(name, tmp_path, turn_axes):
    simulator = Stopping(lambda X: X @ SLOPES, 40)
    seed = "seed" if name == "noisy" else None
    model = ps.Model(simulator, checkpoint=tmp_path, batch_size=20, seed=seed)
    with pytest.raises(KeyboardInterrupt):
        CALLS[name](model)
    planned = ps.last_study().X
    turn_axes()
    study = CALLS[name](model)
    np.testing.assert_array_equal(study.X[: len(planned)], planned)
    assert (model.reused, simulator.runs) == (40, len(study.X) + 2)
    if name == "noisy":  # whose pairs start at its runs
        variance = SLOPES @ (np.eye(4) + 1) @ SLOPES / 2
        effects = ps.shapleyLinearGaussian(SLOPES, (np.eye(4) + 1) / 2) * variance / (variance + 1)
        assert_agrees(study, {"Shapley": effects}, widest=0.1)


@pytest.mark.parametrize(
    "other",
    [
        lambda X: alike(rho=0.501),
        lambda X: ps.Inputs([stats.norm(0.001), *[stats.norm()] * 3], (np.eye(4) + 1) / 2),
        lambda X: alike(where=lambda P: P[:, 0] != X[5, 0]),
    ],
)
def test_the_plan_of_another_law_is_never_followed(other, tmp_path, turn_axes):
    model = ps.Model(lambda X: X @ SLOPES, checkpoint=tmp_path, batch_size=600)
    options = {"budget": 512, "control": False, "rng": 0}
    X = ps.shapleyEffects(model, alike(), **options).X
    turn_axes()
    law = other(X)
    with pytest.warns(UserWarning, match="another design"):
        study = ps.shapleyEffects(model, law, **options)
    np.testing.assert_array_equal(study.X, ps.shapleyEffects(None, law, **options).X)


def test_given_points_may_differ_in_their_last_bits(tmp_path):
    law = {"a": stats.gamma(0.7), "b": stats.beta(2, 5)}
    model, X = ps.Model(lambda X: X.sum(axis=1), checkpoint=tmp_path), ps.lhs(law, 30, rng=0)
    model(X)
    model(X * (1 + 3e-14 * (np.arange(30) % 4 == 0))[:, None])
    assert model.reused == 30


RESUME = """
import sys, warnings, numpy as np, pyshapley as ps
from scipy import stats
from tests.models.test_plans import alike
model = ps.Model(lambda X: X[:, 0] + np.exp(X[:, 1] / 2), checkpoint=sys.argv[1])
runs = {}
print(model.reused, len(runs))
"""


@pytest.mark.thorough
@pytest.mark.parametrize(
    "call",
    [
        "ps.shapleyEffects(model, alike(16), 1000, control=False).X",
        "ps.shapleyTarget(model, alike(3), 6, 1000, rng=0).X",
        "model(ps.lhs(ps.Inputs([stats.gamma(2), stats.beta(2, 5)], [[1, .6], [.6, 1]]), 30, "
        "rng=0))",
    ],
)
def test_other_kernels_reuse_every_run(call, tmp_path):
    first = run_with_kernels("Haswell", RESUME.format(call), tmp_path).split()
    assert run_with_kernels("Nehalem", RESUME.format(call), tmp_path).split() == [first[1]] * 2


def flaky(most):
    """Its run of that number fails, once."""

    def simulator(X):
        numbers = counted.runs - len(X) + np.arange(len(X))
        return np.where(numbers == most, np.nan, X @ SLOPES)

    return (counted := Counted(simulator))


def event(model, budget=2000):
    return ps.shapleyTarget(model, alike(), 7, budget, rng=0)


@pytest.mark.parametrize("budget, most", [(2000, 1500), (2000, 300), (60, 40)])
@pytest.mark.thorough
def test_an_event_goes_on_after_a_passing_failure_with_no_run_repeated(budget, most):
    calm, model = event(lambda X: X @ SLOPES, budget), flaky(most)
    with pytest.raises(ps.ResponseError, match="`tell` it"):
        event(model, budget)
    assert "tell() goes on" in str(ps.last_study())
    study = ps.last_study().tell()
    pd.testing.assert_frame_equal(study.to_frame(), calm.to_frame())
    assert model.runs == len(calm.X) + 1
    with pytest.raises(TypeError, match="takes no responses"):
        study.tell(study.y)


def test_a_stopped_event_is_saved_and_goes_on_elsewhere(tmp_path, turn_axes):
    with pytest.raises(ps.ResponseError) as caught:
        event(flaky(1500))
    caught.value.study.save(tmp_path / "event.psz")
    study, y = ps.load(tmp_path / "event.psz"), caught.value.study.X @ SLOPES
    with pytest.raises(TypeError, match="needs its `model` and its `distribution`"):
        study.tell(y)
    study.model, study.distribution = lambda X: X[:, 0], alike(rho=0.6)
    with pytest.raises(ValueError, match="not the law"):
        study.tell(y)
    study.distribution = alike()
    with pytest.raises(ps.ResponseError, match="does not repeat"):
        study.tell(y)
    turn_axes()
    study.model = model = Counted(lambda X: X @ SLOPES)
    study.tell(y)
    assert model.runs == len(study.X) - len(y) + 2
    p, error = study.probability.iloc[0, :2]
    assert abs(p - stats.norm.sf(7 / np.sqrt(7))) < min(4.5 * error, 0.3 * p)


def test_a_stopped_event_can_leave_its_failed_run_out():
    with pytest.raises(ps.ResponseError):
        event(model := flaky(1500))
    study = ps.last_study().tell(missing="impute")
    assert (study.failed.tolist(), model.runs) == ([1500], len(study.X))


def test_an_event_that_version_6_stored_when_it_stopped_goes_on():
    study = ps.load(DATA / "more-of-version-6" / "shapleyTarget-stopped.psz")
    made = np.isfinite(study.y).sum()
    study.model, study.distribution = Counted(lambda X: X @ [1, 2]), [stats.norm()] * 2
    p, error = study.tell().probability.iloc[0, :2]
    assert study.model.runs == len(study.X) - made + 2
    assert abs(p - stats.norm.sf(6 / np.sqrt(5))) < min(4.5 * error, 0.3 * p)
