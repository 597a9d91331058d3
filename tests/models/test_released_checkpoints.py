"""Checkpoints that earlier releases wrote resume with no run repeated."""

import shutil

import numpy as np
import pytest

import pyshapley as ps
from pyshapley.files import _archive as archive
from tests.models import released_calls as released
from tests.support import DATA, ROOT, run_with_kernels

SAMPLES = DATA / "checkpoints"
MAIN_CALLS = ["effects", "kriging"] + [
    pytest.param(name, marks=pytest.mark.thorough)
    for name in ("effects-tol", "kriging-tol", "target-kriging")
]


def model_on(sample, tmp_path):
    shutil.copytree(SAMPLES / sample, tmp_path / "runs")
    released.RUNS.clear()
    return ps.Model(released.response, checkpoint=tmp_path / "runs")


# Another version of Python cannot compare the model's code, and says so.
@pytest.mark.filterwarnings("ignore:.*are reused")
@pytest.mark.parametrize("call", MAIN_CALLS)
def test_each_main_call_resumes_from_822ad11(call, tmp_path):
    model = model_on(f"822ad11/{call}", tmp_path)
    study = released.CALLS[call](model)
    assert released.RUNS == []
    assert model.reused == len(study.X)


@pytest.mark.thorough
def test_an_event_resumes_from_822ad11_with_the_arithmetic_that_began_it(tmp_path):
    """Its later runs follow a surrogate, whose fit magnifies the round-off of BLAS's kernels."""
    shutil.copytree(SAMPLES / "822ad11" / "target", tmp_path / "runs")
    resume = (
        "import sys, warnings, released_calls as r\n"
        "warnings.simplefilter('error')\n"
        "warnings.filterwarnings('ignore', '.*are reused')\n"
        "model = r.ps.Model(r.response, checkpoint=sys.argv[1])\n"
        "study = r.CALLS['target'](model)\n"
        "print(sum(r.RUNS), len(study.X) - model.reused)"
    )
    here = [ROOT / "tests" / "models"]
    printed = run_with_kernels("Haswell", resume, tmp_path / "runs", imports_from=here)
    assert printed.split() == ["0", "0"]


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*(are reused|kept but not used)")
def test_an_event_keeps_the_runs_of_its_search_on_any_processor(tmp_path):
    model = model_on("822ad11/target", tmp_path)
    released.CALLS["target"](model)
    assert model.reused >= 420  # the search takes 35% of the budget


@pytest.mark.filterwarnings("ignore:.*are reused")
def test_the_runs_of_a_table_resume_from_822ad11(tmp_path):
    """Given points must agree to the last bit, which a new draw on this processor may not do."""
    model = model_on("822ad11/data", tmp_path)
    X = archive.load(next((tmp_path / "runs").glob("batch-*.psz")))["X"]
    np.testing.assert_allclose(released.table_points(), X, atol=1e-12, rtol=0)
    y = model(X)
    assert released.RUNS == [] and model.reused == 200
    np.testing.assert_allclose(y, released.response(X))


def test_given_points_that_the_first_release_drew_are_found(tmp_path):
    with pytest.warns(UserWarning, match="40 runs .* its code, which was not recorded"):
        released.CALLS["gamma"](model_on("755c599/gamma", tmp_path))
    assert released.RUNS == []


def test_a_copula_that_the_first_release_inverted_roughly_resumes_and_extends(tmp_path):
    with pytest.warns(UserWarning, match="256 runs .*the later digits of their inputs"):
        released.CALLS["galambos"](model_on("755c599/galambos", tmp_path))
    assert released.RUNS == []
    study = ps.load(SAMPLES / "755c599" / "galambos.psz")
    with pytest.raises(ValueError, match="not the law"):
        study.extend(300, distribution=released.galambos(1.51))
    assert len(study.extend(320, distribution=released.galambos()).X) == 320


@pytest.mark.filterwarnings("ignore:.*fitted law")
def test_a_law_from_data_is_told_how_to_resume_and_extend(tmp_path):
    model, study = model_on("755c599/skewed", tmp_path), ps.load(SAMPLES / "755c599" / "skewed.psz")
    today, then = released.skewed(rng=0), released.skewed(copula="gaussian")
    with pytest.raises(UserWarning, match='kept but not used.*`copula="gaussian"`'):
        released.small_study(model, today)
    with pytest.raises(ValueError, match='`copula="gaussian"`'):
        study.extend(600, distribution=today)
    with pytest.warns(UserWarning, match="are reused"):
        released.small_study(model, then)
    assert released.RUNS == []
    assert len(study.extend(600, distribution=then).X) > 256


@pytest.mark.parametrize("name", released.MODELS)
def test_what_822ad11_did_not_record_is_told(name, tmp_path):
    shutil.copytree(SAMPLES / "822ad11" / name, tmp_path / "runs")
    model = released.MODELS[name](checkpoint=tmp_path / "runs")
    with pytest.warns(UserWarning, match="the names or the order of its inputs"):
        assert model(released.POINTS).tolist() == [12, 34]
    assert model.reused == 2


@pytest.mark.filterwarnings("ignore:.*are reused")
def test_an_outage_that_822ad11_remembered_is_tried_again(tmp_path):
    shutil.copytree(SAMPLES / "822ad11" / "outage", tmp_path / "runs")
    assert released.licensed(tmp_path / "runs").tolist() == list(range(40))


@pytest.mark.filterwarnings("ignore:.*are reused.*(its code|the file)")
@pytest.mark.parametrize("name", released.MODELS)
def test_a_checkpoint_of_version_5_resumes_in_another_order(name, tmp_path):
    shutil.copytree(SAMPLES / "version-5" / name, tmp_path / "runs")
    model = released.MODELS[name](checkpoint=tmp_path / "runs")
    assert model(released.POINTS[["b", "a"]]).tolist() == [12, 34]
    assert model.reused == 2
