"""`shapleyPermEx` and `shapleyPermRand`: the paper's estimators over permutations."""

from . import _twins  # noqa: F401 (importing it declares them)
