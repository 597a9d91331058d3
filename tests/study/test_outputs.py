"""Outputs as simulators give them, and new outputs from the same runs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import pyshapley as ps
from tests.support import Counted, assert_agrees

NORMAL, UNIT = stats.norm(), stats.uniform()
LAW = ps.Inputs(dict.fromkeys("abc", UNIT))
GRID = np.linspace(0, 2, 41)


def voltage(x, times):
    """At the time t, the effects are (1, t^2, 0) / (1 + t^2)."""
    return x[0] + x[1] * times + np.cos(2 * times)


def discharge(form):
    """It ends at the time 1 + c, which is thus all c's."""

    def model(x):
        end = 1 + x[2]
        if form == "own times":
            times = end * np.linspace(0, 1, 25 + int(10 * x[0])) ** 1.3
            return pd.DataFrame({"time": times, "V": voltage(x, times)})
        table = pd.DataFrame({"time": GRID, "V": voltage(x, GRID)})
        if form == "padded times":
            return table.where(table["time"] <= end, axis=0)
        if form == "padded":
            return table.assign(V=table["V"].where(table["time"] <= end))
        if form == "series":
            return {"V": table[table["time"] <= end].set_index("time")["V"]}
        return table[table["time"] <= end].iloc[1:]

    return model


def assert_is_discharge(study):
    frame = study.to_frame().query("index == 'Shapley'")
    curve = frame.query("output == 'V' and input == 'a'")
    assert 0.9 < curve["time"].max() <= 1.05 and np.isfinite(study.y).all()
    truth = 1 / (1 + curve["time"] ** 2)
    assert (curve["original"] - truth).abs().max() < 0.005
    assert truth.between(curve["min. c.i."] - 1e-4, curve["max. c.i."] + 1e-4).mean() > 0.9
    end = frame.query("output == 'last time of V'")["original"]
    assert end.to_numpy() == pytest.approx([0, 0, 1], abs=0.01)
    assert "which all reach" in str(study) and not len(study.failed)


@pytest.mark.parametrize("form", ["own times", "cut", "padded", "padded times", "series"])
def test_a_curve_that_ends_is_studied_where_all_runs_reach(form):
    study = ps.shapleyEffects(ps.Model(discharge(form), vectorized=False), LAW, 100, rng=0)
    assert_is_discharge(study)
    assert ("interpolated" in str(study)) == (form == "own times")


@pytest.mark.parametrize("road", ["list", "vectorised", "file", "data"])
def test_own_times_come_by_every_road(road, tmp_path):
    model, study = discharge("own times"), ps.shapleyEffects(None, LAW, 100, rng=0)
    runs = [model(x) for x in study.X]
    if road == "list":
        study.tell(runs)
    elif road == "vectorised":
        study = ps.shapleyEffects(lambda X: [model(x) for x in X], LAW, 100, rng=0)
    elif road == "data":
        study = ps.shapleyData(study.X, runs, distribution=LAW)
    else:
        table = pd.concat(dict(enumerate(runs)), names=["run", None]).reset_index(level=0)
        table.sample(frac=1, random_state=0).to_csv(tmp_path / "y.csv", index=False)
        study.tell(tmp_path / "y.csv")
    assert_is_discharge(study)
    assert "error of interpolating" in study.interval


@pytest.mark.parametrize("form", ["own times", "padded"])
@pytest.mark.thorough
def test_curves_that_end_can_be_resumed_saved_and_extended(form, tmp_path):
    def model():
        return ps.Model(discharge(form), vectorized=False, checkpoint=tmp_path / "runs")

    first, again = ps.shapleyEffects(model(), LAW, 40, rng=0), model()
    study = ps.shapleyEffects(again, LAW, 40, rng=0)
    assert again.reused == 40 and study.outputs == first.outputs
    study.save(tmp_path / "study")
    study = ps.load(tmp_path / "study").extend(100, model=model(), distribution=LAW)
    X = study.ask(10)
    assert_is_discharge(study.update(X, [discharge(form)(x) for x in X]))
    assert_is_discharge(study.select("V", "last time of V").extend(130, model=model()))


def test_a_padded_matrix_is_a_curve_too():
    def model(X):
        return np.where(1 + X[:, [2]] >= GRID, voltage(X.T[..., None], GRID), np.nan)

    study = ps.shapleyEffects(model, LAW, 100, rng=0).extend(150)
    assert study.outputs[-2:] == ["Y21", "last position"]
    assert_agrees(study.select("Y21"), {"Shapley": [0.5, 0.5, 0]}, 1e-4)


