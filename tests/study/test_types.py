"""Studies declare their fields, so that editors and type checkers know them."""

import ast
import dataclasses
import inspect
import itertools
import os
import re
import subprocess
import sys

import pytest

import pyshapley as ps
from tests.support import ROOT

KINDS = [getattr(ps, name) for name in ps.__all__ if name.endswith("Study")]
SCRIPT = """
import numpy as np
import pyshapley as ps

law = ps.Inputs.gaussian([0, 0], np.eye(2))
X = law.sample(1e3)
study = ps.shapleyEffects(lambda X: X.sum(axis=1), law, budget=2e3, groups={"all": [0, "X2"]})
print(study.Shapley["original"], study["Shapley"], study.aggregated["Shapley"], study.converged)
print(study.Shapely)  # wrong
print(ps.tell(study, [1.0]).tell("y.csv").SobolT, ps.sobolrt(ps.Model(np.sum), law, 10).S_full)
print(ps.sobolrt(None, law, 10).Shapley)  # wrong
print(ps.soboljansen(None, X, X).T, ps.shapleySubsetMc(X, X[:, 0]).shapley.sum())
print(ps.sobolEff(None, X, X).T)  # wrong
print(ps.shapleyGP(ps.km(X, X[:, 0]), law, 10, 10).model.predict(X).mean())
ps.shapleyEffects("simulator.exe", law, 100)  # wrong
ps.shapleyEffects(None, 3, 100)  # wrong
anything: ps.Study = study
print(anything.X.shape, anything.Shapley)  # wrong
"""


@pytest.mark.thorough
def test_mypy_rejects_misspelt_fields_and_wrong_arguments_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "script.py"]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    wrong = {n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert {int(n) for n in re.findall(r"script.py:(\d+): error", done.stdout)} == wrong, done
    assert '"EffectsStudy" has no attribute "Shapely"' in done.stdout


@pytest.mark.parametrize("kind", KINDS)
def test_every_public_field_is_documented(kind):
    documented = set()
    for cls in kind.__mro__[:-1]:
        body = ast.parse(inspect.getsource(cls)).body[0].body
        for member, after in itertools.pairwise(body):
            if isinstance(member, ast.AnnAssign) and isinstance(after, ast.Expr):
                documented.add(member.target.id)
    assert {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"} == documented
