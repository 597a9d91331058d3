"""A real simulator: ngspice on a series RLC circuit, whose overshoot has a closed form."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy import stats

import pyshapley as ps
from tests.models.programs import POSIX_ONLY, alive, wait_for
from tests.support import ROOT, need_ngspice

pytestmark = POSIX_ONLY
NETLIST = """Step response of a series RLC circuit
V1 in 0 PWL(0 0 1n 1)
R1 in mid {{R}}
L1 mid out {{L}}
C1 out 0 {{C}}
.tran 0.5u 250u
.meas tran peak MAX v(out)
.meas tran overshoot PARAM='peak - 1'
.end
"""
LAW = {"R": stats.uniform(15, 10), "L": stats.uniform(8e-4, 4e-4), "C": stats.uniform(7e-7, 6e-7)}


@pytest.fixture(autouse=True)
def with_ngspice():
    need_ngspice()


def overshoot(X):
    R, L, C = X.T
    damping = R / 2 * np.sqrt(C / L)
    return np.exp(-np.pi * damping / np.sqrt(1 - damping**2))


def circuit(netlist=NETLIST, **options):
    return ps.Command(["ngspice", "-b", "rlc.cir"], templates={"rlc.cir": netlist}, **options)


def run_study(folder, checkpoint=None):
    program = circuit(outputs="overshoot", workdir=f"{folder}/work", keep="all")
    model = ps.Model(program, checkpoint=checkpoint, timeout=60)
    return ps.shapleyEffects(model, LAW, 192, rng=0), model


@pytest.mark.thorough
@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_a_study_of_ngspice_is_killed_and_resumes(has_checkpoint, tmp_path, cache):
    given = str(cache / "given") if has_checkpoint else None
    code = f"from {__name__} import *; ps.files._checkpoint.LONG_STUDY = 0.1; "
    code += f"run_study({str(tmp_path)!r}, {given!r})"
    first = psutil.Popen([sys.executable, "-c", code], cwd=ROOT, stderr=subprocess.DEVNULL)
    wait_for(lambda: len(list(cache.glob("*/batch-*"))) >= 60)
    family = first.children(recursive=True)
    first.kill()
    first.wait()
    wait_for(lambda: not alive(family))

    study, model = run_study(tmp_path, *cache.iterdir())
    assert 60 <= model.reused < len(study.X)
    assert len(list(tmp_path.glob("work/run-*"))) <= len(study.X) + 1 + 2  # in flight, and repeats
    assert study.to_frame().equals(run_study(tmp_path)[0].to_frame())
    np.testing.assert_allclose(study.y, overshoot(study.X), atol=2e-4)
    exact = ps.shapleyEffects(overshoot, LAW, 192, rng=0)
    np.testing.assert_allclose(study.Shapley["original"], exact.Shapley["original"], atol=1e-3)
    assert study.doubts == []


def test_its_lines_on_time_and_memory_are_pointed_out():
    X = ps.Inputs(LAW).sample(2, rng=0)
    with pytest.warns(UserWarning, match="time or memory.*`outputs=`.*'overshoot'"):
        ps.Model(circuit())(dict(zip(LAW, X.T)))


def test_a_measure_that_it_cannot_make_is_a_failed_run():
    netlist = NETLIST.replace(".end", ".meas tran rise WHEN v(out)=1.3\n.end")
    model = ps.Model(circuit(netlist, keep="none"), outputs="rise", missing="impute")
    y = model({"R": [10, 40], "L": [1e-3] * 2, "C": [1e-6] * 2})
    assert 0 < y[0] < 1e-4 and np.isnan(y[1])
    assert "gave no 'rise'" in model.failures[1] and "out of interval" in model.failures[1]
