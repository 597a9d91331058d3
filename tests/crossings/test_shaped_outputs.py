"""Outputs with axes, by every road, against closed forms and against the same outputs flattened."""

import functools
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import pyshapley as ps
from pyshapley._layout import cell_names, cell_of
from tests.support import DATA, need_ngspice

LAW = ps.Inputs({"a": stats.norm(), "b": stats.norm()})
TIMES = np.array([0, 0.5, 1, 2])
OPTIONS = {"budget": 256, "control": False, "rng": 0}


def curves(X):
    """`(n, variables, times)`: u starts at a constant, and v is in a far larger unit."""
    a, b = np.asarray(X).T[..., None]
    return np.stack([1 + a * TIMES + b * TIMES**2, 1e6 * (a + 2 * b + 0 * TIMES)], axis=1)


def one_table(x):
    return pd.DataFrame(curves([x])[0].T, pd.Index(TIMES, name="time"), ["u", "v"])


def dataset(X):
    y = curves(X)
    return xr.Dataset(
        {name: (("run", "time"), y[:, j]) for j, name in enumerate("uv")}, {"time": TIMES}
    )


def long_table(X):
    return dataset(X).to_dataframe().reset_index().sample(frac=1, random_state=0)


@functools.cache
def reference():
    return ps.shapleyEffects(ps.Model(one_table, vectorized=False), LAW, **OPTIONS)


def test_each_variable_is_aggregated_apart_and_a_constant_start_is_no_doubt():
    study = reference()
    assert study.Shapley.index.names == ["output", "time", "input"]
    assert study.errors.index.names == ["table", "output", "time", "input"]
    assert list(study.to_frame())[:4] == ["index", "output", "time", "input"]
    assert not study.doubts
    of_a = study.Shapley["original"].xs("a", level="input")
    assert of_a["u"].tolist() == pytest.approx([np.nan, 0.8, 0.5, 0.2], abs=0.06, nan_ok=True)
    expected = [np.sum(TIMES**2) / np.sum(TIMES**2 + TIMES**4), 0.2]
    found = study.by_output["Shapley"].xs("a", level="input")
    assert (np.abs(found["original"] - expected) < np.minimum(4 * found["std. error"], 0.06)).all()
    assert study.aggregated["Shapley"].loc["a", "original"] == pytest.approx(found["original"]["v"])
    assert len(repr(study).splitlines()) < 22


@pytest.mark.filterwarnings("ignore:The output 'Y1' is constant")
def test_shaped_and_flattened_outputs_give_the_same_numbers():
    flat = ps.shapleyEffects(lambda X: curves(X).reshape(len(X), -1), LAW, **OPTIONS)
    np.testing.assert_array_equal(flat.Shapley, reference().Shapley)
    np.testing.assert_allclose(flat.aggregated["SobolT"], reference().aggregated["SobolT"])
    alone = ps.shapleyEffects(lambda X: curves(X)[:, 0], LAW, **OPTIONS)
    np.testing.assert_allclose(
        alone.aggregated["Shapley"], reference().by_output["Shapley"].loc["u"]
    )


PROGRAM = """
a, b = {{a}}, {{b}}
print("time,u,v")
for t in (0, 0.5, 1, 2): print(t, 1 + a * t + b * t**2, 1e6 * (a + 2 * b), sep=",")
"""
MODELS = {
    "a column of times": lambda: ps.Model(lambda x: one_table(x).reset_index(), vectorized=False),
    "one dataset": lambda: ps.Model(lambda x: one_table(x).to_xarray(), vectorized=False),
    "a dict of xarrays": lambda: ps.Model(
        lambda x: dict(one_table(x).to_xarray()), vectorized=False
    ),
    "a spare variable": lambda: ps.Model(
        lambda x: one_table(x).assign(w=np.nan), vectorized=False, outputs=["u", "v"]
    ),
    "a dataset of runs": lambda: dataset,
    "batches of them": lambda: ps.Model(dataset, batch_size=50),
    "a list of tables": lambda: lambda X: [one_table(x) for x in X],
    "a program": lambda: ps.Command([sys.executable, "-S", "-c", PROGRAM]),
}


@pytest.mark.parametrize(
    "form", [pytest.param(f, marks=[pytest.mark.thorough] * (f == "a program")) for f in MODELS]
)
def test_every_form_of_model_gives_the_same_tables(form):
    study = ps.shapleyEffects(MODELS[form](), LAW, **OPTIONS)
    pd.testing.assert_frame_equal(study.Shapley, reference().Shapley)


@pytest.mark.parametrize("form", ["dataset", "long", "indexed", "file"])
def test_every_form_of_tell_gives_the_same_tables(form, tmp_path):
    study = ps.shapleyEffects(None, LAW, **OPTIONS)
    table = long_table(study.X)
    table.assign(a=study.X[table["run"], 0]).to_csv(tmp_path / "y.csv", sep=";", decimal=",")
    forms = {
        "dataset": dataset(study.X)
        .assign_coords(run=range(len(study.X)))
        .isel(run=slice(None, None, -1)),
        "long": table,
        "indexed": table.set_index(["run", "time"]),
        "file": tmp_path / "y.csv",
    }
    pd.testing.assert_frame_equal(study.tell(forms[form]).Shapley, reference().Shapley)


