"""Checkpoints that earlier releases wrote resume with no run repeated."""

import shutil

import pytest

import pyshapley as ps
from tests.models import released_calls as released
from tests.support import DATA

SAMPLES = DATA / "checkpoints"
MAIN_CALLS = ["effects", "data", "kriging"] + [
    pytest.param(name, marks=pytest.mark.thorough)
    for name in ("effects-tol", "kriging-tol", "target", "target-kriging")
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