def test_an_adaptive_solver_gives_the_effects_of_a_fixed_grid():
    def model(x, times=None):
        rates = lambda _, s: [s[1], -(1 + x[0]) * s[0] - x[1] * s[1] / 3]  # noqa: E731
        return solve_ivp(rates, (0, 5), [1 + x[2] / 3, 0], t_eval=times)

    own = ps.shapleyEffects(ps.Model(model, vectorized=False), LAW, 100, rng=0)
    times = own.Shapley.index.unique("time").to_numpy(float)
    fixed = ps.shapleyEffects(ps.Model(model, vectorized=False), LAW, 100, rng=0, times=times)
    truth, found = fixed.Shapley["original"].dropna(), own.Shapley.dropna()
    assert truth.between(found["min. c.i."], found["max. c.i."]).mean() > 0.97
    assert (own.by_output["Shapley"] - fixed.by_output["Shapley"])["original"].abs().max() < 0.01


def test_a_fixed_start_does_not_keep_tol_waiting():
    def model(x):
        return pd.DataFrame({"time": GRID, "V": (x[0] + x[1]) * GRID})

    assert len(ps.shapleyEffects(ps.Model(model, vectorized=False), LAW, tol=0.01, rng=0).X) < 300


@given(st.lists(st.integers(8, 30), min_size=12, max_size=12, unique=True), st.floats(1e-6, 1e6))
def test_a_cubic_comes_through_any_times_exactly(counts, unit):
    times = [unit * np.linspace(0, 1, count) ** 2 for count in counts]
    runs = [pd.DataFrame({"t": t, "y": (t / unit) ** 3 + j}) for j, t in enumerate(times)]
    model = ps.Model(lambda x: runs[int(x[0])], vectorized=False)
    y = model(np.arange(12.0)[:, None])
    assert np.ptp(y - np.arange(12)[:, None], axis=0).max() < 1e-6


def field(x):
    values = x[0] + np.outer(np.arange(8), np.ones(9)) * x[1] / 4
    values[2:5, :3] = np.nan
    return values


@pytest.mark.parametrize("call", [ps.shapleyEffects, ps.shapleyGP])
@pytest.mark.thorough
def test_land_is_absent_and_no_failure(call, tmp_path):
    counted = Counted(lambda X: np.array([field(x) for x in X]))
    for _ in range(2):
        model = ps.Model(counted, retries=2, checkpoint=tmp_path, reuse="trust")
        study = call(model, LAW, budget=40, rng=0)
    assert counted.runs == 40 and not len(study.failed) and not study.doubts
    effects = study.to_xarray()["Shapley"].sel(column="original", input="a")
    assert np.isnan(effects[3, 1]) and effects[4, 5] == pytest.approx(0.5, abs=0.002)
    study.extend(50, model=ps.Model(field, vectorized=False)).plot()
    assert_agrees(
        study.derive(lambda y: np.nanmax(y, axis=(1, 2))), {"Shapley": [16 / 65, 49 / 65, 0]}, 1e-3
    )


@pytest.mark.thorough
def test_land_is_absent_in_a_table_and_in_a_mirror():
    X = LAW.sample(200, rng=0)
    assert not ps.shapleyData(X, np.array([field(x) for x in X]), rng=0).dropped
    study = ps.sobolrt(ps.Model(field, vectorized=False), LAW, 64, rng=0)
    assert study.S_full["original"].isna().sum() == 9 * 3


@pytest.mark.filterwarnings("ignore:Failures fill a region")
@pytest.mark.thorough
def test_a_run_that_lacks_one_output_keeps_the_others(tmp_path):
    def model(X):
        return {"a": X[:, 0] + 3 * (X[:, 1] > 0.9), "b": np.where(X[:, 1] > 0.9, np.nan, X[:, 2])}

    counted = Counted(model)
    with pytest.raises(ps.ResponseError):
        ps.shapleyEffects(ps.Model(counted, checkpoint=tmp_path), LAW, 300, rng=0)
    chosen = ps.Model(counted, checkpoint=tmp_path, outputs="a", reuse="trust")
    alone = ps.shapleyEffects(chosen, LAW, 300, rng=0)
    assert counted.runs == 300
    both = ps.shapleyEffects(ps.Model(model, missing="impute"), LAW, 300, rng=0)
    np.testing.assert_allclose(both.Shapley.loc["a"], alone.Shapley, atol=2e-3)
    assert not both.errors.loc[("Shapley", "a"), "failed runs"].any()
    assert not len(both.select("a").failed) and not len(both.derive(lambda y: y["a"] > 1).failed)
    assert len(both.derive(lambda y: y["b"] > 0.5).failed) == len(both.failed) > 0


@pytest.mark.parametrize("times", [1.7e9 + np.arange(12) / 1000, np.arange(12) / 4])
def test_a_dataset_with_bounds_and_odd_names(times, tmp_path):
    def model(x):
        bounds = (("t/s", "side"), np.c_[times, times + 1])
        axis = xr.Variable("t/s", times, {"bounds": "edges"})
        return xr.Dataset(
            {"h": ("t/s", x[0] + x[1] * np.arange(12)), "edges": bounds}, {"t/s": axis}
        )

    study = ps.shapleyEffects(ps.Model(model, vectorized=False), LAW, 30, rng=0)
    study.to_xarray().to_netcdf(tmp_path / "indices.nc", engine="scipy")
    assert len(study.outputs) == 12 and not study.doubts
    np.testing.assert_allclose(study.to_xarray()["t_s"], times, 0, 1e-6)


