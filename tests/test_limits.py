"""What cannot fit is refused with its limit, before it is allocated and before any run."""

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import ROOT

TOO_LARGE = [
    "ps.shapleyEffects(model, law, 1e9)",
    "ps.shapleyEffects(model, law, 1e30, control=True)",
    "ps.shapleyPermEx(model, distribution=law, Nv=4.9e7, No=1)",
    "ps.shapleyPermEx(model, distribution=[stats.norm()] * 12, Nv=10, No=1)",
    "ps.shapleyPermEx(model, distribution=[stats.norm()] * 14, Nv=10, No=1, max_runs=1e20)",
    "ps.shapleyPermRand(model, distribution=law, Nv=10, m=1e9)",
    "ps.shapleyPermRand(model, distribution=law, Nv=10, m=100, nboot=1e10)",
    "ps.sobolrt(model, law, 1e9)",
    "ps.soboljansen(model, *rng.random((2, 1000, 2000)))",
    "ps.lhs(law, 1e10)",
    "law.sample(1e10)",
    "ps.km(rng.random((30_000, 3)), rng.random(30_000))",
    "ps.km(rng.random((15_000, 3)), rng.random(15_000))",
    "fit.predict(rng.random((50_000, 3)), return_cov=True)",
    "fit.simulate(rng.random((50_000, 3)), 1e6)",
    "ps.shapleyGP(fit, law, 1e6, 100, nsim=10_000, nboot=10)",
    "ps.sobolrtGP(fit, law, 10, nsim=1e5, nboot=1e5)",
    "ps.shapleyLinearGaussian(np.ones(26), np.eye(26) + 1)",
    "ps.shapleyLinearGaussian(np.ones(32), np.eye(32) + 1, max_block=32)",
    "ps.shapleysobol_knn(model, rng.random((50, 16)))",
    "ps.shapleysobol_knn(model, rng.random((50, 30)), max_subsets=2**30)",
    "ps.shapleysobol_knn(model, rng.random((50, 30)), n_perm=1e9)",
    "ps.shapleysobol_knn(model, {'site': [f's{i // 2}' for i in range(60_000)]})",
    "ps.load('header.psz')",
    "ps.sobolrt(None, law, 5).tell('huge.csv')",
]
SCRIPT = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
import numpy as np, pyshapley as ps
from scipy import stats

rng, law, model = np.random.default_rng(0), ps.Inputs([stats.norm()] * 3), lambda X: 1 / 0
points = law.sample(20, 0)
fit, outcomes = ps.km(points, points.sum(axis=1), "linear"), {}
for call in json.load(sys.stdin):
    try:
        eval(call)
    except BaseException as error:
        outcomes[call] = f"{type(error).__name__}: {error}"
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(json.dumps([outcomes, int(peak) * 1024]))
"""


@pytest.fixture(scope="module")
def under_four_gigabytes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the memory cap is Linux's")
    folder, header = tmp_path_factory.mktemp("limits"), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    )
    with zipfile.ZipFile(folder / "header.psz", "w") as file:
        manifest = {"format": "pyshapley", "version": 1, "content": {"array": "0.npy"}}
        file.writestr("manifest.json", json.dumps(manifest))
        file.writestr("0.npy", header.getvalue())
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(10**9)  # sparse, so it takes no disk
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(
        command, input=json.dumps(TOO_LARGE), cwd=folder, capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout)


@pytest.mark.parametrize("call", TOO_LARGE)
def test_each_size_is_refused_at_its_limit(call, under_four_gigabytes):
    kind, message = under_four_gigabytes[0][call].split(": ", 1)
    assert kind in ("ValueError", "DamagedFile", "ResponseError"), message
    assert "limit" in message


def test_the_refusals_allocate_next_to_nothing(under_four_gigabytes):
    assert under_four_gigabytes[1] < 600e6


def test_a_huge_budget_is_only_a_cap_for_tol():
    case = ps.testmodels.linear()
    assert ps.shapleyEffects(case.model, case.inputs, 1e15, tol=0.05, rng=0).converged


@pytest.mark.filterwarnings("ignore:With this `budget`")
@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 12])
def test_the_smallest_budget_is_the_manuals(d):
    page = (ROOT / "vignettes" / "limits-and-formats.md").read_text("utf-8")
    assert "At least 10 runs, and d + 3" in page
    smallest, law = max(10, d + 3), [stats.norm()] * d
    assert len(ps.shapleyEffects(None, law, smallest, rng=0).X) == smallest
    with pytest.raises(ValueError, match=f"at least {smallest}"):
        ps.shapleyEffects(None, law, smallest - 1)
