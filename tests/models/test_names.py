"""Models' inputs and outputs are matched by name, whatever library they come from."""

import lightgbm
import numpy as np
import openturns as ot
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import pyshapley as ps
from tests.support import Counted, assert_agrees

U = stats.uniform()
LAW = {"a": U, "b": U}
X = np.random.default_rng(0).random((500, 2))
SWAPPED = pd.DataFrame({"b": X[:, 1], "a": X[:, 0]})
TABLES = {
    "dict": dict,
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "pyarrow": pa.table,
    "xarray": lambda columns: xr.Dataset({k: ("row", v) for k, v in columns.items()}),
    "DataArray": lambda columns: xr.DataArray(pd.DataFrame(columns)),
    "records": lambda columns: pd.DataFrame(columns).to_records(index=False),
}


def study_of(model, law=LAW, **more):
    return ps.shapleyEffects(model, law, 2000, control=False, rng=0, **more)


def openturns_process(names):
    sample = ot.Sample(SWAPPED.to_numpy()[:30])
    sample.setDescription(names)
    basis, y = ot.LinearBasisFactory(2).build(), X[:30, :1] ** 2
    fitter = ot.GaussianProcessFitter(sample, y, ot.MaternModel([1, 1], 2.5), basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def booster(table):
    return lightgbm.train({"verbose": -1, "num_threads": 1}, lightgbm.Dataset(table, X[:, 0]), 20)


ONLY_A = {
    "symbolic": lambda: ot.SymbolicFunction(["b", "a"], ["a"]),
    "symbolic of one input": lambda: ot.SymbolicFunction(["a"], ["a"]),
    "process": lambda: openturns_process(["b", "a"]),
    "metamodel": lambda: openturns_process(["b", "a"]).getMetaModel(),
    "booster": lambda: booster(SWAPPED),
    "regressor": lambda: lightgbm.LGBMRegressor(verbose=-1, n_jobs=1).fit(SWAPPED, X[:, 0]),
    "pipeline": lambda: make_pipeline(StandardScaler(), LinearRegression()).fit(SWAPPED, X[:, 0]),
    "default names": lambda: ot.PythonFunction(2, 1, func_sample=lambda P: np.array(P)[:, :1]),
    "unnamed booster": lambda: booster(X),
}


@pytest.mark.parametrize("kind", ONLY_A)
def test_a_models_inputs_are_matched_by_name(kind):
    effects = study_of(ONLY_A[kind]()).Shapley["original"]
    np.testing.assert_allclose(effects, [1, 0], atol=0.005)


def test_the_paths_of_a_foreign_process_are_matched_by_name():
    study = ps.shapleyGP(openturns_process(["b", "a"]), LAW, 5000, 2000, nsim=5, nboot=20, rng=0)
    assert_agrees(study, {"Shapley": [1, 0]}, slack=1e-4)


def test_names_that_a_library_rewrites_are_still_found():
    model = booster(SWAPPED.set_axis(["bed level", "peak flow"], axis=1))
    study = study_of(model, {"peak flow": U, "bed level": U})
    np.testing.assert_allclose(study.Shapley["original"], [1, 0], atol=0.005)


def test_default_names_are_no_names():
    model = ot.SymbolicFunction(["x0", "x1"], ["x0"])
    for law in ({"x1": U, "x2": U}, [U, U], LAW):
        assert study_of(model, law).Shapley["original"].iloc[0] == pytest.approx(1)


def test_names_that_disagree_are_pointed_out():
    with pytest.warns(
        UserWarning, match="labelled 'u', 'v', but the inputs are 'a', 'b'.* position"
    ):
        study_of(ot.SymbolicFunction(["u", "v"], ["u"]))
    with pytest.raises(ValueError, match="labelled 'b', 'c', but the inputs are 'a', 'b'"):
        study_of(ot.SymbolicFunction(["b", "c"], ["b"]))


@pytest.mark.parametrize(
    "model",
    [
        ps.Model(lambda b, a: a + 2 * b, takes="keywords"),
        ps.Model(lambda b=0, a=0: float(a) + 2 * b, takes="keywords", vectorized=False),
        ps.Model(lambda **inputs: inputs["a"] + 2 * inputs["b"], takes="keywords", batch_size=77),
        ps.Model(lambda table: table.a + 2 * table.b, takes="frame"),
        ps.Model(lambda table: table.sort_values("a").eval("a + 2 * b"), takes="frame"),
        ps.Model(lambda row: row["a"] + 2 * row["b"], takes="frame", vectorized=False),
    ],
)
def test_functions_of_named_arguments(model):
    study = study_of(model)
    np.testing.assert_allclose(study.y, study.X @ [1, 2])
    assert_agrees(study, {"Shapley": [0.2, 0.8]})


def test_a_function_of_the_inputs_is_pointed_to_keywords():
    for model in (lambda a=0, b=0: a + 2 * b, lambda a, b: a + 2 * b):
        with pytest.raises(TypeError, match='takes="keywords"'):
            study_of(model)
    with pytest.raises(TypeError, match="an argument for each of 'a', 'b'"):
        study_of(ps.Model(lambda a, c: a, takes="keywords"))
    with pytest.raises(TypeError, match="'a' is both an input and an argument"):
        study_of(ps.Model(lambda a, b: a, takes="keywords"), a=1)
    with pytest.raises(ValueError, match="`takes`"):
        ps.Model(np.sum, takes="names")


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}])
def test_outputs_are_matched_by_name_from_run_to_run(options, tmp_path):
    def model(x):
        return {"u": x[0], "v": x[1]} if x[0] < 0.5 else {"v": x[1], "u": x[0]}

    for _ in ("run", "recalled"):
        runner = ps.Model(model, vectorized=False, checkpoint=tmp_path, **options)
        study = ps.sobolrt(runner, LAW, 20, rng=0)
        np.testing.assert_array_equal(
            pd.DataFrame(study.y, columns=study.outputs)[["u", "v"]], study.X
        )