def test_a_study_survives_saving_a_checkpoint_and_netcdf(tmp_path):
    model = ps.Model(one_table, vectorized=False, checkpoint=tmp_path / "runs", progress=False)
    ps.shapleyEffects(model, LAW, **OPTIONS).save(tmp_path / "study.psz")
    again = ps.shapleyEffects(model, LAW, **OPTIONS)
    assert model.reused == len(again.X)
    stored = ps.load(DATA / "more-of-version-5" / "shaped.psz")
    for study in (again, ps.load(tmp_path / "study.psz"), stored, stored.tell()):
        pd.testing.assert_frame_equal(study.Shapley, reference().Shapley)
        pd.testing.assert_frame_equal(study.errors, reference().errors)
    again.to_xarray().to_netcdf(tmp_path / "study.nc")
    with xr.open_dataset(tmp_path / "study.nc") as read:
        assert read["Shapley"].dims == ("output", "time", "input", "column")
        cell = read["SobolT"].sel(output="u", time=0.5, input="b", column="original")
        assert cell == again.SobolT.loc[("u", 0.5, "b"), "original"]
    assert len(again.extend(512).X) == 512
    assert again.Shapley.index.equals(reference().Shapley.index)


def test_variables_on_other_axes_labels_and_dates_keep_their_own(tmp_path):
    def model(x):
        days = pd.date_range("2020-01-01", periods=3, name="day")
        return {
            "flow": pd.DataFrame({"flow": x[0] + np.arange(3) * x[1]}, days),
            "load": xr.DataArray(x, {"site": ["north", 'the "{south}"']}),
            "peak": x[1],
        }

    study = ps.shapleyEffects(ps.Model(model, vectorized=False), LAW, **OPTIONS)
    study.save(tmp_path / "study.psz")
    pd.testing.assert_frame_equal(ps.load(tmp_path / "study.psz").Shapley, study.Shapley)
    shares = study.to_xarray()["Shapley"].sel(column="original", input="a")
    assert shares.sel(output="load", day="2020-01-02").values == pytest.approx([1, 0])
    study.to_xarray().to_netcdf(tmp_path / "study.nc")
    flow, load, _ = study.plot().figure.axes
    assert [line.get_linestyle() for line in flow.lines] == ["-"] * 2
    assert [line.get_linestyle() for line in load.lines] == ["None"] * 2


def test_a_dict_of_vectors_keeps_its_released_rows_and_gains_panels():
    model = ps.Model(lambda x: dict(zip("uv", curves([x])[0])), vectorized=False)
    study = ps.shapleyEffects(model, LAW, **OPTIONS)
    np.testing.assert_array_equal(study.Shapley.loc["u[2]"], reference().Shapley.loc["u", 1.0])
    assert study.to_xarray()["Shapley"].shape == (2, 4, 2, 4)
    assert [ax.get_title() for ax in study.plot().figure.axes] == ["u", "v"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "call", ["kriging", "data", "noisy", "fitted law", "failures", "pairs", "many"]
)
def test_shapes_cross_with_the_other_features(call):
    X, rng = LAW.sample(600, rng=0), np.random.default_rng(0)
    failing = ps.Model(
        lambda x: one_table(x) * (np.nan if x[0] * 1e4 % 1 < 0.03 else 1),
        vectorized=False,
        missing="impute",
    )

    def noisy(X):
        return dataset(X + rng.normal(0, 0.01, X.shape))

    table, padded = (
        pd.DataFrame(X, columns=LAW.names),
        dict.fromkeys("abcdefghijklmnopqrstuv", stats.norm()),
    )
    study = {
        "kriging": lambda: ps.shapleyGP(dataset, LAW, budget=30, rng=0),
        "data": lambda: ps.shapleyData(table, dataset(X), rng=0),
        "noisy": lambda: ps.shapleyEffects(ps.Model(noisy, noisy=True), LAW, 1000, rng=0),
        "fitted law": lambda: ps.shapleyEffects(dataset, ps.Inputs.from_data(table), 500, rng=0),
        "failures": lambda: ps.shapleyEffects(failing, LAW, 1000, rng=0),
        "pairs": lambda: ps.shapleyEffects(dataset, LAW, 1000, rng=0, interactions=True, pme=True),
        "many": lambda: ps.shapleyGP(lambda X: dataset(X[:, :2]), padded, budget=100, rng=0),
    }[call]()
    found = study.by_output["Shapley"].xs("a", level="input")
    errors = np.abs(found["original"] - [np.sum(TIMES**2) / np.sum(TIMES**2 + TIMES**4), 0.2])
    assert (errors < np.minimum(4 * found["std. error"] + 1e-4, 0.08)).all()
    assert study.to_xarray()["Shapley"].dims == ("output", "time", "input", "column")
    kinds = {"kriging": "errors", "pairs": "interactions", "failures": "convergence"}
    assert study.plot(kinds.get(call, "points")).has_data()


