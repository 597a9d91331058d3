"""Each missing piece gets one message, with the command that mends it."""

import os
import subprocess
import sys

import pytest

from pyshapley import rcheck
from pyshapley.rcheck import _session
from tests.support import need_r

COMPARE = """
import pyshapley as ps
try:
    ps.rcheck.compare(ps.sobolrt(lambda X: X[:, 0], ps.testmodels.linear().inputs, 10))
except ps.rcheck.RUnavailable as error:
    print(error)
"""


def message(prelude="", **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "R_HOME"}
    command = [sys.executable, "-c", prelude + COMPARE]
    return subprocess.run(
        command, env=inherited | environment, capture_output=True, text=True
    ).stdout


@pytest.mark.skipif(os.name == "nt", reason="on Windows, rpy2 finds R in the registry")
def test_no_r():
    assert "apt-get install r-base" in message(PATH="")


def test_no_rpy2(tmp_path):
    found = message("import sys; sys.modules['rpy2'] = None", R_HOME=str(tmp_path))
    assert "rpy2 is not installed" in found
    assert "-m pip install" in found


def test_an_rpy2_whose_import_fails_with_an_error_of_its_own(tmp_path):
    (tmp_path / "rpy2.py").write_text("raise Exception('symbol R_getVar not found')")
    found = message(R_HOME=str(tmp_path), PYTHONPATH=str(tmp_path))
    assert "too new" in found
    assert "rpy2>=3.5.17,<3.6" in found


def test_no_r_package():
    need_r()
    with pytest.raises(rcheck.RUnavailable, match=r'install.packages\("absent"\)'):
        _session.require("absent")
