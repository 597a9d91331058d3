"""A seed gives the same generated sample on every processor, so that a figure can be checked."""

import numpy as np
import pytest

from tests.support import run_with_kernels

DRAW_EVERY_KIND = """
import sys
import numpy as np
from validation.cases.populations import POPULATIONS
from validation.cases.tables import KINDS

samples = {}
for seed in range(5):
    for name, draw in KINDS.items():
        samples[f"{name}, {seed}"] = draw(np.random.default_rng(seed)).y
    for name, draw in POPULATIONS.items():
        samples[f"{name}, {seed}"] = draw(50, np.random.default_rng(seed))
np.savez(sys.argv[1], **samples)
"""


def drawn_with(kernels, folder):
    path = folder / f"{kernels}.npz"
    run_with_kernels(kernels, DRAW_EVERY_KIND, path)
    with np.load(path) as samples:
        return dict(samples)


@pytest.mark.thorough
def test_tables_and_populations_do_not_depend_on_the_kernels_of_blas(tmp_path):
    newer, older = drawn_with("Haswell", tmp_path), drawn_with("Nehalem", tmp_path)
    assert [name for name in newer if not np.allclose(newer[name], older[name])] == []
