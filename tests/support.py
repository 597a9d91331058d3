"""What several test files share."""

import functools
import gzip
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyshapley.rcheck import RUnavailable, _session

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# Standard errors allowed between an estimate and the truth: 7 false alarms in a million.
Z = 4.5
# The same for an error that is itself estimated, from 8 scramblings or more: 5 in 10,000.
Z_SCRAMBLED = 6.0
WIDEST = 0.05  # the most that a share may be off, whatever its standard error


def skip_or_fail(reason, in_debian=True):
    """PYSHAPLEY_REQUIRE_R=1 requires all of R; "debian" only the parts that Debian packages."""
    required = os.environ.get("PYSHAPLEY_REQUIRE_R")
    if required and (in_debian or required != "debian"):
        pytest.fail(reason)
    pytest.skip(reason)


def need_ngspice():
    """PYSHAPLEY_REQUIRE_NGSPICE=1 turns the skip into a failure."""
    if not shutil.which("ngspice"):
        is_required = os.environ.get("PYSHAPLEY_REQUIRE_NGSPICE")
        (pytest.fail if is_required else pytest.skip)("ngspice is not installed")


def need_r(*packages):
    try:
        _session.require(*packages)
    except RUnavailable as error:
        skip_or_fail(str(error), in_debian=set(packages) <= {"boot"})


def run_r(script, folder):
    """Run an R script that uses our package, in `folder`, and return what it printed."""
    if not shutil.which("Rscript") or not _has_r_package():
        skip_or_fail("the R package in r_bridge/ is not installed")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        ["Rscript", str(script)], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@functools.cache
def _has_r_package():
    probe = ["Rscript", "-e", "library(pyshapley)"]
    return not subprocess.run(probe, capture_output=True).returncode


def run_with_kernels(kernels, code, *arguments, imports_from=()):
    """Run Python `code` with the BLAS arithmetic of another processor, and return what it printed.

    OpenBLAS picks its kernels as it loads, so this takes a new process.
    """
    if platform.machine() != "x86_64":
        pytest.skip(f"OpenBLAS has {kernels}'s kernels on x86 only")
    path = os.pathsep.join(map(str, (ROOT, *imports_from)))
    environment = os.environ | {"OPENBLAS_CORETYPE": kernels, "PYTHONPATH": path}
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(command, env=environment, text=True)


def recorded(*functions):
    """Cases recorded from sensitivity 1.31.0 and DiceKriging 1.6.0; positions count from 1."""
    cases = json.loads(gzip.decompress((DATA / "r_reference.json.gz").read_bytes()))["cases"]
    return [case for case in cases if case["fun"] in functions]


def r_table(table):
    return pd.DataFrame(np.array(table["data"], float), table["index"], table["columns"])


def printed_body(study):
    """The printout from `Model runs:` on, without the closing line on the intervals."""
    lines = str(study).split("\n")
    start = next(i for i, line in enumerate(lines) if line.startswith("Model runs:"))
    return lines[start:-2]


def assert_agrees(study, truth, slack=1e-9, widest=WIDEST):
    """Every index that `truth` knows is within a few standard errors, and within `widest`.

    `slack` is the truth's own error.
    """
    tables = [name for name in truth if name in study]
    assert tables
    for name in tables:
        table, factor = study[name], Z_SCRAMBLED if "scramblings" in study.interval else Z
        gap = np.abs(table["original"].to_numpy() - np.asarray(truth[name]))
        allowed = np.minimum(factor * table["std. error"].to_numpy(), widest)
        assert (gap <= allowed + slack).all(), (name, gap, table)


def random_correlation(d, seed):
    factor = np.random.default_rng(seed).normal(size=(d, d + 2))
    return np.corrcoef(factor)


class Counted:
    """A model that counts its runs."""

    def __init__(self, model):
        self.model, self.runs = model, 0

    def __call__(self, X):
        self.runs += len(X)
        return self.model(X)
