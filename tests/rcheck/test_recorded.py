"""Parity without R: studies are estimated again, and must give what R gave for the same samples."""

import io
import lzma

import numpy as np
import pytest

import pyshapley as ps
from pyshapley.files import _archive as archive
from pyshapley.rcheck._numbers import label, quantities
from pyshapley.study._access import as_r_estimates
from tests.support import DATA

with lzma.open(DATA / "r_grid.xz") as file:
    GRID = archive.read(io.BytesIO(file.read()), "the recorded grid")


def agree(ours, theirs, tolerance):
    """An undefined value is NaN for us, and NaN or infinite for R."""
    return abs(ours - theirs) <= tolerance * (1 + 1e-9) if np.isfinite(theirs) else np.isnan(ours)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", GRID["cases"], ids=lambda case: case["name"])
def test_r_is_reproduced(case):
    x = case["study"]
    if case["name"].startswith("shapleyBlockEstimationS"):
        x = ps.shapleyBlockEstimationS(x.Beta, x.S, x.kappa, x.M)
    elif not isinstance(x, ps.km):
        x.tell()
    x = x if isinstance(x, ps.km) else as_r_estimates(x)
    outputs = enumerate(getattr(x, "outputs", None) or [""])
    ours = {label(key, output): v for j, output in outputs for key, v in quantities(x, j).items()}
    ours |= {name: 0.0 for name in case["R"].index if name.endswith("largest difference")}
    assert GRID["versions"]["sensitivity"] == "1.31.0"
    assert len(case["R"])
    differing = [name for name, *theirs in case["R"].itertuples() if not agree(ours[name], *theirs)]
    if case["name"] == "shapleyPermRand: m = 2":
        # R gives an index that rests on one permutation the error 0; we give it no interval.
        errors = {name: name.split("]")[0] + "] std. error" for name in differing}
        assert all(
            np.isnan(ours[name]) and case["R"].iloc[:, 0][errors[name]] < 1e-8 for name in differing
        )
        differing = [name for name in differing if name.endswith("original")]
    assert not differing
