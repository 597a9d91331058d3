"""Each run of a noisy model gets a seed of its own, and a checkpoint keeps repeats apart."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pyshapley as ps
from pyshapley.models._noise import Noise

LAW = {"a": stats.norm(), "b": stats.norm()}


def by_point(x, stream):
    assert type(stream) is int
    return x[0] + np.random.default_rng(stream).normal()


def by_rows(X, stream):
    return X[:, 0] + np.random.default_rng(stream).normal(size=len(X))


def study_of(model, rng=0, **options):
    return ps.shapleyEffects(model, LAW, 128, rng=rng, **options)


@given(st.integers(0, 2**53), st.integers(1, 300), st.integers(0, 300))
def test_more_runs_leave_the_first_seeds_alone(root, runs, more):
    first, later = (Noise(root, None).seeds(n) for n in (runs, runs + more))
    assert first.tolist() == later[:runs].tolist() and 1 <= later.min() <= later.max() < 2**31


def test_the_responses_depend_on_rng_and_on_nothing_else():
    alone = study_of(ps.Model(by_point, vectorized=False, seed="stream"))
    assert len(set(alone.seeds)) == len(alone.X)
    assert alone.y.tolist() == [by_point(x, int(s)) for x, s in zip(alone.X, alone.seeds)]
    with ThreadPoolExecutor(3) as threads:
        for options in ({}, {"batch_size": 7}, {"executor": threads}):
            model = ps.Model(by_rows, seed="stream", **options)
            assert study_of(model).y.tolist() == alone.y.tolist()
    assert not set(study_of(model := ps.Model(by_rows, seed="stream"), rng=1).seeds) & {
        *alone.seeds
    }
    assert model(alone.X, stream=alone.seeds).tolist() == alone.y.tolist()
    assert len(set(model(np.zeros((5, 2))))) == 5


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 30}])
def test_seeds_reach_other_processes(options):
    def model(a, b, stream):
        return a + np.random.default_rng(stream).normal()

    study = study_of(ps.Model(model, vectorized=False, takes="keywords", seed="stream", **options))
    assert study.y.tolist() == study_of(ps.Model(by_rows, seed="stream")).y.tolist()


def test_an_extension_goes_on_with_new_seeds():
    study = study_of(ps.Model(by_rows, seed="stream"))
    assert study.extend(256).y.tolist() == [
        by_point(x, int(s)) for x, s in zip(study.X, study.seeds)
    ]
    assert len(set(study.seeds)) == 256
    with pytest.raises(ValueError, match="drawn for one that is not"):
        ps.shapleyEffects(None, LAW, 128, control=False).extend(256, model=study.model)


def test_a_checkpoint_keeps_repeats_apart_as_the_design_grows(tmp_path):
    """With two coins for inputs, every later part of the design repeats earlier rows."""
    rng, made = np.random.default_rng(0), []

    def model(X):
        made.append(len(X))
        return X[:, 0] + rng.normal(size=len(X))

    def grown():
        noisy = ps.Model(model, noisy=True, batch_size=64, checkpoint=tmp_path)
        return ps.shapleyEffects(noisy, [stats.bernoulli(0.5)] * 2, 256, rng=0).extend(512)

    first = grown()
    assert len(set(first.y)) == 512 == sum(made) - 2
    assert grown().y.tolist() == first.y.tolist() and sum(made) == 512 + 3 * 2


def test_a_design_file_holds_the_seeds_and_a_table_may_repeat_them(tmp_path):
    study = study_of(ps.Model(None, seed="stream"))
    study.write_design(tmp_path / "design.csv")
    table = pd.read_csv(tmp_path / "design.csv")
    assert table["stream"].dtype.kind == "i" and table["stream"].tolist() == study.seeds.tolist()
    table["y"] = [by_point([a], int(seed)) for a, seed in zip(table["a"], table["stream"])]
    assert study.tell(table.sample(frac=1, random_state=0)).outputs is None
    with pytest.raises(ValueError, match="stream"):
        study.tell(table.assign(stream=1))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: ps.Model(by_rows, seed=3), "must name the keyword"),
        (lambda: ps.Model(by_rows, seed=True), "must name the keyword"),
        (lambda: ps.Model(None), "must be a function"),
        (lambda: ps.Model(None, noisy=True)([[1.0]]), "no `f` to run"),
        (lambda: ps.Model(by_rows, seed="stream")([[1.0], [2.0]], stream=1), "one for each row"),
        (lambda: study_of(ps.Model(by_rows, seed="seed")), "no such argument"),
        (lambda: study_of(ps.Model(by_rows, seed="a")), "the name of an input"),
        (lambda: study_of(ps.Model(by_rows, seed="stream"), stream=1), "the same seed"),
        (lambda: study_of(ps.Model(ps.Command(["echo", "{{a}}"]), seed="s")), "no placeholder"),
    ],
)
def test_a_seed_that_cannot_reach_the_model_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_the_keywords_noise_and_seed_still_reach_an_ordinary_model():
    study = study_of(lambda X, noisy, seed: noisy * X[:, 0] + seed, control=False, noisy=2, seed=3)
    assert study.y.tolist() == (2 * study.X[:, 0] + 3).tolist() and study.seeds is None


@pytest.mark.skipif(not shutil.which("echo"), reason="it needs the program echo")
def test_a_program_gets_its_seed_as_a_whole_number():
    model = ps.Model(ps.Command(["echo", "{{a}} {{ seed }}"]), seed="seed")
    seeds = np.array([7, 2**31 - 1])
    assert model(pd.DataFrame({"a": [1.5, 1.5]}), seed=seeds).tolist() == [[1.5, s] for s in seeds]
