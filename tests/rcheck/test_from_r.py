"""Studies that `sensitivity` made, and what a report may call ok."""

import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from pyshapley import rcheck
from pyshapley.rcheck import _session as r
from tests.support import need_r

PRELUDE = """
set.seed(1)
G <- function(n = 150) data.frame(a = runif(n), b = runif(n), c = runif(n))
f <- function(X) X[, 1] + 2 * X[, 2] * X[, 3] - 1
Xall <- function(n) matrix(runif(3 * n), n)
Xset <- function(n, Sj, Sjc, xjc) matrix(runif(n * length(Sj)), n)
"""
CALLS = {
    "sobol2002(MODEL, G(), G())": "T",
    "sobol2007(MODEL, as.matrix(G()), as.matrix(G()))": "T",
    "soboljansen(MODEL, G(), G(), nboot = 60)": "S",
    "sobolmartinez(MODEL, G(), G())": "S",
    "sobolEff(MODEL, G(), G(), order = 0)": "S",
    "shapleyPermEx(MODEL, Xall, Xset, 3, 200, 20, 3, c('u', 'v', 'w'))": "Shapley",
    "shapleyPermRand(MODEL, Xall, Xset, 3, 200, 90)": "Shapley",
    "shapleysobol_knn(MODEL, G(), n.knn = 3)": "Shap",
    "shapleysobol_knn(MODEL, G(), U = list(c(1, 3), 2))": "Sobol",
}


def in_r(code):
    need_r("sensitivity", "gtools", "boot")
    return r.robjects().r(f"{PRELUDE}sensitivity::{code}")


def estimates(table):
    values = r.numbers(table)
    return values.reshape(len(values), -1)[:, 0]


@pytest.mark.parametrize("call", CALLS)
def test_rs_study_is_continued_and_checked(call, tmp_path):
    theirs, table = in_r(call.replace("MODEL", "f")), CALLS[call]
    r.function("saveRDS")(in_r(call.replace("MODEL", "NULL")), str(tmp_path / "waiting.rds"))
    continued = rcheck.from_r(tmp_path / "waiting.rds", rng=0)
    X = np.asarray(continued.X)
    continued.tell(X[:, 0] + 2 * X[:, 1] * X[:, 2] - 1)
    for study in (continued, rcheck.from_r(theirs, rng=0)):
        ours = np.asarray(study[table]).reshape(len(study[table]), -1)[:, 0]
        np.testing.assert_allclose(ours, estimates(r.field(theirs, table)), atol=1e-6)
    assert rcheck.compare(theirs).ok
    raised = r.function(f"function(x) {{ x${table}[1, 1] <- x${table}[1, 1] + 0.01; x }}")
    assert not rcheck.compare(raised(theirs)).ok


def test_rs_study_gets_calibrated_intervals():
    theirs = in_r("shapleyPermEx(f, Xall, Xset, 3, 200, 20)")
    calibrated, as_in_r = rcheck.from_r(theirs), rcheck.from_r(theirs, sound=False)
    assert calibrated.ci == "clt"
    assert (calibrated.Shapley["std. error"] != as_in_r.Shapley["std. error"]).all()
    with pytest.raises(TypeError, match="`n_knn` is no setting"):
        rcheck.from_r(theirs, n_knn=3)


@pytest.mark.parametrize(
    "call",
    [
        "soboljansen(function(X) cbind(f(X), X$a), G(), G())",
        "sobolmartinez(function(X) array(c(f(X), X$a, X$b^2, X$c), c(nrow(X), 2, 2)), G(), G())",
        "soboljansen(function(X) X$a + (X$c == 'y'), transform(G(), c = factor(c('x', 'y'))), "
        "transform(G(), c = factor(c('x', 'x', 'y'))))",
        "shapleysobol_knn(f, G(1000), n.perm = 30)",
    ],
)
def test_other_shapes_of_rs_studies_are_checked(call):
    report = rcheck.compare(in_r(call))
    assert report.ok, report


def test_what_is_no_study_is_refused(tmp_path):
    need_r()
    (tmp_path / "text.rds").write_text("a,b\n1,2\n")
    for given in (tmp_path / "text.rds", r.robjects().r("1:3"), [1, 2]):
        with pytest.raises(TypeError, match="must be a study"):
            rcheck.from_r(given)
    with pytest.raises(FileNotFoundError):
        rcheck.from_r(tmp_path / "absent.rds")
    with pytest.raises(ValueError, match="neither its sample"):
        rcheck.from_r(r.robjects().r("structure(list(), class = 'shapleySubsetMc')"))


def test_tied_neighbours_are_checked_in_distribution():
    need_r("sensitivity", "gtools", "RANN")
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"a": rng.random(1000), "on": rng.integers(2, size=1000) * 1.0})
    study = ps.shapleysobol_knn(None, X, rng=0)
    study.tell(X["a"] + 0.5 * X["on"])
    report = rcheck.compare(study)
    assert report.ok
    assert report.table.at["Shap[on] original", "note"] == "in distribution"
    study.Shap += 0.5
    assert not rcheck.compare(study).ok


def test_a_report_that_leaves_an_index_unchecked_is_not_ok():
    table = pd.DataFrame(
        {"status": ["agrees", "not checked"], "note": ["", "ties"]}, ["V", "Shap[a] original"]
    )
    table = table.assign(check=["R's own formula", ""], detects=1e-10)
    report = rcheck.Report(table, {}, ("Shap[a] original",))
    assert not report.ok
    assert "not checked: Shap[a] original" in repr(report).replace("'", "")
