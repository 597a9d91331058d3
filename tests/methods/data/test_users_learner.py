"""Labels that are integers are labels to the user's learner too, or it is refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import pyshapley as ps
from tests.support import assert_agrees

RANDOM = np.random.default_rng(0)
X = pd.DataFrame({"k": pd.Categorical(np.tile([1, 2, 3], 200)), "x": RANDOM.normal(size=600)})
Y = 3.5 * (X["k"] == 2) + X["x"]  # no line in k has any of it
SHARE = 3.5**2 * 2 / 9 / (3.5**2 * 2 / 9 + 1)


def after(*transformers, remainder="drop"):
    return make_pipeline(make_column_transformer(*transformers, remainder=remainder), Ridge())


@pytest.mark.thorough
@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(StandardScaler(), Ridge()),
        after((OneHotEncoder(), ["k"]), (StandardScaler(), ["x"])),
        after((OneHotEncoder(categories=[[1, 2, 3]]), ["k"]), (StandardScaler(), ["x"])),
        after((StandardScaler(), ["x"]), remainder="passthrough"),
        after((StandardScaler(), [1]), remainder="passthrough"),
    ],
    ids=["a scaler", "an encoder", "given categories", "passed by name", "passed by position"],
)
def test_integer_labels_are_not_read_as_numbers(learner):
    study = ps.shapleyData(X, Y, learner=learner, rng=0)
    assert_agrees(study, {"Shapley": [SHARE, 1 - SHARE]})


def test_a_learner_that_must_read_them_as_numbers_is_refused():
    with pytest.raises(ValueError, match="does not take the categories of 'k' as labels"):
        ps.shapleyData(X, Y, learner=after((StandardScaler(), ["k", "x"])), rng=0)
