"""Small models of more than twenty inputs, whose indices have closed forms."""

import numpy as np
from scipy import stats

import pyshapley as ps

D, RHO = 24, 0.8
TABLES = ("Shapley", "SobolS", "SobolT")
CALLS = [ps.shapleyEffects, ps.shapleyGP]


def law(d=D, rho=RHO, **options):
    """Standard normal inputs, of which the first is tied to the last."""
    return ps.Inputs([stats.norm()] * d, {("X1", f"X{d}"): rho}, **options)


def model(X):
    """A line in an input that is tied to an unused one, and a pair that acts only together."""
    X = np.asarray(X)
    return X[:, 0] + X[:, 5] * X[:, 11]


def truth(d=D, rho=RHO):
    indices = np.zeros((3, d))
    indices[:, 0], indices[:, -1] = [1 - rho**2 / 2, 1, 1 - rho**2], [rho**2 / 2, rho**2, 0]
    indices[:, 5] = indices[:, 11] = [0.5, 0, 1]
    return indices / 2


def column(study, name):
    return np.array([study[table][name] for table in TABLES])


def assert_near(study, expected, cap=0.03):
    """Each index is within 4 standard errors of the truth, or its interval holds it."""
    error = np.abs(column(study, "original") - expected)
    inside = (column(study, "min. c.i.") <= expected) & (expected <= column(study, "max. c.i."))
    assert (inside | (error <= 4 * column(study, "std. error"))).all()
    assert error.max() < cap
