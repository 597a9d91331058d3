"""What reaches a program, and what is taken from it: decks, old files, messages and outputs."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.models.programs import LAW, POSIX_ONLY, awk, dask_client, shell, workers

pytestmark = POSIX_ONLY
POINTS = pd.DataFrame({"a": np.arange(1, 9) / 8, "b": np.arange(8.0)})
WITHOUT_3 = POINTS["a"].mask(POINTS["b"] == 3)


@pytest.mark.parametrize(
    "usual, odd, quoted",
    [
        ("y = %g", "No convergence after 500 iterations", "No convergence after 500 iterations"),
        ("y = %g", "500", "'500'"),
        ("y = %g", "Stopped at t = 0.35", "Stopped at t = 0.35"),
        ("y = %g s", "y = 900 ms", "y = 900 ms"),
        ("%g", "Code 7", "Code 7"),
        ("Level: %g", "Residual: 1.5e3", "Residual = 1500"),
        ("%g 1", "1 234.5 1", "'1', '234.5', '1'"),
    ],
)
def test_a_run_that_prints_something_else_has_failed(usual, odd, quoted):
    program = awk(f'if (b == 3) print "{odd}"; else printf "{usual}\\n", a', keep="none")
    with pytest.raises(ps.ModelError, match="1 of 8 runs") as caught:
        ps.Model(program)(POINTS)
    assert quoted in caught.value.failures[3]
    np.testing.assert_array_equal(caught.value.y.reshape(8, -1)[:, 0], WITHOUT_3)


@pytest.mark.parametrize("read", ["out.txt", lambda folder: folder / "out.txt"])
def test_an_old_output_is_never_read(tmp_path, read):
    (tmp_path / "out.txt").write_text("y = 7\n")
    script = 'echo log; [ "$1" = 0 ] || echo "y = $1" > out.txt'
    program = shell(script, "{{X1}}", files=[tmp_path / "out.txt"], read=read, keep="none")
    with pytest.raises(ps.ModelError, match="'out.txt' was there before the run") as caught:
        ps.Model(program)([[0], [7], [8]])
    np.testing.assert_array_equal(caught.value.y, [np.nan, 7, 8])


def test_a_reader_is_not_called_after_a_run_that_wrote_nothing(tmp_path):
    (tmp_path / "out.txt").write_text("7")
    read = lambda folder: float((folder / "out.txt").read_text())  # noqa: E731
    program = shell("true", "{{X1}}", files=[tmp_path / "out.txt"], read=read, keep="none")
    with pytest.raises(ps.ModelError, match="wrote nothing"):
        ps.Model(program)([[0]])


def test_only_what_a_run_appends_is_read(tmp_path):
    (tmp_path / "out.csv").write_text("level,cost\n7,8\n")
    program = shell('echo "$1,2" >> out.csv', "{{a}}", files=[tmp_path / "out.csv"], read="out.csv")
    assert program(a=1.5) == {"level": 1.5, "cost": 2}


LOG = 'print "peak =", a; print "cost =", b; print "Elapsed time =", a * b, "s"'


def test_outputs_are_chosen_and_a_warning_says_so(tmp_path):
    with pytest.warns(UserWarning, match="'Elapsed time' may only tell.*`outputs=`"):
        ps.Model(awk(LOG), checkpoint=tmp_path)(POINTS)
    model = ps.Model(awk(LOG), checkpoint=tmp_path, outputs=["cost", "peak"])
    np.testing.assert_array_equal(model(POINTS), POINTS[["b", "a"]])
    assert model.reused == 8
    assert awk(LOG, outputs="peak")(a=1, b=2) == {"peak": 1}


def test_a_misspelt_output_costs_no_run_twice(tmp_path):
    with pytest.raises(ps.ModelError, match="no 'peek' for `outputs`, only 'peak', 'cost'"):
        ps.Model(awk(LOG, keep="none"), checkpoint=tmp_path, outputs="peek")(POINTS)
    model = ps.Model(awk(LOG, outputs="peak"), checkpoint=tmp_path)
    assert (model(POINTS).tolist(), model.reused) == (POINTS["a"].tolist(), 8)


def test_a_programs_marker_is_a_failure_that_keeps_its_folder(tmp_path):
    program = awk('print "y =", b == 3 ? "-9.999E+03" : a', failed=-9999, workdir=tmp_path)
    model = ps.Model(program, missing="impute")
    np.testing.assert_array_equal(model(POINTS), WITHOUT_3)
    assert "y = -9999" in model.failures[3] and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    "margin, deck, message",
    [
        (stats.uniform(), "", "No placeholder .* the input 'C'"),
        (stats.uniform(1e-6, 1e-6), "{{C:f}}", r"\{\{C:f\}\} writes .*e-06 as '0.00000[12]'"),
        (stats.loguniform(1e-9, 1), "{{C:f}}", "as '0.000000'"),
        (stats.norm(1e5, 10), "{{C:10.3E}}", r"as '(1.000E\+05|9.99\dE\+04)'"),
        (1e-7, "{{C:f}}", "writes 1e-07 as '0.000000'"),
        (ps.Categorical(["sand", "sandy"]), "{{C:.4}}", "as 'sand'"),
    ],
)
def test_an_input_that_does_not_reach_the_deck_is_refused_before_any_run(
    tmp_path, margin, deck, message
):
    program = ps.Command(["echo", "{{a}}"], templates={"deck": deck}, workdir=tmp_path / "runs")
    law, overruling = {"a": stats.uniform(), "C": margin}, "rounded" if deck else "unused"
    with pytest.raises(ValueError, match=f"{message}.*`{overruling}`"):
        ps.sobolrt(program, law, 50, rng=0)
    assert not (tmp_path / "runs").exists()
    program = ps.Command(["echo", "{{a}}"], templates={"deck": deck}, **{overruling: ["C"]})
    X = pd.DataFrame(ps.Inputs(law).sample(12, rng=0), columns=[*"aC"])
    np.testing.assert_array_equal(ps.Model(program)(X), X["a"])


@pytest.mark.parametrize(
    "margin, deck",
    [
        (stats.uniform(1e-6, 1e-6), "title {{C:.1f}}, value {{C}}"),
        (stats.loguniform(1e-9, 1), "{{C:.3E}}"),
        (stats.norm(5000, 100), "{{C:>10,.1f}}"),
        (stats.uniform(), "{{C:.2%}}"),
        (stats.poisson(2), "{{C:5d}}"),
        (3.0, ""),
    ],
)
def test_a_sound_deck_raises_no_alarm(margin, deck):
    X = pd.DataFrame(ps.Inputs({"a": stats.uniform(), "C": margin}).sample(200, 0), columns=[*"aC"])
    program = ps.Command(["false", "{{a}}"], templates={"deck": deck}, keep="none")
    with pytest.raises(ps.ModelError):  # of the runs, which were thus begun
        ps.Model(program)(X)


@pytest.mark.parametrize("option", [{"checkpoint": "runs"}, {"noisy": True}, {"n_jobs": 2}])
def test_an_option_of_model_is_not_swallowed(option, tmp_path):
    (name,), calls = option, []
    for model in (lambda X, **x: calls.append(X), shell('touch "$1/ran"', tmp_path, "{{a}}{{b}}")):
        for given in (model, ps.Model(model)):
            with pytest.raises(TypeError, match=rf"`Model\(f, {name}=...\)`"):
                ps.shapleyEffects(given, LAW, 200, **option)
    assert not calls and not (tmp_path / "ran").exists()


def test_a_model_that_names_such_an_option_gets_it():
    program = ps.Command(["echo", "{{a}}{{timeout}}", "{{b}}"])
    assert ps.Model(program)(POINTS[:1].assign(a=1), timeout=7).tolist() == [[17, 0]]
    assert ps.Model(lambda X, n_jobs, **x: n_jobs * X[:, 0])([[2]], n_jobs=3, other=1) == 6


def test_an_argument_that_a_program_lacks_is_refused_unless_that_is_said():
    with pytest.raises(TypeError, match="Unknown argument `mesh`.*`unused`"):
        ps.Model(awk("print a"))(POINTS, mesh=2)
    assert ps.Model(awk("print a", unused="mesh"))(POINTS, mesh=2).tolist() == POINTS["a"].tolist()


def printing(text):
    return ps.Command(["cat", "out"], templates={"out": text}, keep="none")(a=1)


@pytest.mark.parametrize(
    "text",
    [
        "time,level,status\n0,1.5,ok\n1,2.5,ok\n2,3.5,ok\n",
        "status,time,level\nok,0,1.5\nslow,1,2.5\nok,2,3.5\n",
        "time level status\n0 1.5 ok\n1 2.5 ok\n2 3.5 ok\n",
        "time,level,note\n0,1.5,\n1,2.5,\n2,3.5,\n",
        "time;note;level\n0;;1.5\n1;;2.5\n2;;3.5\n",
    ],
)
def test_a_column_of_remarks_changes_no_series(text):
    assert printing(text).to_dict() == {"level": {0: 1.5, 1: 2.5, 2: 3.5}}


def test_an_empty_column_costs_no_name_and_labels_stay_an_axis():
    assert printing("level,cost,note\n1.5,2,\n") == {"level": 1.5, "cost": 2}
    table = printing("time,site,level\n0,A,1.5\n0,B,2.5\n1,A,3.5\n1,B,4.5\n")
    assert table["level"].to_dict() == {(0, "A"): 1.5, (0, "B"): 2.5, (1, "A"): 3.5, (1, "B"): 4.5}


@pytest.mark.parametrize(
    "text, quoted",
    [
        ("time,level,cost\n0,1.5,(0.25)\n1,2.5,(0.5)\n", "(0.25)"),
        ("level,cost\n1.5,(0.25)\n", "(0.25)"),
        ("level = 1.5\ncost = (0.25)\n", "(0.25)"),
        ("Level: 1.5\nCost: 0.25-\n", "0.25-"),
        ("time,level,status\n0,1.5,ok\n1,2.5,diverged\n", "diverged"),
    ],
)
def test_what_may_be_a_number_or_a_failure_is_not_passed_over(text, quoted):
    with pytest.raises(Exception, match=f"cannot be read: .*'{re.escape(quoted)}'"):
        printing(text)


@pytest.mark.thorough
def test_a_shared_worker_gets_its_environment_back(monkeypatch):
    model = lambda X: X[:, 0] * float(os.environ.get("LICENCE_KEY", 1))  # noqa: E731
    with dask_client(1) as client:
        ps.Model(model, executor=client)([[1.0]])
        monkeypatch.setenv("LICENCE_KEY", "7")
        assert ps.Model(model, executor=client)([[1.0], [2.0]]).tolist() == [7, 14]
        assert client.submit(os.getenv, "LICENCE_KEY").result() is None


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["joblib", "pool"])
def test_workers_follow_the_environment(kind, monkeypatch):
    program = shell('echo "${MESH:-0}"', "{{X1}}")
    with workers(kind) as options:
        for mesh in (1, 2):
            monkeypatch.setenv("MESH", str(mesh))
            assert ps.Model(program, **options)([[1], [2], [3]]).tolist() == [mesh] * 3
        if kind == "pool":
            monkeypatch.delenv("MESH")
            assert ps.Model(program, **options)([[1], [2], [3]]).tolist() == [0] * 3
