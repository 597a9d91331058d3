import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

import pyshapley as ps
from tests.models.programs import LAW, POSIX_ONLY, alive, shell, wait_for, workers
from tests.support import ROOT, assert_agrees

pytestmark = POSIX_ONLY
SEED = 1  # its design has points of both faults, which the tests assert


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("no C compiler was found")
    path = tmp_path_factory.mktemp("program") / "simulator"
    subprocess.run([compiler, "-o", path, Path(__file__).with_name("simulator.c")], check=True)
    return path


def run_study(program, folder, kind):
    command = ps.Command(
        [program, folder / "log", folder / "hanging"], read="result.out", workdir=folder / "work",
        templates={"deck.in": "A {{a}}\nB {{b:24.16E}}\n"},
    )  # fmt: skip
    with workers(kind) as options:
        model = ps.Model(
            command, timeout=1, missing="impute", checkpoint=folder / "runs", **options
        )
        return ps.shapleyEffects(model, LAW, 256, rng=SEED), model


def simulators(program):
    psutil.process_iter.cache_clear()  # or one seen before its `exec` would pass for Python
    return alive(p for p in psutil.process_iter(["exe"]) if p.info["exe"] == str(program))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Failures fill a region")
@pytest.mark.parametrize("kind", ["joblib", "dask"])
def test_a_study_survives_a_hang_a_crash_and_being_killed(program, tmp_path, kind):
    code = "from tests.models.test_command import *; "
    code += f"run_study(Path({str(program)!r}), Path({str(tmp_path)!r}), {kind!r})"
    first = psutil.Popen([sys.executable, "-c", code], cwd=ROOT)
    wait_for(lambda: (tmp_path / "hanging").exists() or first.poll() is not None)
    assert first.poll() is None
    family = first.children(recursive=True)
    first.kill()
    first.wait()
    wait_for(lambda: not alive(family) and not simulators(program))
    made = len((tmp_path / "log").read_text().splitlines())

    study, model = run_study(program, tmp_path, kind)
    runs = Counter((tmp_path / "log").read_text().splitlines())
    assert 0 < model.reused <= made < len(runs) == len(np.unique(study.X, axis=0))
    # Two workers' runs, those on their way back, two checks, and the failures are made again.
    assert runs.total() - len(study.X) <= 6 + len(model.failures)
    assert not simulators(program)
    causes = " ".join(model.failures.values())
    assert "passed the `timeout` of 1 s" in causes
    assert "exit status -11 (SIGSEGV)" in causes and "mesh is folded" in causes
    assert list(model.failures) == study.failed.tolist()
    assert_agrees(study, {"Shapley": [0.2, 0.8]}, slack=1e-4, widest=0.005)

    run_study(program, tmp_path, "joblib")  # the failures are remembered too
    assert len((tmp_path / "log").read_text().splitlines()) == runs.total() + 2  # its two repeats


@pytest.mark.parametrize("keep, folders", [("failed", 1), ("all", 2), ("none", 0)])
def test_a_failure_says_why_and_keeps_its_folder(tmp_path, keep, folders):
    command = shell(
        '[ "$1" = 1 ] && echo 5 || { echo diverged >&2; exit 3; }',
        "{{X1}}",
        workdir=tmp_path,
        keep=keep,
    )
    with pytest.raises(
        ps.ModelError, match=r"(?s)exit status 3\..*error ends:\s+diverged"
    ) as caught:
        ps.Model(command)([[1], [2]])
    np.testing.assert_array_equal(caught.value.y, [5, np.nan])
    assert len(list(tmp_path.iterdir())) == folders


def test_labels_stay_text(tmp_path):
    labels = ["$(touch hit); `touch hit`", "{{b}} 'x' \"é\""]
    law = ps.Inputs({"the soil: top": ps.Categorical(labels), "b": stats.uniform()})

    def read(folder):
        assert not (folder / "hit").exists()
        assert (folder / "_stdout.txt").read_text("utf-8") == (folder / "deck").read_text("utf-8")
        return labels.index((folder / "deck").read_text("utf-8"))

    command = ps.Command(
        ["printf", "%s", "{{the soil: top}}"],
        templates={"deck": "{{ the soil: top }}"},
        read=read,
        unused="b",
    )
    X = law.sample(8, rng=0)
    np.testing.assert_array_equal(ps.Model(command)(X), X.iloc[:, 0].cat.codes)


def test_files_are_copied_and_a_template_keeps_its_bytes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck").write_bytes(b"d\xe9bit\r\n{{a:6.2f}} {{k}}\r\n")
    Path("go").write_text("#!/bin/sh\ncat mesh/size\n")
    Path("go").chmod(0o755)
    Path("mesh").mkdir()
    Path("mesh/size").write_text("7")
    command = ps.Command(
        ["go"], templates={"in/deck": Path("deck")}, files=["go", "mesh"], workdir="w", keep="all"
    )
    assert command(a=1.5, k=3.0) == [7]
    assert next(tmp_path.glob("w/*/in/deck")).read_bytes() == b"d\xe9bit\r\n  1.50 3\r\n"


@pytest.mark.parametrize(
    "text, message",
    [
        ("{{c}}", "{{c}} in the template 'deck' names no input"),
        ("{{a:%d}}", "no valid format"),
        ("a", "No input reaches"),
    ],
)
def test_a_bad_placeholder_is_refused_before_any_run(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        ps.shapleyEffects(
            ps.Command(["true"], templates={"deck": text}, workdir=tmp_path / "w"), LAW, 200
        )
    assert not (tmp_path / "w").exists()


@pytest.mark.parametrize(
    "options",
    [{"args": "sim deck"}, {"templates": {"../deck": "x"}}, {"read": "/out"}, {"keep": "some"},
     {"templates": {"deck": 3}}, {"files": ["no such file"]}, {"templates": {"deck": __file__}}],
)  # fmt: skip
def test_a_bad_command_is_refused(options):
    with pytest.raises((ValueError, TypeError, FileNotFoundError)):
        ps.Command(**{"args": ["true"], **options})
