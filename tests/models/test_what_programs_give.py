"""What reaches a program, and what is taken from it: decks, old files, messages and outputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.models.programs import LAW, POSIX_ONLY, awk, shell, workers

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
        ("Level: %g", "Residual: 1.5e3", "Residual: 1500"),
        ("%g 1", "1 234.5 1", "'1', '234.5', '1'"),
    ],
)
def test_a_run_that_prints_something_else_has_failed(usual, odd, quoted):
    program = awk(f'if (b == 3) print "{odd}"; else printf "{usual}\\n", a', keep="none")
    with pytest.raises(ps.ModelError, match="1 of 8 runs") as caught:
        ps.Model(program)(POINTS)
    assert quoted in caught.value.failures[3]
    np.testing.assert_array_equal(caught.value.y.reshape(8, -1)[:, 0], WITHOUT_3)


def test_a_label_that_the_program_repeats_is_no_other_wording():
    X = pd.DataFrame({"a": ["clay", "sand"], "b": [1.0, 2.0]})
    assert ps.Model(awk('print a, b, "case-" b'))(X).tolist() == [1, 2]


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
def test_an_input_that_does_not_reach_the_deck_is_told_before_any_run(
    tmp_path, margin, deck, message
):
    program = ps.Command(["echo", "{{a}}"], templates={"deck": deck}, workdir=tmp_path / "runs")
    with pytest.raises(UserWarning, match=message):
        ps.sobolrt(program, {"a": stats.uniform(), "C": margin}, 50, rng=0)
    assert not (tmp_path / "runs").exists()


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
    with pytest.raises(ps.ModelError):  # and not the warning, which tests turn into an error
        ps.Model(program)(X)


def test_a_fault_of_the_deck_stays_with_the_study(tmp_path):
    with pytest.warns(UserWarning, match="No placeholder"):
        study = ps.sobolrt(ps.Command(["echo", "{{a}}"]), LAW, 6, rng=0)
    study.save(tmp_path / "study.psz")
    assert "the input 'b'" in ps.load(tmp_path / "study.psz").tell().doubts[0]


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
