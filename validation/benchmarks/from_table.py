"""`shapleyData`: its error and its intervals, beside its peers', and its cost."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

import pyshapley as ps

from ..cases import Case, engineering, generated, laws
from ..common import Row, expect, markdown, measure, peak_megabytes, ratio, repeat, seconds
from ..score import of_kind
from ..scoring import Trial, coverage, reliability, trial

FIRST_SEED, CASES, ROWS = 4000, 100, 1000
WIDE_TRUTH = {0: 0.1918, 2: 0.2915, 4: 0.2290, 10: 0.0373, 11: 0.0106, 12: 0.0106, 13: 0.0001}


def on_table(model: Any, law: Any, n: int, rng: int) -> ps.Study:
    X = law.sample(n, rng)
    return ps.shapleyData(X, model(X), rng=rng)


def noisy_trial(case: Case, seed: int) -> Trial:
    """The noise has a third of the whole variance."""
    sd = case.model(case.inputs.sample(400_000, 0)).std() / np.sqrt(2)

    def estimator(model: Any, law: ps.Inputs, n: int, rng: int) -> ps.Study:
        X, noise = law.sample(n, rng), np.random.default_rng([rng, 1]).normal(0, sd, n)
        return ps.shapleyData(X, model(X) + noise, rng=rng)

    return trial(estimator, case._replace(truth=case.truth * 2 / 3), ROWS, seed)


def shape_trial(name: str, seed: int) -> Trial:
    draw = laws.SHAPES[name]

    def estimator(model: Any, law: ps.Inputs, n: int, rng: int) -> ps.Study:
        X = draw(n, np.random.default_rng(rng))
        return ps.shapleyData(X, model(X), rng=rng)

    truth = laws.truth(draw, laws.last_two)
    return trial(
        estimator, Case(name, laws.last_two, ps.Inputs([0] * 3), False, truth, 0.001), ROWS, seed
    )


def wide_table(seed: int, n: int = 3000) -> tuple[np.ndarray, np.ndarray]:
    """Williamson and Feng's (2020)."""
    law = ps.Inputs([stats.norm()] * 200, {(0, 10): 0.7, (2, 11): 0.3, (2, 12): 0.3, (4, 13): 0.05})
    X = law.sample(n, seed)
    k = np.clip(np.floor(X / 2), -3, 2)
    return X, np.sign(X[:, 0]) + 2 * k[:, 2] + (-1) ** k[:, 4] + np.random.default_rng(
        [seed, 1]
    ).normal(size=n)


def wide_error(seed: int) -> float:
    effects = ps.shapleyData(*wide_table(seed), rng=seed).Shapley["original"]
    return max(abs(effects.iloc[i] - true) for i, true in WIDE_TRUTH.items())


