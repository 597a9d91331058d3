"""A known change of a model's source, arguments or files stops the call before any run."""

import importlib
import os
import shutil
import sys
import threading
import uuid
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.files import _archive as archive
from tests.models.programs import POSIX_ONLY, lines_of, shell
from tests.support import Counted

U = stats.uniform()
TABLE = pd.DataFrame(np.random.default_rng(0).random((6, 2)), columns=["a", "b"])
X = TABLE.to_numpy()
NOT_USED = "kept but not used"


def run(f, folder, points=X, arguments=None, **options):
    model = ps.Model(f, checkpoint=folder / "runs", **options)
    return model(points, **arguments or {}), model.reused


def refused(part):
    ways_on = 'Nothing was run.*`reuse="trust"`.*a new folder'
    return pytest.raises(ps.ResponseError, match=f"These differ: .*{part}.*{ways_on}")


@pytest.fixture
def written(tmp_path, monkeypatch):
    """It writes a module and returns its function `f`."""
    monkeypatch.syspath_prepend(tmp_path)

    def write(source, name=None):
        name = name or f"model_{uuid.uuid4().hex}"
        (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.delitem(sys.modules, name, raising=False)
        return importlib.import_module(name).f

    return write


# No run of X takes the branch `> 5`, so no repeat could show these edits.
SOURCES = {
    "its source": "def f(P): return P[:, 0] + {k} * (P[:, 1] > 5)",
    "its source, a lambda": "f = lambda P: P[:, 0] + {k} * (P[:, 1] > 5)",
    "its source, a default": "def f(P, k={k}): return P[:, 0] + k * (P[:, 1] > 5)",
    "its source, a constant": "K = {k}\ndef f(P): return P[:, 0] + K * (P[:, 1] > 5)",
    "jump": "def jump(x): return {k} * (x > 5)\ndef f(P): return P[:, 0] + jump(P[:, 1])",
    "Solver.run": "class Solver:\n def run(self, P): return P[:, 0] + {k} * (P[:, 1] > 5)\n"
    "f = Solver().run",
    "f, cached": "import functools\ndef g(h):\n return functools.wraps(h)(lambda P: h(P))\n"
    "@g\ndef f(P): return P[:, 0] + {k} * (P[:, 1] > 5)",
}


@pytest.mark.parametrize("part", SOURCES)
def test_an_edit_of_the_source_is_refused_unless_it_is_trusted(part, written, tmp_path):
    run(written(SOURCES[part].format(k=2)), tmp_path)
    assert run(written(SOURCES[part].format(k=2)), tmp_path)[1] == 6
    with refused(part.partition(",")[0]):
        run(written(SOURCES[part].format(k=3)), tmp_path)
    assert run(written(SOURCES[part].format(k=3)), tmp_path, reuse="trust")[1] == 6


def test_an_edit_of_the_users_own_module_is_refused(written, tmp_path):
    def model(k):
        written(f"def f(x): return {k} * (x > 5)\n", "solver_of_the_test")
        return written("import solver_of_the_test as s\ndef f(P): return P[:, 0] + s.f(P[:, 1])")

    run(model(2), tmp_path)
    with refused("'f'"):
        run(model(30), tmp_path)


def test_comments_layout_counters_and_the_rest_of_the_file_are_no_change(written, tmp_path):
    body = "global calls\n    calls += 1\n    log.append(1)\n    return P[:, 0]"
    first = written(f"calls, log, budget = 0, [], 5\ndef f(P):\n    {body}")
    later = written(
        'calls, log, budget = 0, [], 5\n\nother = 1\ndef f( P ):\n    """Help."""\n    # a\n    '
        f"{body}"
    )
    assert [run(f, tmp_path)[1] for f in (first, first, later)] == [0, 6, 6]


def test_a_lambda_is_known_apart_from_the_rest_of_its_line(written, tmp_path):
    run(written("f, budget = lambda P: P[:, 0], 1000"), tmp_path)
    assert run(written("f, budget = lambda P: P[:, 0], 2000"), tmp_path)[1] == 6


def test_mending_a_crash_costs_only_the_runs_that_crashed(written, tmp_path, capsys):
    law, options = {"a": U, "b": U}, {"vectorized": False, "checkpoint": tmp_path / "runs"}
    broken = written("def f(x): return x[0] if x[0] < 0.9 else 1 / 0")
    with pytest.raises(ps.ModelError) as caught:
        ps.shapleyEffects(ps.Model(broken, **options), law, 128, control=False)
    mended = Counted(written("def f(x): return x[0]"))
    model = ps.Model(mended, **options, reuse="trust", progress=True)
    study, kept = (
        ps.shapleyEffects(model, law, 128, control=False),
        128 - len(caught.value.failures),
    )
    assert (model.reused, mended.runs) == (kept, 2 * (128 - kept))  # a point has two numbers
    assert f"Reused {kept} of 128 runs" in capsys.readouterr().err
    study.save(tmp_path / "study.psz")
    for text in (study, study.summary(), ps.load(tmp_path / "study.psz").tell()):
        assert f"{kept} stored runs were taken on trust" in str(text)


def scaled(P, k=1, lock=None, log=None):
    if log is not None:
        log.append(1)
    return P[:, 0] + np.sum(pd.Series(k).to_numpy(float)) * (P[:, 1] > 5)


@pytest.mark.parametrize(
    "kind", [float, lambda k: np.array([k]), lambda k: {"k": k}, lambda k: pd.Series([1, k])]
)
def test_another_argument_is_refused_whether_it_is_bound_or_not(kind, tmp_path):
    run(scaled, tmp_path, arguments={"k": kind(2.5), "lock": threading.Lock()})
    assert run(partial(scaled, k=kind(2.5 + 4e-16), lock=threading.Lock()), tmp_path)[1] == 6
    with refused("the argument k"):
        run(partial(scaled, k=kind(2.501), lock=threading.Lock()), tmp_path)
    with refused("which arguments it gets"):
        run(scaled, tmp_path)


def test_an_argument_that_the_runs_fill_is_no_change(tmp_path):
    log = []
    assert [run(scaled, tmp_path, arguments={"log": log})[1] for _ in "123"] == [0, 6, 6]


def test_a_file_that_is_an_argument_is_known_by_its_content(tmp_path):
    def run_on(folder, content):
        (path := tmp_path / folder / "table.txt").parent.mkdir(exist_ok=True)
        path.write_text(content)
        return run(lambda P, table: P[:, 0], tmp_path, arguments={"table": path})[1]

    assert [run_on("here", "1"), run_on("moved", "1")] == [0, 6]
    with refused("the file table.txt"):
        run_on("moved", "2")


@pytest.mark.parametrize(
    "f, takes", [(lambda a, b: 10 * a + b, "keywords"), (lambda T: 10 * T.a + T.b, "frame")]
)
def test_another_order_of_the_inputs_never_swaps_their_effects(f, takes, tmp_path):
    def effects(law):
        model = ps.Model(f, takes=takes, checkpoint=tmp_path, batch_size=1000)
        return ps.shapleyEffects(model, law, 400, control=False, rng=0).Shapley["original"]

    assert effects({"a": U, "b": U})["a"] > 0.9
    with pytest.warns(UserWarning, match=NOT_USED):
        assert effects({"b": U, "a": U})["a"] > 0.9


@pytest.mark.parametrize("table", [TABLE, TABLE.assign(b=[*"xyzxyz"])])
def test_keywords_find_their_runs_in_any_order_and_under_no_other_name(table, tmp_path):
    def f(a=0, b=0, c=0):
        return 10 * a + len(str(b))

    options = {"takes": "keywords", "vectorized": False}
    y = run(f, tmp_path, table, **options)[0]
    again, reused = run(f, tmp_path, table[["b", "a"]], **options)
    assert (again.tolist(), reused) == (y.tolist(), 6)
    with pytest.warns(UserWarning, match=NOT_USED):
        assert run(f, tmp_path, table.rename(columns={"a": "c"}), **options)[1] == 0


def test_a_function_of_an_array_keeps_its_runs_under_new_names(tmp_path):
    f = partial(np.sum, axis=1)
    run(f, tmp_path, TABLE)
    assert run(f, tmp_path, TABLE.add_prefix("load "))[1] == run(f, tmp_path, X)[1] == 6


def test_another_order_of_labels_is_refused(tmp_path):
    f = lambda T: T["k"].cat.codes  # noqa: E731
    run(f, tmp_path, pd.DataFrame({"k": pd.Categorical([*"xyxyxy"], [*"xy"])}))
    with refused("the order of the labels of k"):
        run(f, tmp_path, pd.DataFrame({"k": pd.Categorical([*"xyxyxy"], [*"yx"])}))


def script(path, remark):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\necho 1 # {remark}\n")
    path.chmod(0o755)
    return path


PROGRAMS = {
    "on PATH": lambda path: ps.Command(["s.sh", "{{X1}}"]),
    "copied": lambda path: ps.Command(["sh", "s.sh", "{{X1}}"], files=[path]),
    "by its path": lambda path: ps.Command([path, "{{X1}}"]),
    "as an argument": lambda path: ps.Command(["sh", path, "{{X1}}"]),
    "in a shell line": lambda path: shell(f"sh {path}", "{{X1}}"),
    "in a template": lambda path: ps.Command(
        ["sh", "go"], templates={"go": f". {path} #{{{{X1}}}}"}
    ),
}


@POSIX_ONLY
@pytest.mark.parametrize("way", PROGRAMS)
def test_a_program_is_known_by_its_content_and_not_by_its_path(way, tmp_path, monkeypatch):
    def run_from(folder, remark):
        path = script(tmp_path / folder / "s.sh", remark)
        monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")
        return run(PROGRAMS[way](path), tmp_path, X[:, :1])[1]

    assert [run_from("v1", 1), run_from("moved", 1)] == [0, 6]
    for folder in ("v1", "v2"):
        with refused("the file s.sh"):
            run_from(folder, 2)


@POSIX_ONLY
def test_another_template_other_files_and_another_reader_are_refused(tmp_path):
    def pick(folder, i):
        return float((folder / "deck").read_text().split()[i])

    files = [script(tmp_path / name, 1) for name in ("mesh", "options")]
    usual = {"templates": {"deck": "{{X1}} (1)/2"}, "files": files[:1], "read": partial(pick, i=0)}
    run(ps.Command(["echo"], **usual), tmp_path, X[:, :1])
    for part, change in {
        "the template deck": {"templates": {"deck": "{{X1}} (1)/3"}},
        "its `files`": {"files": files},
        "its `read`": {"read": partial(pick, i=1)},
    }.items():
        with refused(part):
            run(ps.Command(["echo"], **usual | change), tmp_path, X[:, :1])


@POSIX_ONLY
def test_a_log_that_the_runs_write_is_no_change(tmp_path):
    (log := tmp_path / "calls.log").write_text("old\n")
    program = shell('echo run >> "$2"; echo $1', "{{X1}}", log)
    assert [run(program, tmp_path, X[:, :1])[1] for _ in "123"] == [0, 6, 6]
    assert len(lines_of(log)) == 1 + 6 + 2 + 2


@POSIX_ONLY
@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_an_edit_during_the_runs_stops_them(has_checkpoint, tmp_path):
    path = script(tmp_path / "s.sh", 1)
    edit = '[ "$1" = 3 ] && echo "echo 2" > "$2/s.sh"; sh s.sh'
    program = shell(edit, "{{X1}}", path.parent, files=[path])
    with pytest.raises(ps.ResponseError, match="changed while it ran.*the file s.sh") as caught:
        ps.Model(program, checkpoint=has_checkpoint and tmp_path / "runs")([[1], [2], [3], [4]])
    np.testing.assert_array_equal(caught.value.y, [1, 1, np.nan, np.nan])


def test_a_few_rows_in_common_do_not_silence_the_warning(tmp_path):
    f = partial(np.sum, axis=1)
    run(f, tmp_path)
    with pytest.warns(UserWarning, match=NOT_USED):
        assert run(f, tmp_path, np.r_[X[:1], X[1:] + 1])[1] == 1


@pytest.mark.parametrize("rng", [0, None])
def test_a_complete_checkpoint_is_only_read(rng, tmp_path, monkeypatch):
    model = Counted(lambda P: P.sum(axis=1))
    first = ps.sobolrt(ps.Model(model, checkpoint=tmp_path), [U, U], 10, rng=rng)
    opening = Path.open

    def read_only(path, mode="r", *more, **options):  # permissions would not bind root
        if "r" not in mode:
            raise OSError(30, "Read-only file system")
        return opening(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", read_only)
    again = ps.sobolrt(ps.Model(model, checkpoint=tmp_path), [U, U], 10, rng=rng)
    np.testing.assert_array_equal(again.y, first.y)
    with pytest.raises(OSError, match="Read-only"):
        ps.Model(model, checkpoint=tmp_path, reuse="trust")(np.vstack([first.X, first.X[:1] + 1]))
    assert model.runs == len(first.y) + 2


def test_a_damaged_seed_matters_only_without_rng(tmp_path):
    model = ps.Model(lambda P: P.sum(axis=1), checkpoint=tmp_path)
    first = ps.sobolrt(model, [U, U], 10, rng=0)
    (tmp_path / "seed.psz").write_bytes(b"damaged")
    ps.sobolrt(model, [U, U], 10, rng=0)
    assert model.reused == len(first.y)
    with pytest.raises(ValueError, match="seed .* is damaged.*`rng`"):
        ps.sobolrt(model, [U, U], 10)


@pytest.mark.thorough
def test_a_design_in_many_parts_loads_each_file_once(tmp_path, monkeypatch):
    loads, load = [], archive.load
    monkeypatch.setattr(archive, "load", lambda path: loads.append(path.name) or load(path))
    for _ in ("run", "resumed"):
        model = ps.Model(partial(np.sum, axis=1), checkpoint=tmp_path, batch_size=50)
        study = ps.shapleyTarget(model, [stats.norm()] * 2, 4, 1000, rng=0)
    assert model.reused == len(study.X)
    assert sorted(loads) == sorted(path.name for path in tmp_path.glob("[bp]*"))
    shutil.rmtree(tmp_path)
    model(study.X[:5])
    assert model.reused == 0  # what was deleted is forgotten
