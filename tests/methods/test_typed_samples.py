"""A pick-freeze design keeps the types of its two samples."""

import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from tests.support import Z

SOILS = pd.CategoricalDtype(["sand", "loam", "clay"], ordered=True)


def sample(rng, n=4000):
    return pd.DataFrame(
        {
            "depth": rng.random(n),
            "soil": pd.Series(rng.choice(["sand", "clay"], n), dtype=SOILS),
            "size": pd.Categorical(rng.choice([10, 20], n)),
            "on": rng.random(n) < 0.5,
        }
    )


def model(X):
    return X["depth"] + (X["soil"] > "loam") + X["size"].cat.codes - X["on"] - 1


@pytest.mark.parametrize(
    "estimator", [ps.sobol2002, ps.sobol2007, ps.soboljansen, ps.sobolmartinez, ps.sobolEff]
)
def test_the_model_gets_the_samples_types(estimator, tmp_path):
    rng = np.random.default_rng(0)
    X1, X2 = sample(rng), sample(rng)
    study = estimator(model, X1, X2[X2.columns[::-1]], nboot=99, rng=0)
    pd.testing.assert_series_equal(study.X.dtypes, X1.dtypes)
    # The variances are 1/12 for depth and 1/4 for each of the others.
    allowed = np.minimum(Z * study.S["std. error"], 0.08)
    assert (abs(study.S["original"] - [0.1, 0.3, 0.3, 0.3]) < allowed).all()
    study.save(tmp_path / "study")
    pd.testing.assert_frame_equal(ps.load(tmp_path / "study").X, study.X)


def test_a_written_design_comes_back_in_any_order(tmp_path):
    rng = np.random.default_rng(0)
    study = ps.soboljansen(None, sample(rng, 200), sample(rng, 200))
    study.write_design(tmp_path / "design.csv")
    runs = pd.read_csv(tmp_path / "design.csv").assign(y=model(study.X))
    runs.sample(frac=1, random_state=0).to_csv(tmp_path / "runs.csv", index=False)
    study.tell(tmp_path / "runs.csv")
    np.testing.assert_allclose(study.y, model(study.X))


def test_a_checkpoint_serves_a_typed_design(tmp_path):
    rng, calls = np.random.default_rng(0), []
    X1, X2 = sample(rng, 200), sample(rng, 200)

    def counted(X):
        calls.append(len(X))
        return model(X)

    first, again = (ps.soboljansen(ps.Model(counted, checkpoint=tmp_path), X1, X2) for _ in "12")
    assert sum(calls) == len(first.X) + 2
    pd.testing.assert_frame_equal(first.S, again.S)
