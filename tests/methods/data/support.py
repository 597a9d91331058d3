"""What the tests of `shapleyData` share."""

import warnings

import numpy as np

import pyshapley as ps
from validation.cases import TABLES
from validation.cases.tables import KINDS


def drawn(kind, seed=0):
    return KINDS[kind](np.random.default_rng(seed))


def quietly(X, y, **arguments):
    """A study whose warnings are left to its `doubts`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return ps.shapleyData(X, y, **{"rng": 0} | arguments)


def assert_holds(study, truth, widest):
    """Each index is within one and a half times its interval, whose sides are under `widest`.

    That is three standard errors where an interval has nothing else, which 3 in 1,000 pass.
    """
    for name in TABLES:
        table = study[name].loc[truth.index]
        error = truth[name] - table["original"]
        side = np.where(error > 0, table["max. c.i."], table["min. c.i."]) - table["original"]
        assert (error.abs() <= 1.5 * side.abs() + 1e-9).all(), table.assign(truth=truth[name])
        assert name != "Shapley" or (side.abs() < widest).all(), table