def two_outputs(X):
    return {"growth": np.exp(X[:, 0] + 2 * X[:, 1]), "scale": np.exp(X[:, 1])}


@pytest.mark.parametrize(
    "make",
    [
        lambda: ps.shapleyEffects(two_outputs, LAW, 100, rng=0),
        lambda: ps.shapleyGP(two_outputs, LAW, budget=40, rng=0),
        lambda: ps.shapleyEffects(two_outputs, LAW, 100, rng=0).what_if(LAW),
        lambda: ps.shapleyData(X := LAW.sample(600, rng=0), two_outputs(X), rng=0),
        lambda: ps.shapleyPermEx(two_outputs, distribution=LAW, Nv=3000, No=1000, rng=0),
    ],
)
def test_any_study_gives_new_outputs_and_stays_as_it_is(make, tmp_path):
    study = make()
    before = str(study)
    assert_agrees(study.select("growth").derive(np.log), {"Shapley": [0.2, 0.8, 0]}, 0.002)
    ratio = study.derive(lambda y: np.log(y["growth"] / y["scale"]))
    ratio.save(tmp_path / "study")
    assert_agrees(ps.load(tmp_path / "study"), {"Shapley": [0.5, 0.5, 0]}, 0.002)
    assert str(study) == before
    with pytest.raises(ValueError, match="no output 'size'; it has 'growth', 'scale'"):
        study.select("size")


def test_a_selection_survives_load_and_takes_the_whole_model(tmp_path):
    ps.shapleyEffects(two_outputs, LAW, 40, rng=0).select("scale").save(tmp_path / "study")
    study = ps.load(tmp_path / "study").extend(60, model=two_outputs, distribution=LAW)
    np.testing.assert_allclose(study.y, np.exp(study.X[:, 1]))
    assert study.fixing(model=two_outputs)["fixable"].sum() == 2


def test_a_function_of_a_curve_knows_its_axis():
    study = ps.shapleyEffects(ps.Model(discharge("cut"), vectorized=False), LAW, 60, rng=0)
    doubled = study.derive(lambda y: {"W": 2 * y["V"], "peak": (y["V"] * y["time"]).max(axis=1)})
    np.testing.assert_allclose(doubled.Shapley.loc["W"], study.Shapley.loc["V"], atol=1e-3)
    assert doubled.Shapley.index.names == ["output", "time", "input"]


def test_ranks_cannot_take_new_runs():
    study = ps.shapleyEffects(lambda X: X.sum(axis=1), LAW, 40, rng=0).derive(stats.rankdata)
    X = study.ask(5)
    for more in (lambda: study.update(X, X.sum(axis=1)), lambda: study.extend(60)):
        with pytest.raises(ValueError, match="compares the runs with each other"):
            more()
    assert len(study.X) == 40


def test_many_inputs_print_the_largest_first_on_one_screen():
    slopes = 0.8 ** np.arange(31)[::-1]
    lines = str(ps.shapleyEffects(lambda X: X @ slopes, [NORMAL] * 31, 200, rng=0)).splitlines()
    start = next(i for i, line in enumerate(lines) if line.startswith("X31 "))
    assert len(lines) < 30 and lines[start + 1].startswith("X30 ")
    assert lines[start + 12].split()[:3] == ["the", "other", "19"]
    assert float(lines[start + 12].split()[-1]) == pytest.approx(0.64**12, abs=1e-3)


def test_each_output_has_a_panel_and_long_names_are_wrapped():
    names = ["negative electrode thickness in metres", *"bcdefghijkl"]
    law = ps.Inputs(dict.fromkeys(names, NORMAL))
    study = ps.shapleyEffects(lambda X: dict(zip("wxyz", X.T)), law, 60, rng=0)
    panels = study.plot().figure.axes
    assert [panel.get_title() for panel in panels] == list("wxyz")
    labels = [label.get_text() for label in panels[0].get_xticklabels()]
    assert labels == ["negative electrode\nthickness in\nmetres", *names[1:]]


def test_the_density_under_a_curve_has_no_notch():
    corr = 0.5 ** np.abs(np.subtract.outer(range(31), range(31)))
    study = ps.shapleyEffects(
        lambda X: X[:, :12].sum(1), ps.Inputs([NORMAL] * 31, corr), 100, rng=0
    )
    for panel in study.plot("curves").figure.axes:
        heights = np.array([bar.get_height() for bar in panel.patches])
        assert heights[10:14].min() > 0.92 * heights.max()
