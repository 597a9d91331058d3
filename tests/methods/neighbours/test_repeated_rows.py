"""A row's copies are not its neighbours; rows that agree by chance are."""

import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from tests.support import Z

X = np.random.default_rng(0).random((500, 2))
ESTIMATORS = {
    "knn": lambda X, y, **more: ps.shapleysobol_knn(X=X, rng=0, **more).tell(y).Shap["original"],
    "rank": lambda X, y, **more: ESTIMATORS["knn"](X, y, method="rank", **more),
    "subsets": lambda X, y, **more: ps.shapleySubsetMc(X, y, rng=0, **more).shapley,
}
each = pytest.mark.parametrize("name", ESTIMATORS)


@each
@pytest.mark.parametrize("times", [2, 7])
def test_a_repeated_sample_gives_what_the_sample_gives(name, times):
    D = X.repeat(times, 0)
    effects = ESTIMATORS[name](D, D[:, 0])
    np.testing.assert_allclose(effects, ESTIMATORS[name](X, X[:, 0]), atol=0.01)
    np.testing.assert_allclose(effects, [1, 0], atol=Z / 2 / np.sqrt(500))


@each
def test_copies_count_as_the_weights_that_they_are(name):
    # As in a Metropolis chain, the distinct rows have another law than the sample: a wider one.
    rng, n = np.random.default_rng(0), 40_000
    proposed = rng.normal(size=(n, 2)) * [1, 2]
    chain = proposed.repeat(rng.poisson(4 * np.exp(-3 / 8 * proposed[:, 1] ** 2)), axis=0)
    effects = ESTIMATORS[name](chain, chain.sum(axis=1))
    np.testing.assert_allclose(effects, [0.5, 0.5], atol=0.02)


@each
@pytest.mark.parametrize("replicated", [False, True])
def test_noise_is_found_among_copies_and_among_replicates(name, replicated):
    rng, n = np.random.default_rng(0), 20_000
    D = rng.normal(size=(n, 2)).repeat(3, 0)
    noise = rng.normal(size=3 * n) if replicated else rng.normal(size=n).repeat(3)
    truth = [1, 0] if name == "subsets" else [0.5, 0]  # the one shares out what is explained
    np.testing.assert_allclose(ESTIMATORS[name](D, D[:, 0] + noise, noise=True), truth, atol=0.03)


@each
@pytest.mark.filterwarnings("ignore:The scale")
@pytest.mark.parametrize("levels", [(3, 4), (2, 2), (400, 2)])
def test_discrete_inputs_repeat_rightly(name, levels):
    rng, n = np.random.default_rng(0), 20_000
    D = rng.integers(levels, size=(n, 2)).astype(float)
    y = rng.permutation(levels[0])[D[:, 0].astype(int)] / D[:, 0].std() + D[:, 1] / D[:, 1].std()
    np.testing.assert_allclose(ESTIMATORS[name](D, y), [0.5, 0.5], atol=0.025)


@each
def test_copies_are_found_beside_categories_and_after_rounding(name):
    soil = np.where(X[:, 1] < 0.5, "clay", "sand")
    for table in (pd.DataFrame({"x": X[:, 0], "soil": soil}), pd.DataFrame(X.round(2))):
        chain = table.loc[table.index.repeat(4)].reset_index(drop=True)
        effects = ESTIMATORS[name](chain, chain.iloc[:, 0])
        np.testing.assert_allclose(effects, [1, 0], atol=Z / 2 / np.sqrt(500))


def test_subsamples_do_not_pair_copies_either():
    D = X.repeat(3, 0)
    study = ps.shapleysobol_knn(X=D, nboot=10, rng=0).tell(D[:, 0])
    assert study.replicates["Shap"][:, 0].min() > 0.85


def test_copies_do_not_hide_noise_from_kriging():
    y = X[:60, 0] + 0.3 * np.random.default_rng(1).normal(size=60)
    once, twice = (
        ps.km(X[:60].repeat(k, 0), y.repeat(k), nugget="estimate", rng=0) for k in (1, 2)
    )
    assert (twice.nugget, twice.Q2()) == pytest.approx((once.nugget, once.Q2()))
    assert twice.nugget == pytest.approx(0.09, rel=0.5)


@each
def test_a_pick_freeze_design_is_no_sample(name):
    design = ps.soboljansen(None, *np.random.default_rng(0).random((2, 500, 3))).X
    with pytest.warns(UserWarning, match="rows are not independent draws"):
        ESTIMATORS[name](design, design[:, 1] + 3 * design[:, 2])


@each
@pytest.mark.parametrize("decimals", [1, 2, 3, 4])
def test_rounded_values_raise_no_alarm(name, decimals):
    D = np.random.default_rng(0).normal(size=(5000, 2)).round(decimals)
    np.testing.assert_allclose(ESTIMATORS[name](D, D[:, 0]), [1, 0], atol=Z / 2 / np.sqrt(5000))


@each
def test_numbers_that_were_read_as_text_are_refused(name):
    table = pd.DataFrame({"a": X[:, 0].astype(str), "b": X[:, 1]})
    with pytest.raises(ValueError, match="column 'a' .* 500 different values"):
        ESTIMATORS[name](table, X[:, 0])
    table.loc[7::50, "a"] = "?"
    with pytest.raises(ValueError, match=r"column 'a' .* row 7 has '\?'"):
        ESTIMATORS[name](table, X[:, 0])


@each
def test_responses_follow_the_labels_of_the_samples_rows(name):
    table = pd.DataFrame(X, index=[f"site {i}" for i in range(500)]).sample(frac=1, random_state=0)
    expected = ESTIMATORS[name](table, table[0].to_numpy())
    for y in (table[0], table[0].sort_values()):
        np.testing.assert_array_equal(ESTIMATORS[name](table, y), expected)
    with pytest.raises(ValueError, match="in two ways"):
        ESTIMATORS[name](X, pd.Series(X[:, 0]).sort_values())
