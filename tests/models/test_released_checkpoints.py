"""Checkpoints that earlier releases wrote resume, with no more than two runs repeated."""

import shutil

import numpy as np
import pytest

import pyshapley as ps
from tests.models import released_calls as released
from tests.support import DATA, ROOT, run_with_kernels

SAMPLES = DATA / "checkpoints"
MAIN_CALLS = ["822ad11/effects", "822ad11/kriging"] + [
    pytest.param(f"822ad11/{name}", marks=pytest.mark.thorough)
    for name in ("effects-tol", "kriging-tol", "target-kriging")
]


def model_on(sample, tmp_path):
    shutil.copytree(SAMPLES / sample, tmp_path / "runs")
    released.RUNS.clear()
    return ps.Model(released.response, checkpoint=tmp_path / "runs")


LATER = [f"version-{version}/{call}" for version in "56" for call in ("effects", "unseeded")]


@pytest.mark.parametrize("sample", [*MAIN_CALLS, *LATER, "version-6/target"])
@pytest.mark.full
def test_each_main_call_resumes(sample, tmp_path):
    model = model_on(sample, tmp_path)
    study = released.CALLS[sample.partition("/")[2]](model)
    assert released.RUNS == [2]
    assert model.reused == len(study.X)


@pytest.mark.thorough
def test_an_event_resumes_from_822ad11_with_the_arithmetic_that_began_it(tmp_path):
    """Its later runs follow a surrogate, whose fit magnifies the round-off of BLAS's kernels."""
    shutil.copytree(SAMPLES / "822ad11" / "target", tmp_path / "runs")
    resume = (
        "import sys, warnings, released_calls as r\n"
        "warnings.simplefilter('error')\n"
        "model = r.ps.Model(r.response, checkpoint=sys.argv[1])\n"
        "study = r.CALLS['target'](model)\n"
        "print(sum(r.RUNS), len(study.X) - model.reused)"
    )
    here = [ROOT / "tests" / "models"]
    printed = run_with_kernels("Haswell", resume, tmp_path / "runs", imports_from=here)
    assert printed.split() == ["2", "0"]


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*kept but not used")
def test_an_event_keeps_the_runs_of_its_search_on_any_processor(tmp_path):
    model = model_on("822ad11/target", tmp_path)
    released.CALLS["target"](model)
    assert model.reused >= 420  # the search takes 35% of the budget


def test_the_runs_of_a_table_resume_from_822ad11(tmp_path):
    model = model_on("822ad11/data", tmp_path)
    y = model(X := released.table_points())
    assert released.RUNS == [2] and model.reused == 200
    np.testing.assert_allclose(y, released.response(X))


def test_given_points_that_the_first_release_drew_are_found(tmp_path):
    released.CALLS["gamma"](model_on("755c599/gamma", tmp_path))
    assert released.RUNS == [2]


def test_a_copula_that_the_first_release_inverted_roughly_resumes_and_extends(tmp_path):
    released.CALLS["galambos"](model_on("755c599/galambos", tmp_path))
    assert released.RUNS == [2]
    study = ps.load(SAMPLES / "755c599" / "galambos.psz")
    with pytest.raises(ValueError, match="not the law"):
        study.extend(300, distribution=released.galambos(1.51))
    assert len(study.extend(320, distribution=released.galambos()).X) == 320


@pytest.mark.filterwarnings("ignore:.*fitted law")
@pytest.mark.thorough
def test_a_law_from_data_is_told_how_to_resume_and_extend(tmp_path):
    model, study = model_on("755c599/skewed", tmp_path), ps.load(SAMPLES / "755c599" / "skewed.psz")
    today, then = released.skewed(rng=0), released.skewed(copula="gaussian")
    with pytest.raises(UserWarning, match='kept but not used.*`copula="gaussian"`'):
        released.small_study(model, today)
    with pytest.raises(ValueError, match='`copula="gaussian"`'):
        study.extend(600, distribution=today)
    released.small_study(model, then)
    assert released.RUNS == [2]
    assert len(study.extend(600, distribution=then).X) > 256


@pytest.mark.parametrize("name", released.MODELS)
def test_what_822ad11_did_not_record_shows_in_the_repeats(name, tmp_path):
    shutil.copytree(SAMPLES / "822ad11" / name, tmp_path / "runs")
    model = released.MODELS[name](checkpoint=tmp_path / "runs")
    with pytest.raises(ps.ResponseError, match="has changed"):
        model(released.POINTS.set_axis(["b", "a"], axis=1))
    assert (model(released.POINTS).tolist(), model.reused) == ([12, 34], 2)


def test_a_checkpoint_of_version_2_resumes(tmp_path):
    shutil.copytree(DATA / "version-2" / "checkpoint", tmp_path / "runs")
    model = ps.Model(lambda X: X @ [1, 3], checkpoint=tmp_path / "runs")
    points = np.random.default_rng(0).random((6, 2)).round(2)
    np.testing.assert_allclose(model(points), points @ [1, 3])
    assert model.reused == 6


def test_an_old_folder_of_two_arguments_gives_each_its_own_runs(tmp_path):
    shutil.copytree(SAMPLES / "version-5" / "two-slopes", folder := tmp_path / "runs")
    for k in (0, 1):
        y, reused = released.with_slope(folder, k)
        assert (y[7], y[27], reused) == (7 + k, 27 + k, 40)
    with pytest.raises(ps.ResponseError, match="has changed"):
        released.with_slope(folder, 2)
    with pytest.raises(ps.ResponseError, match="from several models"):
        ps.Model(lambda X: X[:, 0], checkpoint=folder, reuse="trust")(np.arange(40.0)[:, None])


def test_an_old_folder_that_was_added_to_is_still_checked_by_two_runs(tmp_path):
    model = model_on("822ad11/data", tmp_path)
    X = np.r_[released.table_points(), np.eye(3)]
    model(X)
    released.RUNS.clear()
    model(X)
    assert (sum(released.RUNS), model.reused) == (2, 203)


def test_an_outage_that_822ad11_remembered_is_tried_again(tmp_path):
    shutil.copytree(SAMPLES / "822ad11" / "outage", tmp_path / "runs")
    assert released.licensed(tmp_path / "runs").tolist() == list(range(40))


@pytest.mark.parametrize("name", released.MODELS)
def test_a_checkpoint_of_version_5_resumes_in_another_order(name, tmp_path):
    shutil.copytree(SAMPLES / "version-5" / name, tmp_path / "runs")
    model = released.MODELS[name](checkpoint=tmp_path / "runs")
    assert model(released.POINTS[["b", "a"]]).tolist() == [12, 34]
    assert model.reused == 2
