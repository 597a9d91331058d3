"""A stored run is known by its inputs' names and values, and by the content of what ran."""

import os
import shutil
import sqlite3
import sys
from functools import partial
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.files import _archive as archive
from tests.models.programs import POSIX_ONLY, shell
from tests.models.test_changed_models import defined

U = stats.uniform()
TABLE = pd.DataFrame(np.random.default_rng(0).random((6, 2)), columns=["a", "b"])
X = TABLE.to_numpy()
REUSED, NOT_USED = "6 runs .* are reused", "kept but not used"


def run(f, folder, points=X, **options):
    model = ps.Model(f, checkpoint=folder / "runs", **options)
    return model(points), model.reused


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


def test_another_order_of_labels_is_told(tmp_path):
    f = lambda T: T["k"].cat.codes  # noqa: E731
    run(f, tmp_path, pd.DataFrame({"k": pd.Categorical([*"xyxyxy"], [*"xy"])}))
    with pytest.warns(UserWarning, match="the order of the labels of k"):
        run(f, tmp_path, pd.DataFrame({"k": pd.Categorical([*"xyxyxy"], [*"yx"])}))


def script(path, factor):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\necho {factor}\n")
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
    def run_from(folder, factor):
        path = script(tmp_path / folder / "s.sh", factor)
        monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")
        return run(PROGRAMS[way](path), tmp_path, X[:, :1])

    run_from("v1", 1)
    assert run_from("moved", 1)[1] == 6
    with pytest.warns(UserWarning, match=f"{REUSED}.*the file s.sh"):
        run_from("v1", 2)
    with pytest.warns(UserWarning, match=f"{REUSED}.*the file s.sh|{NOT_USED}"):
        y, reused = run_from("v2", 3)
    assert reused or y.tolist() == [3] * 6


@POSIX_ONLY
def test_a_file_that_comes_or_goes_is_told(tmp_path):
    files = [script(tmp_path / name, 1) for name in ("mesh", "options")]
    run(shell("echo 1", "{{X1}}", files=files[:1]), tmp_path, X[:, :1])
    for given, name in ((files, "options"), ([], "mesh")):
        with pytest.warns(UserWarning, match=f"{REUSED}.*the file {name}"):
            run(shell("echo 1", "{{X1}}", files=given), tmp_path, X[:, :1])


@POSIX_ONLY
def test_an_edit_during_the_runs_is_told(tmp_path):
    path = script(tmp_path / "s.sh", 1)
    edit = '[ "$1" = 3 ] && echo "echo 2" > "$2/s.sh"; sh s.sh'
    with pytest.warns(UserWarning, match="While 'sh' was running, this changed: 'the file s.sh'"):
        run(shell(edit, "{{X1}}", path.parent, files=[path]), tmp_path, [[1], [2], [3], [4]])


@POSIX_ONLY
def test_another_argument_of_the_reader_makes_other_runs(tmp_path):
    def pick(folder, i):
        return float((folder / "_stdout.txt").read_text().split()[i])

    def picked(i):
        program = ps.Command(["echo", "{{a}}", "{{b}}"], read=partial(pick, i=i))
        return run(program, tmp_path, TABLE)[0]

    picked(0)
    with pytest.warns(UserWarning, match=NOT_USED):
        np.testing.assert_array_equal(picked(1), X[:, 1])


def applied(g, P):
    return g(P[:, 0])


def test_another_bound_function_is_never_taken_in_silence(tmp_path):
    def double(x):
        return 2 * x

    run(partial(applied, lambda x: x), tmp_path)
    with pytest.warns(UserWarning, match=NOT_USED):
        np.testing.assert_array_equal(run(partial(applied, double), tmp_path)[0], 2 * X[:, 0])
    with pytest.warns(UserWarning, match=f"{REUSED}.*the bound 1 code"):
        run(partial(applied, lambda x: -x), tmp_path)


def updating(P, settings):
    settings["calls"] += 1
    settings["last"] = float(P[0, 0])
    return settings["k"] * P[:, 0]


def test_a_dict_that_the_model_updates_is_still_compared(tmp_path):
    settings = {"k": 1, "calls": 0}
    run(partial(updating, settings=settings), tmp_path)
    for same in (settings, {"k": 1, "calls": 0}):
        assert run(partial(updating, settings=same), tmp_path)[1] == 6
    with pytest.warns(UserWarning, match=f"{REUSED}.*last"):
        run(partial(updating, settings=settings | {"last": 7.0}), tmp_path)
    settings["k"] = 2
    with pytest.warns(UserWarning, match=NOT_USED):
        y = run(partial(updating, settings=settings), tmp_path)[0]
    np.testing.assert_array_equal(y, 2 * X[:, 0])


def through_module(k, monkeypatch):
    module = ModuleType("solver")
    module.__file__, module.K = "/project/solver.py", k
    monkeypatch.setitem(sys.modules, "solver", module)
    return defined("import solver\ndef f(P): return P[:, 0] * solver.K")


HIDDEN = {
    "solver.K": through_module,
    "Solver.run code": lambda k, _: defined(
        f"class Solver:\n def run(self, P): return P[:, 0] * {k}\ndef f(P): return Solver().run(P)"
    ),
    r"STEPS\[0\] code": lambda k, _: defined(
        f"STEPS = [lambda x: x * {k}]\ndef f(P): return STEPS[0](P[:, 0])"
    ),
    "g6 code": lambda k, _: defined(
        "".join(f"def g{i}(x): return g{i + 1}(x)\n" for i in range(6))
        + f"def g6(x): return x * {k}\ndef f(P): return g0(P[:, 0])"
    ),
}


@pytest.mark.parametrize("change", HIDDEN)
def test_a_change_behind_a_module_a_class_or_a_list_is_told(change, tmp_path, monkeypatch):
    run(HIDDEN[change](2, monkeypatch), tmp_path)
    assert run(HIDDEN[change](2, monkeypatch), tmp_path)[1] == 6
    with pytest.warns(UserWarning, match=f"{REUSED}.*{change}"):
        run(HIDDEN[change](3, monkeypatch), tmp_path)


def test_what_cannot_be_compared_is_told(tmp_path):
    database = sqlite3.connect(":memory:")
    f = lambda P: P[:, 0] * database.execute("select 2").fetchone()[0]  # noqa: E731
    run(f, tmp_path)
    with pytest.warns(UserWarning, match=f"{REUSED}.*database, which cannot be compared"):
        run(f, tmp_path)
    database.close()


def test_a_few_rows_in_common_do_not_silence_the_warning(tmp_path):
    f = partial(np.sum, axis=1)
    run(f, tmp_path)
    with pytest.warns(UserWarning, match=NOT_USED):
        assert run(f, tmp_path, np.r_[X[:1], X[1:] + 1])[1] == 1


@pytest.mark.thorough
def test_a_design_in_many_parts_loads_each_file_once(tmp_path, monkeypatch):
    loads, load = [], archive.load
    monkeypatch.setattr(archive, "load", lambda path: loads.append(path.name) or load(path))
    for _ in ("run", "resumed"):
        model = ps.Model(partial(np.sum, axis=1), checkpoint=tmp_path, batch_size=50)
        study = ps.shapleyTarget(model, [stats.norm()] * 2, 4, 1000, rng=0)
    assert model.reused == len(study.X)
    assert sorted(loads) == sorted(path.name for path in tmp_path.glob("batch-*"))
    shutil.rmtree(tmp_path)
    model(study.X[:5])
    assert model.reused == 0  # what was deleted is forgotten
