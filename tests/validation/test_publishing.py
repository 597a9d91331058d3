"""Running some of the benchmarks leaves the manual true about the others."""

import runpy
import sys

import pytest

from validation import common
from validation.benchmarks import many_inputs_cost
from validation.benchmarks.__main__ import hardware

PAGE = """<!-- machine -->
Measured on {hardware}, Python 3.
<!-- /machine -->
<!-- many_inputs_cost -->
the former table
<!-- /many_inputs_cost -->
"""


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("is_elsewhere", [True, False])
def test_a_table_timed_elsewhere_names_its_own_hardware(is_elsewhere, tmp_path, monkeypatch):
    of_the_others = "64 cores (another processor)" if is_elsewhere else hardware()
    page = tmp_path / "vignettes" / "benchmarks.md"
    page.parent.mkdir()
    page.write_text(PAGE.format(hardware=of_the_others), "utf-8")
    monkeypatch.setattr(common, "ROOT", tmp_path)
    monkeypatch.setattr(common, "SHORTFALLS", [])
    monkeypatch.setattr(many_inputs_cost, "run", lambda: "the new table")
    monkeypatch.setattr(sys, "argv", ["benchmarks", "many_inputs_cost"])

    with pytest.raises(SystemExit, match="False"):
        runpy.run_module("validation.benchmarks", run_name="__main__")

    text = page.read_text("utf-8")
    assert f"Measured on {of_the_others}, Python 3.\n" in text
    assert "the new table" in text
    assert (f"taken on {hardware()}" in text) == is_elsewhere
