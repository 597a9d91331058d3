"""What the scoring needs to know of a model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import pyshapley as ps

TABLES = ("Shapley", "SobolS", "SobolT")


class Case(NamedTuple):
    label: str
    model: Callable[[np.ndarray], np.ndarray]
    inputs: ps.Inputs
    rough: bool  # whether the model has kinks or jumps
    truth: np.ndarray  # (3, d), a row for each of TABLES
    truth_error: np.ndarray | float = 0.0  # its standard error, where it is itself an estimate
    closed: np.ndarray | None = None  # every subset's closed index, where one block has them all
