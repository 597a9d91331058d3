"""Whether the tests notice small faults in the module that makes intervals.

It draws one-token changes of pyshapley/uncertainty at random, makes each in a copy of the project,
and runs the tests of that module there. It prints the changes that no test noticed.
"""

import argparse
import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .common import ROOT

MODULE = Path("pyshapley", "uncertainty")
TESTS = ["tests/uncertainty", "tests/study/test_errors.py"]
_SECONDS = 600  # after which the tests count as hung, and so as failed
_OPERATORS: dict[type, type] = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.Pow: ast.Mult,
    ast.BitAnd: ast.BitOr, ast.And: ast.Or, ast.Or: ast.And, ast.USub: ast.UAdd,
    ast.Invert: ast.UAdd, ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq, ast.Is: ast.IsNot, ast.IsNot: ast.Is,
}  # fmt: skip
_FUNCTIONS = {"maximum": "minimum", "minimum": "maximum", "sum": "mean", "mean": "sum"}


class Mutation(NamedTuple):
    path: Path
    description: str
    source: str


def _mutate(node: ast.AST) -> bool:
    """Change an operator, a number or a function in place; False if the node is none of those."""
    if type(getattr(node, "op", None)) in _OPERATORS:
        node.op = _OPERATORS[type(node.op)]()
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in _OPERATORS:
        node.ops[0] = _OPERATORS[type(node.ops[0])]()
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        node.value += 1
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) in _FUNCTIONS:
        node.func.attr = _FUNCTIONS[node.func.attr]
    else:
        return False
    return True


def mutations() -> Iterator[Mutation]:
    """Every change that `_mutate` can make in the module."""
    for path in sorted((ROOT / MODULE).glob("*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        for place, original in enumerate(ast.walk(tree)):
            if _mutate(copy.deepcopy(original)):
                changed = copy.deepcopy(tree)
                _mutate(node := list(ast.walk(changed))[place])
                what = f"{path.name}:{node.lineno}: {ast.unparse(original)} -> {ast.unparse(node)}"
                yield Mutation(MODULE / path.name, what, ast.unparse(changed))


def tests_pass(folder: Path) -> bool:
    command = [sys.executable, "-B", "-m", "pytest", "-xq", *TESTS]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    drawn, unnoticed = random.Random(options.seed).sample(list(mutations()), options.count), 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("pyshapley", "tests"):
            shutil.copytree(
                ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(ROOT / "pyproject.toml", folder)
        if not tests_pass(folder):
            sys.exit("The tests fail before any change.")
        for path, description, source in drawn:
            before = (folder / path).read_bytes()
            (folder / path).write_text(source, "utf-8")
            if tests_pass(folder):
                unnoticed += 1
                print(f"Unnoticed: {description}", flush=True)
            (folder / path).write_bytes(before)
    print(f"The tests noticed {len(drawn) - unnoticed} of {len(drawn)} changes.")


if __name__ == "__main__":
    main()
