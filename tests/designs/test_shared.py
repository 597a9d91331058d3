import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyshapley.designs._shared import AllSubsets, AlongPermutations


@given(
    st.sampled_from([AllSubsets, AlongPermutations]),
    st.lists(st.integers(0, 3), min_size=1, max_size=4),
    st.integers(0, 99),
)
def test_cross_sums_give_the_sums_of_any_mix_of_outputs(kind, labels, seed):
    design, rng = kind(np.unique(labels, return_inverse=True)[1]), np.random.default_rng(seed)
    y, mix = rng.normal(size=(2, 7, design.runs, 3)), rng.normal(size=3)
    orders = np.argsort(rng.random((2, 7, design.q)))
    np.testing.assert_allclose(
        design.cross_sums(y, orders) @ mix @ mix,
        design.sums(y @ mix[:, None], orders).sum(axis=1)[..., 0],
        atol=1e-10,
    )
