import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from pyshapley.methods.neighbours._search import is_beyond_a_tree, neighbour_variance


@given(st.integers(0, 999), st.integers(2, 5), st.sampled_from([0, 1e6]))
def test_a_scan_finds_the_trees_neighbours(seed, k, offset):
    points, y = np.split(np.random.default_rng(seed).normal(size=(300, 10)) + offset, [9], axis=1)
    assert is_beyond_a_tree(*points.shape)
    by_tree = y[KDTree(points).query(points, k)[1]].var(axis=1, ddof=1).mean()
    np.testing.assert_allclose(neighbour_variance(points, y, k), by_tree, rtol=1e-9)