def by_neighbours(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    n_perm = 100 if X.shape[1] > 8 else None
    return ps.shapleysobol_knn(X=X, n_perm=n_perm, rng=seed).tell(y).Shap["original"].to_numpy()


def by_sage(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    import sage
    from sklearn.ensemble import HistGradientBoostingRegressor

    trees = HistGradientBoostingRegressor(max_leaf_nodes=8, random_state=seed).fit(X, y)
    estimator = sage.PermutationEstimator(
        sage.MarginalImputer(trees.predict, X[:16]), "mse", random_state=seed
    )
    values = estimator(X, y, n_permutations=2048, detect_convergence=False, bar=False).values
    return values / values.sum()


def by_shapleyx(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    import contextlib
    import io

    import pandas as pd
    from shapleyx import rshdmr

    table = pd.DataFrame(X, columns=[f"x{i}" for i in range(X.shape[1])]).assign(Y=y)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        effects = rshdmr(
            table, polys=[6, 2], n_iter=min(60, 5 * X.shape[1]), method="omp", resampling=False
        ).run_all()[1]
    return (
        effects.set_index("label")["scaled effect"].reindex(table.columns[:-1]).fillna(0).to_numpy()
    )


PEERS = {"`shapleysobol_knn`": by_neighbours, "sage-importance": by_sage, "shapleyx": by_shapleyx}


def peers_errors(case: Case, seed: int) -> list[float]:
    """On the same rows, as normal scores, which serve them better than skewed columns."""
    X = case.inputs.sample(ROWS, seed)
    y, scores = case.model(X), stats.norm.ppf(stats.rankdata(X, axis=0) / (ROWS + 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            np.mean((peer(scores, y / y.std(), seed) - case.truth[0]) ** 2)
            for peer in PEERS.values()
        ]


def row(label: str, trials: list[Trial], least: float) -> Row:
    expect(coverage(trials)[0] >= least, f"shapleyData's coverage: {label}")
    error = np.sqrt(np.mean([one.squared_error for one in trials]))
    return {"Tables": f"{len(trials)} {label}", "RMSE": f"{error:.4f}", **reliability(trials)}


def accuracy() -> str:
    names = list(engineering.PROBLEMS)

    def drawn(i: int) -> Case:
        return (
            generated.draw(FIRST_SEED + i) if i < CASES else engineering.case(names[i % len(names)])
        )

    count = CASES + 2 * len(names)
    exact = repeat(lambda i: trial(on_table, drawn(i), ROWS, FIRST_SEED + i), count)
    noisy = repeat(lambda i: noisy_trial(drawn(i), FIRST_SEED + i), count)
    rows = []
    for how, trials in {"": exact, ", noisy": noisy}.items():
        expect(sum(one.gross for one in trials) <= 2, f"shapleyData is grossly wrong{how}")
        for source, of_source in {
            "generated": trials[:CASES],
            "engineering": trials[CASES:],
        }.items():
            rows.append(row(f"{source}, smooth{how}", of_kind(of_source, False), 0.92))
            rows.append(row(f"{source}, rough{how}", of_kind(of_source, True), 0.88))
    shapes = repeat(lambda i: shape_trial(list(laws.SHAPES)[i % 5], FIRST_SEED + i), 50)
    rows.append(row("of five non-Gaussian shapes", shapes, 0.88))
    errors = np.c_[
        [one.squared_error for one in exact],
        repeat(lambda i: peers_errors(drawn(i), FIRST_SEED + i), count),
    ]
    sizes, against = np.array([one.d for one in exact]), []
    for label, in_range, most in (("2 to 7", sizes < 8, 1), ("8 to 50", sizes >= 8, 0.7)):
        rmse = np.sqrt(errors[in_range].mean(axis=0))
        expect(rmse[0] <= most * rmse[1], f"shapleyData beside neighbours, {label} inputs")
        against.append(
            {"Inputs": label, **{k: f"{v:.4f}" for k, v in zip(["`shapleyData`", *PEERS], rmse)}}
        )
    wide = repeat(lambda i: wide_error(FIRST_SEED + i), 6)
    expect(max(wide) <= 0.03, "shapleyData on 200 columns")
    return (
        f"{markdown(rows)}\n\nThe RMSE on the same tables, without "
        f"noise:\n\n{markdown(against)}\n\n"
        "On six of Williamson and Feng's noisy tables of 200 columns and 3,000 rows, the largest "
        "error "
        f"among the seven effects that are not null was {min(wide):.3f} to {max(wide):.3f}."
    )


def cost() -> str:
    from pyshapley.methods.neighbours import _search as _neighbours

    def timed(seed: int, n: int) -> float:
        case = generated.draw(FIRST_SEED + seed, d=10)
        return seconds(lambda: on_table(case.model, case.inputs, n, 0), 1)

    small = [timed(seed, ROWS) for seed in range(5)]
    code = (
        "from validation.cases import generated; case = generated.draw(4000, d=10); "
        "X = case.inputs.sample(10**6, 0); ps.shapleyData(X, case.model(X))"
    )
    memory: list[float] = []
    million = seconds(lambda: memory.append(peak_megabytes(code)), 1)
    X = np.random.default_rng(0).normal(size=(5000, 20))

    def neighbours() -> float:
        return seconds(lambda: ps.shapleysobol_knn(X=X, U=0).tell(X[:, 0]), 2)

    scan, rule = neighbours(), _neighbours.is_beyond_a_tree
    _neighbours.is_beyond_a_tree = lambda n, dimension: False
    tree, _neighbours.is_beyond_a_tree = neighbours(), rule
    return markdown(
        [
            measure("1,000 rows by 10 columns, the longest of five", max(small), "s", 10),
            ratio("10,000 rows to 1,000", timed(0, 10 * ROWS), small[0], "s", most=12),
            measure("A million rows", million, "s", np.inf),
            measure("Their peak memory", memory[0], "MB", 2000),
            ratio(
                "Neighbours in 5,000 rows of 20 inputs: a k-d tree to the scan",
                tree,
                scan,
                "s",
                least=6,
            ),
        ]
    )


def run() -> str:
    return f"{accuracy()}\n\n{cost()}"
