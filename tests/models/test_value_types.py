"""A one-point model that takes keywords gets each input in its own type."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps

NORMAL = stats.norm()


def recording(seen):
    def model(a, k):
        seen.append(k)
        return a

    return ps.Model(model, takes="keywords", vectorized=False)


@pytest.mark.parametrize(
    "margin, kind",
    [
        (stats.randint(0, 2**32), int),
        (stats.poisson(2), int),
        (ot.Binomial(5, 0.5), int),
        (3, int),
        (3.0, float),
        (stats.poisson(2, loc=0.5), float),
        (stats.uniform(), float),
    ],
)
def test_an_integer_law_gives_integers(margin, kind):
    ps.sobolrt(recording(seen := []), {"a": NORMAL, "k": margin}, 10, rng=0)
    assert set(map(type, seen)) == {kind}


@pytest.mark.parametrize(
    "labels", [[1, 2, 3], [1, 2.5], [2.0, 3.0], [True, False], ["1", "b"], ["a", 2]], ids=str
)
def test_labels_come_as_they_were_given(labels):
    ps.sobolrt(recording(seen := []), {"a": NORMAL, "k": ps.Categorical(labels)}, 20, rng=0)
    assert set(map(repr, seen)) == set(map(repr, labels))


@pytest.mark.parametrize(
    "run",
    [
        lambda model, law: ps.shapleyEffects(model, law, 600, tol=1e-9, control=False, rng=0),
        lambda model, law: ps.shapleyEffects(model, law, 100, control=False, rng=0).extend(200),
        lambda model, law: ps.shapleyTarget(model, law, 99, 40, rng=0),
        lambda model, law: model(pd.DataFrame({"a": [0.5], "k": [2]})),
        lambda model, law: ps.soboljansen(
            model, *(pd.DataFrame({"a": [0.5 * i, 1.5], "k": [i, 3]}) for i in (1, 2))
        ),
    ],
    ids=["tol", "extend", "an event", "a direct call", "two samples"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_way_to_run_a_model_keeps_integers(run):
    run(recording(seen := []), {"a": NORMAL, "k": stats.poisson(2)})
    assert set(map(type, seen)) == {int}


def test_many_points_stay_floats():
    def model(a, k):
        assert k.dtype == np.float64
        return a + 2.0**-k

    law = {"a": NORMAL, "k": stats.poisson(2)}
    assert ps.sobolrt(ps.Model(model, takes="keywords"), law, 10, rng=0).y.shape == (80,)


def test_a_fitted_model_of_one_point_keeps_its_categories():
    class Fit:
        def predict(self, X):
            return X["k"].cat.codes.to_numpy(float)

    law = ps.Inputs({"a": NORMAL, "k": ps.Categorical([5, 3, 4])})
    X = law.sample(9, rng=0)
    np.testing.assert_array_equal(ps.Model(Fit(), vectorized=False)(X), X["k"].cat.codes)
