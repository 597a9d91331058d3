import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import pyshapley as ps
from pyshapley.methods.neighbours._search import short_tour
from tests.support import Z, recorded

LINEAR = ps.testmodels.linear()
X = LINEAR.inputs.sample(300, 0)
Y = LINEAR.model(X)
ESTIMATORS = {
    "knn": lambda X, y, **more: ps.shapleysobol_knn(X=X, rng=0, **more).tell(y).Shap["original"],
    "rank": lambda X, y, **more: ESTIMATORS["knn"](X, y, method="rank", **more),
    "subsets": lambda X, y, **more: ps.shapleySubsetMc(X, y, rng=0, **more).shapley,
}


def linear_table(n):
    table = LINEAR.inputs.sample(n, 1)
    return pd.DataFrame(table), LINEAR.model(table), LINEAR.truth["Shapley"]


def mixed_table(n):
    """Additive in independent inputs, so each effect is its own term's share of the variance."""
    rng = np.random.default_rng(1)
    level, count, x = rng.integers(3, size=n), rng.integers(2, size=n), rng.normal(size=n)
    table = pd.DataFrame({"soil": np.array(["clay", "sand", "rock"])[level], "gate": count, "x": x})
    variances = np.array([np.var([0, 3, 1]), 1, 1])
    return table, np.array([0, 3, 1])[level] + 2 * count + x, variances / variances.sum()


@pytest.mark.parametrize("case", recorded("shapleysobol_knn", "shapleySubsetMc"))
def test_r_is_reproduced(case):
    arguments = {name.replace(".", "_"): value for name, value in case["args"].items()}
    if case["fun"] == "shapleySubsetMc":
        ours = ps.shapleySubsetMc(case["X"], case["y"], **arguments).shapley
    else:
        ours = ps.shapleysobol_knn(X=case["X"], **arguments).tell(case["y"]).to_frame()["original"]
    np.testing.assert_allclose(ours, case["value"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("make", [linear_table, mixed_table])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_twenty_thousand_rows_come_within_two_hundredths(name, make, sort):
    table, y, truth = make(20_000)
    rows = np.argsort(y) if sort else np.arange(len(y))
    np.testing.assert_allclose(ESTIMATORS[name](table.iloc[rows], y[rows]), truth, atol=0.02)


@pytest.mark.parametrize("method", ["knn", "rank"])
def test_an_atom_in_a_continuous_column_is_not_read_in_row_order(method):
    rng, n = np.random.default_rng(0), 10_000
    table, y = np.c_[np.maximum(rng.normal(size=n), 0)], np.sort(rng.normal(size=n))
    index = ps.shapleysobol_knn(X=table, method=method, U=1, rng=0).tell(y).Sobol.iloc[0, 0]
    assert abs(index) < Z * np.sqrt(2 / n)


@given(st.integers(3, 200), st.integers(2, 4), st.integers(0, 99))
def test_a_tour_visits_every_row_once(n, d, seed):
    edges = short_tour(np.random.default_rng(seed).integers(5, size=(n, d)).astype(float))
    np.testing.assert_array_equal(np.bincount(edges.ravel()), np.full(n, 2))
    assert connected_components(coo_array((np.ones(n), edges.T), (n, n)), directed=False)[0] == 1


def test_subsets_by_position_name_or_matrix():
    frame = pd.DataFrame(X, columns=list("abc"))
    spellings = [
        [[0, 1], [2], [1, 2]],
        [["a", "b"], "c", ["b", "c"]],
        np.array([[1, 1, 0], [0, 0, 1], [0, 1, 1]]),
    ]
    whole = ps.shapleysobol_knn(LINEAR.model, frame)
    for U in spellings:
        table = ps.shapleysobol_knn(LINEAR.model, frame, U=U).Sobol
        assert list(table.index) == ["a-b", "b-c", "c"]
        np.testing.assert_allclose(
            table["original"], [whole.VE[2][0], whole.VE[2][2], whole.VE[1][2]]
        )


def test_extract_gives_what_U_would():
    parts = ps.extract(ps.shapleysobol_knn(LINEAR.model, X))
    for name, U in (("Sobol", 1), ("Sobol_tot", 0)):
        pd.testing.assert_frame_equal(parts[name], ps.shapleysobol_knn(LINEAR.model, X, U=U).Sobol)


def test_sampled_permutations_average_their_own_increments():
    study, whole = (ps.shapleysobol_knn(LINEAR.model, X, n_perm=n, rng=0) for n in (4, None))
    closed = {
        u: v
        for size in range(4)
        for u, v in zip(itertools.combinations(range(3), size), whole.VE[size])
    }
    expected = np.zeros(3)
    for perm in study.perms:
        expected[perm] += np.diff([closed[tuple(sorted(perm[:j]))] for j in range(4)]) / 4
    np.testing.assert_allclose(study.Shap["original"], expected)


def test_noise_is_left_out_of_the_effects():
    rng, n = np.random.default_rng(0), 20_000
    table = rng.normal(size=(n, 2))
    y, tolerance = table[:, 0] + rng.normal(size=n), Z * np.sqrt(2 / n)
    np.testing.assert_allclose(ESTIMATORS["knn"](table, y, noise=True), [0.5, 0], atol=tolerance)
    np.testing.assert_allclose(
        ESTIMATORS["subsets"](table, y, noise=True), [1, 0], atol=2 * tolerance
    )


def test_subsampling_fills_conf_int_whatever_the_threads():
    one, two = (ps.shapleysobol_knn(LINEAR.model, X, nboot=20, parl=n, rng=0) for n in (1, 2))
    pd.testing.assert_frame_equal(one.conf_int, two.Shap)
    assert one.replicates["Shap"].shape == (20, 3)


def test_a_search_budget_is_kept():
    study = ps.shapleySubsetMc(X, Y, Ntot=120, rng=0)
    assert study.cost == 120
    assert study.shapley.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="`Ntot` must be at least 4"):
        ps.shapleySubsetMc(X, Y, Ntot=3)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_bad_tables(name):
    table, y, _ = mixed_table(50)
    table.loc[3, "soil"], table.loc[7, "x"] = None, np.nan
    with pytest.raises(ValueError, match="columns 'soil', 'x'"):
        ESTIMATORS[name](table, y)
    with pytest.raises(ValueError, match="n_perm"):
        ESTIMATORS[name](np.random.default_rng(0).random((50, 30)), y)


def test_rescale_ignores_units_and_many_inputs_can_be_sampled():
    plain, stretched = (ESTIMATORS["knn"](X * unit, Y, rescale=True) for unit in (1, [1, 1e3, 1]))
    np.testing.assert_allclose(stretched, plain)
    wide = np.random.default_rng(0).random((100, 70))
    assert ESTIMATORS["knn"](wide, wide[:, 0], n_perm=3).sum() == pytest.approx(1)
