"""Laws that are joined from parts, printed, and saved with a study."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import assert_agrees

NORMAL = stats.norm()
SAMPLE = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 2)), columns=["s", "t"])
SHARES = ps.Inputs.dirichlet({"p": 2, "q": 3})  # Var(5 p) = 1


def model(X):
    return 5 * X[:, 0] + X[:, 2] + X[:, 4] * 2**0.5


@pytest.mark.thorough
def test_a_fitted_part_has_an_error_and_a_stated_one_none(tmp_path):
    law = ps.Inputs.join(SHARES, ps.Inputs.from_data(SAMPLE), {"cost": NORMAL, "k": 3})
    assert law.names == ["p", "q", "s", "t", "cost", "k"]
    study = ps.shapleyEffects(model, law, 100, rng=0)
    assert_agrees(study, {"Shapley": [0.125, 0.125, 0.25, 0, 0.5, 0]}, 0.003)
    # The sample's variance has the relative error sqrt(2 / n), and S moves by S (1 - S) times it.
    assert study.errors.loc[("Shapley", "s"), "law"] == pytest.approx(0.1875 * 0.1, rel=0.5)
    stated = ps.shapleyEffects(lambda X: 5 * X[:, 0] + X[:, 4], law, 100, rng=0)
    assert stated.errors["law"].max() < 1e-4
    study.save(tmp_path / "study")
    loaded = ps.load(tmp_path / "study")
    assert str(loaded.distribution) == str(law) in loaded.summary()
    np.testing.assert_allclose(loaded.fixing()["original"], study.fixing()["original"], atol=1e-3)
    assert loaded.extend(120, model=model).errors["law"].any()


def test_two_fitted_parts_add_their_errors():
    parts = [ps.Inputs.from_data(SAMPLE[[name]]) for name in SAMPLE]
    study = ps.shapleyEffects(lambda X: X.sum(axis=1), ps.Inputs.join(*parts), 50, rng=0)
    assert study.errors.loc[("Shapley", "s"), "law"] == pytest.approx(0.25 * 0.1 * 2**0.5, rel=0.35)


def test_each_part_keeps_its_constraint():
    ordered = ps.Inputs([NORMAL] * 2, where=lambda X: X[:, 0] < X[:, 1])
    positive = ps.Inputs({"h": NORMAL, "idle": NORMAL}, where=lambda X: X["h"] > 0)
    law = ps.Inputs.join([NORMAL] * 2, ordered, positive, ps.Inputs.from_data(SAMPLE))
    assert law.names[:5] == ["X1", "X2", "X3", "X4", "h"]
    study = ps.shapleyEffects(lambda X: X[:, [0, 2, 3, 4]].sum(axis=1), law, 200, rng=0)
    assert (study.X[:, 2] < study.X[:, 3]).all() and (study.X[:, 4] > 0).all()
    parts = np.array([1, 0, 1, 1, 1 - 2 / np.pi, 0, 0, 0])
    assert_agrees(study, {"Shapley": parts / parts.sum()}, 1e-4, widest=0.015)
    assert "'h': `where` allows 50" in str(law) or "'h': `where` allows 49" in str(law)
    assert law.to_frame().loc["h", "median"] == pytest.approx(0.674, abs=0.02)


def test_parts_that_cannot_be_joined():
    with pytest.raises(ValueError, match="'p'"):
        ps.Inputs.join(SHARES, {"p": NORMAL})
    with pytest.raises(TypeError, match="Inputs.from_data"):
        ps.Inputs.join(SHARES, SAMPLE)
    with pytest.raises(TypeError, match="Inputs.join"):
        ps.Inputs({"shares": stats.dirichlet([2, 3]), "cost": NORMAL})


def test_a_law_prints_what_it_holds():
    margins = {
        "w": stats.uniform(1, 4),
        "h": stats.norm(2, 0.1),
        "g": ps.Categorical({"a": 0.3, "b": 0.7}),
    }
    text = str(ps.Inputs(margins | {"k": 7}, {("w", "h"): 0.6}))
    lines = [line.split() for line in text.splitlines()]
    assert lines[2] == ["w", "uniform(loc=1,", "scale=4)", "3", "1.1", "4.9", "1", "5"]
    assert "a 0.3, b 0.7" in text and "fixed" in text and ["0.600", "w,", "h"] in lines


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has no new discrete laws yet")
def test_a_new_style_count():
    count = stats.make_distribution(stats.poisson)(mu=4)
    study = ps.shapleyEffects(lambda X: X.sum(axis=1), [count, NORMAL], 100, rng=0)
    assert_agrees(study, {"Shapley": [0.8, 0.2]}, 1e-3)
    assert not (study.X[:, 0] % 1).any()
