import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.designs._shared import from_costs
from pyshapley.inputs._law import sampler_of
from pyshapley.methods.kriging._quartic import Quartic
from tests.support import random_correlation
from validation.cases import generated


def indices(law, function):
    quartic = Quartic(sampler_of(law), lambda z: function(z)[:, None])
    sums = from_costs(quartic.costs(np.arange(law.d)))[:, 0, 0]
    return (sums[:-1] / sums[-1]).reshape(3, -1)


@pytest.mark.parametrize("seed", range(4))
def test_its_indices_are_those_of_mehlers_formula(seed):
    shapes = {"cubic": lambda t: t**3, "quartic": lambda t: (t + 1) ** 4, "line": lambda t: t}
    case = generated.draw(seed, 4, shapes=shapes, margins={"normal": stats.norm()})
    np.testing.assert_allclose(indices(case.inputs, case.model), case.truth, atol=1e-5)


def test_equal_inputs():
    law = ps.Inputs.gaussian(np.zeros(3), [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    np.testing.assert_allclose(indices(law, lambda z: z[:, 0] + z[:, 2])[0], [0.25, 0.25, 0.5])


def test_it_reproduces_a_polynomial():
    law = ps.Inputs.gaussian(np.zeros(3), random_correlation(3, 0))
    z = law.sample(10, 0)
    quartic = Quartic(sampler_of(law), lambda z: z[:, :1] ** 2 * z[:, 1:] * z[:, 2:] + 1)
    np.testing.assert_allclose(quartic(z), z[:, :1] ** 2 * z[:, 1:] * z[:, 2:] + 1)
