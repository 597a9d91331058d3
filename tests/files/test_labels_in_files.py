"""Labels go out in a design file, and come back in a table of responses."""

import csv

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps


def waiting(labels, name="k"):
    return ps.sobolrt(None, {"x": stats.norm(), name: ps.Categorical(labels)}, 20, rng=0)


def written(study, folder):
    study.write_design(folder / "design.csv")
    with open(folder / "design.csv", encoding="utf-8", newline="") as file:
        return pd.DataFrame(csv.DictReader(file))


def assert_told(study, path):
    np.testing.assert_allclose(study.tell(path).y, 2 * study.X["x"], atol=1e-12)


@pytest.mark.parametrize(
    "labels", [["-X", "+X"], [-1, 1], ["-1", "-2.5e-3"], ["-", "+/-"], ["-10 °C", "+5%"]], ids=str
)
def test_a_sign_reaches_the_simulator_as_it_was_typed(labels, tmp_path):
    table = written(study := waiting(labels, name="-dp"), tmp_path)
    assert table["-dp"].tolist() == study.X["-dp"].astype(str).tolist()
    table.assign(y=2 * study.X["x"]).to_csv(tmp_path / "y.csv", index=False)
    assert_told(study, tmp_path / "y.csv")


@pytest.mark.parametrize("formula", ["=1+1", "-1+1", "+SUM(A1)", "@SUM(A1)", "-2+3|' /C x'!A0"])
def test_a_formula_cannot_run_and_still_comes_back(formula, tmp_path):
    table = written(study := waiting([formula, "plain"]), tmp_path)
    assert set(table["k"]) == {f" {formula}", "plain"}
    table.assign(y=2 * study.X["x"]).to_csv(tmp_path / "y.csv", index=False)
    assert_told(study, tmp_path / "y.csv")


SAVED_AS = {
    "y.xlsx": lambda table, path: table.to_excel(path, index=False),
    "commas.csv": lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
    "points.csv": lambda table, path: table.to_csv(path, index=False),
}


@pytest.mark.parametrize("name", SAVED_AS)
@pytest.mark.parametrize(
    "labels", [[2.0, 3.5], [1, 2.5], ["01", "02"], [True, False], ["NA", "EU"]], ids=str
)
def test_labels_that_a_table_respells_come_back(labels, name, tmp_path):
    (study := waiting(labels)).write_design(tmp_path / "design.csv")
    table = pd.read_csv(tmp_path / "design.csv")
    SAVED_AS[name](table.assign(y=2 * table["x"]), tmp_path / name)
    assert_told(study, tmp_path / name)


def test_another_label_is_still_refused(tmp_path):
    table = written(study := waiting([2.0, 3.0]), tmp_path).assign(y=1.5)
    table.loc[3, "k"] = "2.5"
    table.to_csv(tmp_path / "y.csv", index=False)
    with pytest.raises(ps.ResponseError, match="'k' differs from the design in 1 rows"):
        study.tell(tmp_path / "y.csv")
