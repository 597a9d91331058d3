import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pyshapley as ps
from tests.support import ROOT

LAYERS = [
    "",
    "inputs",
    "models",
    "intervals",
    "results",
    "surrogates",
    "shapley",
    "sobol",
    "kriging",
    "testmodels",
    "rcheck",
    "_bridge",
]


def test_importing_loads_no_heavy_library():
    code = "import sys, pyshapley, pyshapley.rcheck; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"openturns", "matplotlib", "sklearn", "dask", "distributed", "rpy2"}
    assert "pyshapley" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


def relative_imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1]
            target = base.joinpath(*(node.module or "").split("."))
            for module in [target / a.name for a in node.names] if target.is_dir() else [target]:
                yield module.with_suffix(".py")


def test_imports_point_up_the_layers_and_form_no_cycle():
    package = ROOT / "pyshapley"
    graph = {
        path: set(relative_imports(path))
        for path in package.rglob("*.py")
        if path != package / "__init__.py"
    }

    def layer(path):
        return LAYERS.index("".join(path.parent.relative_to(package).parts))

    assert not [
        (path, other) for path in graph for other in graph[path] if layer(other) > layer(path)
    ]
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_both_packages_have_one_version():
    description = (ROOT / "r_bridge" / "DESCRIPTION").read_text("utf-8")
    assert re.search("^Version: (.*)", description, re.M)[1] == ps.__version__
