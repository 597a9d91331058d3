"""Rows go by their labels and columns by their names. What could go two ways is refused."""

import lightgbm
import numpy as np
import openturns as ot
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats
from sklearn.linear_model import LinearRegression

import pyshapley as ps

NORMAL, RANDOM = stats.norm(), np.random.default_rng(0)
LABELLED = {"a": NORMAL, "b": NORMAL, "k": ps.Categorical({"u": 0.5, "v": 0.5})}
TABLE = pd.DataFrame(RANDOM.normal(size=(200, 2)), columns=["load", "width"])
Y = 3 * TABLE["load"] + TABLE["width"]


def line(X):
    return 2 * X["a"] + X["b"]


SHUFFLERS = {
    "concat": lambda X: pd.concat([line(part) for _, part in X.groupby("k", observed=True)]),
    "apply": lambda X: X.groupby("k", observed=True)[["a", "b"]].apply(
        lambda g: line(g).to_frame()
    ),
    "dict": lambda X: {"y": line(X.sort_values("a"))},
    "xarray": lambda X: line(X.sort_values("b")).to_xarray(),
}


@pytest.mark.parametrize("name", SHUFFLERS)
@pytest.mark.parametrize("options", [None, {}, {"batch_size": 5}, {"takes": "frame"}])
def test_a_result_is_aligned_by_its_index(name, options):
    model = SHUFFLERS[name] if options is None else ps.Model(SHUFFLERS[name], **options)
    study = ps.sobolrt(model, LABELLED, 8, rng=0)
    np.testing.assert_allclose(study.y, line(study.X))


def test_so_is_that_of_a_model_that_makes_its_own_table():
    study = ps.sobolrank(lambda X: pd.DataFrame(X).sort_values(1)[0], TABLE)
    np.testing.assert_array_equal(study.y, TABLE["load"])


def test_the_keys_of_a_lookup_are_not_taken_for_a_shuffle():
    prices = pd.Series([10.0, 20.0, 30.0])
    study = ps.sobolrank(lambda X: prices[X[:, 0].astype(int)], [[2, 0], [0, 1], [1, 3]])
    assert study.y.tolist() == [30, 10, 20]


@pytest.mark.parametrize("call", [ps.lmg, ps.shapleyData, ps.shapleySubsetMc, ps.km])
def test_a_sorted_sample_with_responses_that_only_count_their_rows_is_refused(call):
    with pytest.raises(ValueError, match="in two ways"):
        call(TABLE.sort_values("width"), Y)


def test_two_shuffles_are_aligned_unless_labels_repeat():
    X, y = TABLE.sort_values("width"), Y.sort_values()
    pd.testing.assert_frame_equal(ps.lmg(X, y).lmg, ps.lmg(TABLE, Y).lmg)
    with pytest.raises(ValueError, match="in two ways"):
        ps.lmg(X.rename(index=lambda i: i // 2), y.rename(lambda i: i // 2))


FITS = {
    "statsmodels": lambda: sm.OLS(Y, TABLE).fit(),
    "const": lambda: sm.OLS(Y, sm.add_constant(TABLE)).fit(),
    "Intercept": lambda: sm.OLS(Y, TABLE.assign(Intercept=1.0)).fit(),
    "scikit-learn": lambda: LinearRegression().fit(TABLE, Y),
    "LightGBM": lambda: lightgbm.train({"verbose": -1}, lightgbm.Dataset(TABLE, Y), 60),
    "OpenTURNS": lambda: ot.SymbolicFunction(["load", "width"], ["3 * load + width"]),
    "km": lambda: ps.km(TABLE[:20], Y[:20], "linear", rng=0),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("takes", ["array", "frame"])
def test_a_fit_gets_its_inputs_by_name_and_refuses_names_that_partly_agree(name, takes):
    model = ps.Model(FITS[name](), takes=takes)
    swapped = TABLE[["width", "load"]]
    study = ps.sobolrank(model, swapped.set_axis(["Width", "load"], axis=1))
    assert np.corrcoef(study.y, Y)[0, 1] > 0.97
    for names in (
        ["width", "load_kN"],
        ["Width", "Load_kN"],
        ["width_mm", "loadKN"],
        ["load", "w"],
    ):
        with pytest.raises(ValueError, match="same names"):
            ps.sobolrank(model, swapped.set_axis(names, axis=1))


@pytest.mark.parametrize("labels", [{"u": 0.5, "v": 0.5}, {1: 0.5, 4: 0.5}])
def test_a_fit_with_a_constant_takes_a_law_with_labels(labels):
    law = {"k": ps.Categorical(labels), "width": NORMAL, "load": NORMAL}
    if 1 in labels:
        law["width"] = law.pop("k")
    study = ps.sobolrt(FITS["const"](), law, 10, rng=0)
    np.testing.assert_allclose(study.y, 3 * study.X["load"] + study.X["width"].astype(float))


def test_a_fit_on_an_array_with_a_constant_goes_by_position():
    fit = sm.OLS(Y.to_numpy(), sm.add_constant(TABLE.to_numpy())).fit()
    np.testing.assert_allclose(ps.sobolrank(fit, TABLE).y, Y)


def test_default_names_do_not_hide_one_that_has_moved():
    with pytest.raises(ValueError, match="same names"):
        ps.sobolrank(ot.SymbolicFunction(["X1", "X2"], ["X1"]), TABLE.set_axis(["X2", "z"], axis=1))


@pytest.mark.parametrize("times", [None, [0.5, 1.0]])
def test_xarray_goes_by_run_even_where_that_is_no_index(times):
    study = ps.shapleyEffects(None, [NORMAL] * 2, 300, control=False, rng=0)
    y = study.X @ [2, 1]
    y = y if times is None else np.outer(y, times)

    def shuffled(values):
        order, axes = RANDOM.permutation(len(y)), {} if times is None else {"time": times}
        coords = {"run": ("job", order), **axes}
        return xr.DataArray(values[order], coords, ["job", *axes])

    np.testing.assert_array_equal(study.tell(shuffled(y)).y, y)
    both = study.tell({"p": shuffled(y), "q": shuffled(-y)})
    np.testing.assert_array_equal(both.y, np.c_[y, -y])