def test_outputs_are_matched_by_name_as_a_design_grows():
    def model(P):
        table = pd.DataFrame(P, columns=["u", "v"]).eval("u = u + v")
        return table if counted.runs == len(P) else table[["v", "u"]]

    counted = Counted(model)
    study = ps.shapleyEffects(counted, LAW, 20_000, tol=0.01, control=False, rng=0)
    assert len(study.X) > 1000
    np.testing.assert_array_equal(study.y[:, 1], study.X[:, 1])


@pytest.mark.parametrize("failure", [{"error": -1}, {"error": "no licence"}, {"u": 1, "w": 2}, -1])
def test_a_run_with_other_outputs_has_failed_and_is_tried_again(failure, tmp_path):
    design, broken = ps.sobolrt(None, LAW, 20, rng=0).X, True
    calls = []

    def model(x):
        calls.append(1)
        failed = broken and (x == design[[0, 7]]).all(axis=1).any()
        return failure if failed else {"u": x[0], "v": x[1]}

    runner = ps.Model(model, vectorized=False, checkpoint=tmp_path)
    with pytest.raises(ps.ModelError) as caught:
        ps.sobolrt(runner, LAW, 20, rng=0)
    failed = list(caught.value.failures)
    assert failed[:2] == [0, 7] and np.isnan(caught.value.y[failed]).all()
    np.testing.assert_array_equal(
        np.delete(caught.value.y, failed, 0), np.delete(design, failed, 0)
    )
    broken = False
    np.testing.assert_array_equal(ps.sobolrt(runner, LAW, 20, rng=0).y, design)
    assert len(calls) == len(design) + len(failed) + 2


@pytest.mark.parametrize("kind", TABLES)
def test_a_model_may_return_any_table(kind):
    study = study_of(lambda P: TABLES[kind]({"level": P[:, 0], "cost": P[:, 1]}))
    assert study.outputs == ["level", "cost"]
    np.testing.assert_array_equal(study.y, study.X)


def test_a_series_in_a_dataset_gives_an_output_for_each_time():
    def model(P):
        return xr.Dataset({"level": (("run", "time"), P)}, {"time": [0.5, 1.0]})

    assert study_of(model).outputs == ["level[0.5]", "level[1.0]"]


@pytest.mark.parametrize("kind", TABLES)
def test_any_table_is_a_sample(kind):
    table, swapped = (
        TABLES[kind]({k: SWAPPED[k].to_numpy() for k in order}) for order in ("ab", "ba")
    )
    y, fit = X[:, 0], ps.km(pd.DataFrame(X[:20], columns=["a", "b"]), X[:20, 0], "linear")
    assert ps.shapleysobol_knn(X=table, rng=0).tell(y).Shap["original"].idxmax() == "a"
    assert ps.shapleySubsetMc(swapped, y, rng=0).names == ["b", "a"]
    assert ps.Inputs.from_data(swapped).names == ["b", "a"]
    np.testing.assert_allclose(fit.predict(swapped), y, atol=1e-9)
    second = TABLES[kind]({"b": X[::-1, 1], "a": X[::-1, 0]})
    np.testing.assert_array_equal(ps.soboljansen(None, table, second).X2, X[::-1])


def test_categories_of_a_foreign_table_stay_categories():
    table = pl.DataFrame({"soil": ["clay", "sand"] * 250, "x": X[:, 0]})
    for own in (table, table.cast({"soil": pl.Categorical}), table.to_arrow()):
        study = ps.shapleysobol_knn(lambda T: T["soil"] == "clay", own, rng=0)
        assert study.Shap.loc["soil", "original"] > 0.9


@pytest.mark.parametrize("kind", [LogisticRegression, SVC])
def test_a_classifiers_indices_do_not_depend_on_its_codes(kind):
    classes = np.where(X[:, 0] < 0.4, 0, np.where(X[:, 1] < 0.5, 1, 2))
    tables = []
    for codes in ([0, 1, 2], [1, 2, 0], ["clay", "sand", "rock"]):
        study = study_of(kind().fit(X, np.array(codes)[classes]))
        assert sorted(study.outputs) == sorted(map(str, codes))
        tables.append([study.Shapley.loc[str(code), "original"] for code in codes])
    np.testing.assert_allclose(tables[1:], [tables[0]] * 2, atol=0.01)
    assert tables[0][0]["a"] > 0.95


def test_two_classes_are_one_output_whatever_their_labels():
    fits = [LogisticRegression().fit(X, np.where(X @ [1, 2] > 1, *c)) for c in ((7, 3), "yn")]
    pd.testing.assert_frame_equal(*(study_of(fit).Shapley for fit in fits))
