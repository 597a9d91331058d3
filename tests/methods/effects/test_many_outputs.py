import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.surrogates import _selection
from tests.support import Z_SCRAMBLED, assert_agrees

LAW, TIMES = [stats.norm()] * 3, np.linspace(0.5, 100, 200)


def slopes(times):
    return np.array([np.cos(times / 10), np.sin(times / 10), times / 100])


def shares(variances):
    return variances / variances.sum(axis=0)


@pytest.fixture(scope="module")
def series():
    return ps.shapleyEffects(
        lambda X: pd.DataFrame(X @ slopes(TIMES), columns=TIMES), LAW, 2000, rng=0
    )


def test_every_output_of_a_series_is_corrected(series):
    assert_agrees(series, {"Shapley": shares(slopes(TIMES) ** 2).T.ravel()}, 1e-6, widest=0.002)
    table, truth = series.aggregated["SobolT"], shares(np.sum(slopes(TIMES) ** 2, axis=1))
    assert (
        np.abs(table["original"] - truth) < np.minimum(Z_SCRAMBLED * table["std. error"], 0.002)
    ).all()


def test_many_outputs_share_a_few_searches_and_bounded_memory(monkeypatch):
    searches, search = [], _selection.growing_polynomials
    monkeypatch.setattr(
        _selection, "growing_polynomials", lambda *given: searches.append(1) or search(*given)
    )
    study = ps.shapleyEffects(None, LAW, 2000, rng=0)
    y = study.X @ slopes(np.linspace(0.5, 100, 2000))
    tracemalloc.start()
    study.tell(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < len(searches) <= 15  # three for each fold
    assert peak < 400e6


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_two_thousand_outputs_of_a_large_design_fit_in_four_gigabytes():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
import numpy as np, pyshapley as ps
slopes = np.random.default_rng(0).random((10, 2000))
law = ps.Inputs.gaussian([0] * 10, np.eye(10))
study = ps.shapleyEffects(lambda X: X @ slopes, law, 30_000, rng=0)
truth = (slopes**2 / np.sum(slopes**2, axis=0)).T.ravel()
print(np.abs(study.Shapley["original"] - truth).max())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 0.05


def test_a_series_prints_as_a_summary(series):
    text, effects = str(series), series.Shapley["original"].xs("X3", level="input")
    assert len(text.splitlines()) < 40
    assert "all outputs weighted by their variances" in text
    lowest, median, highest = text.split("over the 200 outputs:")[1].split("X3")[1].split()[:3]
    expected = [effects.min(), effects.median(), effects.max()]
    np.testing.assert_allclose(np.float64([lowest, median, highest]), expected, atol=5e-5)


def test_a_series_is_drawn_against_its_times_with_bands(series):
    ax = series.plot(table="SobolT")
    drawn = {tuple(line.get_ydata()) for line in ax.lines}
    assert drawn == {
        tuple(effects) for _, effects in series.SobolT["original"].groupby(level="input")
    }
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), TIMES)
    assert len(ax.collections) == 3
    assert len(series.plot(output=5).get_xticks()) == 3


def test_outputs_that_are_not_numbers_are_labelled():
    study = ps.sobolrt(lambda X: X @ slopes(TIMES[:12]), LAW, 100, rng=0)
    labels = [label.get_text() for label in study.plot().get_xticklabels()]
    assert (labels[0], labels[-1]) == ("Y1", "Y12")


def test_outputs_are_aggregated_by_variance():
    law = [stats.norm()] * 2
    study = ps.shapleyEffects(lambda X: X * [1, 3], law, 2000, rng=0)
    weighted = study.Shapley["original"].unstack().T @ study.V / study.V.sum()
    np.testing.assert_allclose(study.aggregated["Shapley"]["original"], weighted)
    table = study.aggregated["Shapley"]
    assert (
        np.abs(table["original"] - [0.1, 0.9]) < np.minimum(Z_SCRAMBLED * table["std. error"], 0.02)
    ).all()
