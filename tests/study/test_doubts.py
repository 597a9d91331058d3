"""Every study keeps its doubts: they are warned of once, printed, and stored."""

import html
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import DATA

NORMAL, RANDOM = stats.norm(), np.random.default_rng(0)
X1, X2 = RANDOM.normal(size=(2, 200, 3))
FLAWED = {"k": ps.Categorical({"a": 0.6, "flaw": 1e-5, "b": 0.39999}), "u": NORMAL}


def total(X):
    return X.sum(axis=1)


def rare(X):
    return 1.0 * (total(X) > 4.5)


def by_label(X):
    return X["u"] + (X["k"] == "b") + 500 * (X["k"] == "flaw")


def with_a_flat_output(X):
    return np.c_[total(X), np.ones(len(X))]


def failing_in_a_region(X):
    return np.where(X[:, 0] > 1.3, np.nan, total(X))


def poor_fit():
    return ps.km(X1[:12], np.sin(40 * X1[:12, 0]), rng=0)


DOUBTED = {
    "carry the variance": lambda: ps.shapleyEffects(rare, [NORMAL] * 3, 2000, control=False, rng=0),
    "only 16 pairs": lambda: ps.shapleyEffects(total, [NORMAL] * 3, 64, control=False, rng=0),
    "`budget` ended first": lambda: ps.shapleyEffects(
        total, [NORMAL] * 2, 2000, tol=1e-6, control=False, rng=0
    ),
    "'Y2' is constant": lambda: ps.shapleyEffects(
        with_a_flat_output, [NORMAL] * 2, 20_000, tol=0.01, control=False, rng=0
    ),
    "Failures fill a region": lambda: ps.shapleyEffects(
        ps.Model(failing_in_a_region, missing="impute"), [NORMAL] * 2, 600, control=False, rng=0
    ),
    "No run has 'k' at 'flaw' (probability 1e-05)": lambda: ps.shapleyEffects(
        by_label, FLAWED, 2000, tol=0.05, control=False, rng=0
    ),
    "No run has 'k'": lambda: ps.shapleyPermEx(by_label, distribution=FLAWED, Nv=99, No=9, rng=0),
    "Raise `N`": lambda: ps.sobolrt(by_label, FLAWED, 50, rng=0),
    "never comes first": lambda: ps.shapleyPermRand(total, distribution=[NORMAL] * 3, Nv=9, m=1),
    "no width": lambda: ps.shapleyPermRand(
        lambda X: 1.0 * (total(X) > 3.5), distribution=[NORMAL] * 3, Nv=900, m=30, ci="r", rng=0
    ),
    "The surrogate misses": lambda: ps.shapleyGP(
        lambda X: np.sin(9 * X).sum(axis=1), [NORMAL] * 2, budget=12, nsim=2, rng=0
    ),
    "predicts poorly": lambda: ps.sobolrtGP(poor_fit(), [NORMAL] * 3, 20, nsim=2, nboot=2, rng=0),
    "explain only": lambda: ps.shapleyData(X1[:60], X2[:60, 0], noise=False, rng=0),
    "matched by position": lambda: ps.shapleyData(
        pd.DataFrame(X1[:60], range(1, 61)), pd.Series(X1[:60, 0], range(2, 62)), rng=0
    ),
    "runs lies in the event": lambda: ps.shapleyTarget(
        lambda X: np.tanh(total(X)), [NORMAL] * 2, 2, 1000, rng=0
    ),
}


def with_warnings(make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return make(), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("words", DOUBTED)
def test_a_doubt_is_a_sentence_that_is_warned_once_printed_and_stored(words, tmp_path):
    study, warned = with_warnings(DOUBTED[words])
    assert words in " ".join(study.doubts)
    study.save(tmp_path / "study.psz")
    loaded = ps.load(tmp_path / "study.psz")
    assert loaded.doubts == study.doubts
    for sentence in study.doubts:
        assert sentence[0].isupper() and sentence.endswith(".")
        assert warned.count(sentence) == str(loaded).count(f"\n- {sentence}\n") == 1
        assert html.escape(sentence) in study._repr_html_()


@pytest.mark.parametrize("path", sorted(DATA.glob("version-[123]/*.psz")), ids=lambda p: p.stem)
def test_a_sound_study_of_an_earlier_version_has_no_doubts(path):
    stored = ps.load(path)
    assert isinstance(stored, ps.km) or stored.doubts == []


@pytest.mark.parametrize(
    "name, doubt",
    [
        ("shapleyEffects", "About 3 pairs of draws carry the variance, so the intervals may be"),
        ("shapleyData", "The learner predicts next to nothing of held-out rows."),
    ],
)
def test_what_version_3_warned_of_comes_back_as_a_doubt(name, doubt):
    assert ps.load(DATA / "more-of-version-3" / f"{name}.psz").doubts[0].startswith(doubt)


def test_new_responses_lift_their_own_doubts_but_not_the_designs():
    with pytest.warns(UserWarning, match="No run has"):
        study = ps.sobolrt(None, FLAWED, 50, rng=0)
    assert "No run has" in str(study)
    with pytest.warns(UserWarning, match="constant"):
        study.tell(np.c_[by_label(study.X), np.ones(len(study.X))])
    assert len(study.doubts) == 2
    assert [sentence[:10] for sentence in study.tell(by_label(study.X)).doubts] == ["No run has"]


def test_a_larger_design_lifts_the_doubts_of_a_small_one():
    with pytest.warns(UserWarning, match="only 16 pairs"):
        study = ps.shapleyEffects(total, [NORMAL] * 3, 64, control=False, rng=0)
    assert study.extend(2000).doubts == []


def test_a_label_that_the_constraint_rules_out_is_not_missed():
    law = ps.Inputs(FLAWED, where=lambda X: X["k"] != "flaw")
    assert ps.shapleyEffects(by_label, law, 400, control=False, rng=0).doubts == []


@pytest.mark.parametrize("count", [stats.poisson(0.5), stats.binom(20, 0.9), stats.geom(0.7)])
def test_the_thin_end_of_a_count_is_not_missed(count):
    assert ps.shapleyEffects(total, [count, NORMAL], 400, control=False, rng=0).doubts == []