def epidemic(x, **options):
    def rates(_, state):
        infections, recoveries = x[0] * state[0] * state[1], x[1] * state[1]
        return [-infections, infections - recoveries, recoveries]

    return solve_ivp(rates, (0, 60), [0.999, 0.001, 0], **options)


RATES = ps.Inputs({"contact": stats.uniform(0.3, 0.1), "recovery": stats.uniform(0.08, 0.04)})


@pytest.mark.thorough
def test_an_epidemic_grows_at_first_by_the_difference_of_its_rates():
    model = ps.Model(
        lambda x: epidemic(x, t_eval=[0, 0.01, 20, 40, 60], rtol=1e-8, atol=1e-12), vectorized=False
    )
    study = ps.shapleyEffects(model, RATES, 400, rng=0)
    early = study.Shapley.loc[("Y2", 0.01, "contact"), "original"]
    assert early == pytest.approx(0.1**2 / (0.1**2 + 0.04**2), abs=0.01)
    assert [ax.get_title() for ax in study.plot().figure.axes] == ["Y1", "Y2", "Y3"]


@pytest.mark.parametrize("batch_size", [None, 1])
def test_steps_with_no_times_are_stopped_early_and_their_runs_are_kept(batch_size):
    model = ps.Model(lambda x: epidemic(x, rtol=1e-10).y.T, vectorized=False, batch_size=batch_size)
    with pytest.raises(ps.ResponseError, match="different axes: row 1 has .*`time`") as caught:
        ps.shapleyEffects(model, RATES, 1000, rng=0)
    runs, states = caught.value.runs, epidemic(caught.value.study.X[3], rtol=1e-10).y.T
    assert runs["run"].nunique() < 20
    np.testing.assert_allclose(runs[runs["run"] == 3]["Y"], states.ravel())


def test_a_run_that_stops_early_is_named_and_can_be_mended():
    X = reference().X
    model = ps.Model(lambda x: one_table(x).iloc[: 3 if (x == X[7]).all() else 4], vectorized=False)
    with pytest.raises(ps.ResponseError, match="NaN, NA or infinite in 1 of 256 rows: 7") as caught:
        ps.shapleyEffects(model, LAW, **OPTIONS)
    study = caught.value.study
    assert np.isnan(study.y).sum() == 2
    study.y[7] = reference().y[7]
    pd.testing.assert_frame_equal(study.tell().Shapley, reference().Shapley)


def test_a_heated_plate_has_the_effects_of_its_two_sources():
    """Laplace's equation with a sine of random height along each of two edges."""
    x, y = np.meshgrid(*[np.linspace(0, 1, 12)] * 2, indexing="ij")
    modes = np.array(
        [np.sin(np.pi * x) * np.sinh(np.pi * y), np.sin(np.pi * y) * np.sinh(np.pi * x)]
    )
    modes = modes.round(12)
    study = ps.shapleyEffects(lambda X: np.tensordot(X, modes, 1), LAW, 2000, rng=0)
    assert study.Shapley.index.names == ["dim_0", "dim_1", "input"]
    shares = study.to_xarray()["Shapley"].sel(input="a", column="original")
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(shares, modes[0] ** 2 / np.sum(modes**2, axis=0), atol=0.005)
    assert [ax.get_title() for ax in study.plot().figure.axes[:1]] == ["Standard deviation"]


CIRCUIT = """a capacitor that charges
V1 in 0 {{supply}}
R1 in out 1000
C1 out 0 1e-6 ic={{start}}
.options interp
.tran 5e-5 3e-3 0 1e-5 uic
.print tran v(out) i(V1)
.end
"""


@pytest.mark.thorough
def test_a_transient_of_ngspice_forgets_its_start():
    need_ngspice()
    program = ps.Command(["ngspice", "-b", "rc.cir"], templates={"rc.cir": CIRCUIT})
    law = ps.Inputs({"supply": stats.norm(5, 0.1), "start": stats.norm(1, 0.1)})
    study = ps.shapleyGP(program, law, budget=20, rng=0)
    shares = study.Shapley["original"].xs("start", level="input")["v(out)"]
    left = np.exp(-shares.index.to_numpy() / 1e-3)
    assert len(shares) == 60
    assert shares.to_numpy() == pytest.approx(left**2 / (left**2 + (1 - left) ** 2), abs=0.02)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(), st.text(), st.text(min_size=1) | st.integers(-(10**9), 10**9))
def test_any_variable_axis_and_label_come_back_from_a_name(variable, axis, label):
    (name,) = cell_names(variable, [f"{axis}?"], [np.array([label], object)])
    assert cell_of(name) == (variable, {f"{axis}?": label})
