"""The copy of a surrogate, whose indices have a closed form."""

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.designs._shared import AlongPermutations, player_families
from pyshapley.engine._forms import Ridges
from pyshapley.engine._rows import Rows
from pyshapley.inputs._law import sampler_of
from tests.support import random_correlation


def copy_of(law, function):
    sampler, players = sampler_of(law), np.arange(law.d)
    rows = Rows(sampler, players, AlongPermutations(player_families(sampler, players)), players)
    return Ridges(rows, lambda z: function(z.T)[:, None])


def indices(law, function):
    forms = copy_of(law, function).exact()[:, 0, 0]
    return (forms[:-1] / forms[-1]).reshape(3, -1)


@pytest.mark.parametrize("d", [3, 7])  # over all subsets, and along permutations
def test_a_line_has_the_indices_of_the_closed_form(d):
    slopes = np.arange(1.0, d + 1)
    case = ps.testmodels.linear_gaussian(slopes, random_correlation(d, 0))
    found = indices(case.inputs, case.model)
    np.testing.assert_allclose(found, case.truth[["Shapley", "SobolS", "SobolT"]].T, atol=1e-4)


def test_a_parabola_has_the_indices_of_mehlers_formula():
    law = ps.Inputs([stats.norm()] * 2, [[1, 0.6], [0.6, 1]])
    known = (0.6**2 + 2 * 0.6**4) / 3  # the share of Var(X1 + X1^2) that X2 explains
    expected = [[1 - known / 2, known / 2], [1, known], [1 - known, 0]]
    np.testing.assert_allclose(indices(law, lambda z: z[:, 0] + z[:, 0] ** 2), expected, atol=1e-4)


def test_a_parabola_is_copied_with_its_constant():
    copy = copy_of(ps.Inputs([stats.norm()] * 2), lambda z: 5 + z[:, 0] ** 2 + z[:, 1])
    z = np.random.default_rng(0).normal(size=(2, 50))
    np.testing.assert_allclose(copy(z)[:, 0], 5 + z[0] ** 2 + z[1], atol=1e-3)
