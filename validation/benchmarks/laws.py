"""Input laws: whether intervals cover under each kind, the fit to a sample, and the cost."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

import pyshapley as ps

from ..cases import TABLES, laws
from ..common import Row, expect, markdown, measure, ratio, repeat, seconds

FIRST_SEED, REPEATS, SAMPLES, ROWS = 1000, 100, 10, 2000
_SLACK = 0.002  # for the truth's own error


def covering(name: str) -> Row:
    law, draw, model = laws.STATED[name]
    truth, row = laws.truth(draw, model), {"Law": name}

    def work(seed: int) -> list[float]:
        given = {"distribution": law(), "rng": FIRST_SEED + seed}
        studies = (
            ps.shapleyEffects(model, budget=1000, control=False, **given),
            ps.shapleyPermEx(model, Nv=1000, No=100, ci="clt", **given),
        )
        bounds = [[[x[t][b] for t in TABLES] for b in ("min. c.i.", "max. c.i.")] for x in studies]
        return [np.mean((low <= truth + _SLACK) & (truth - _SLACK <= high)) for low, high in bounds]

    for estimator, share in zip(
        ("`shapleyEffects`", "`shapleyPermEx`"), np.mean(repeat(work, REPEATS), 0)
    ):
        expect(share >= 0.92, f"{estimator} under {name}")
        row[f"{estimator} covers"] = f"{share:.1%}"
    return row


def fitted(shape: str) -> Row:
    draw = laws.SHAPES[shape]
    truth = laws.truth(draw, laws.last_two)[0]

    def work(seed: int) -> list[float]:
        X, errors = draw(ROWS, np.random.default_rng(FIRST_SEED + seed)), []
        for copula in ("auto", "gaussian"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                law = ps.Inputs.from_data(X, copula=copula)
            study = ps.shapleyEffects(laws.last_two, law, 40_000, rng=seed)
            errors.append(np.abs(study.Shapley["original"].to_numpy() - truth).max())
        return errors

    chosen, gaussian = np.transpose(repeat(work, SAMPLES))
    expect(chosen.max() <= 0.03, f"the fit of the shape {shape}")
    return {
        "Sample": shape,
        "Largest error, median": f"{np.median(chosen):.3f}",
        "Worst": f"{chosen.max():.3f}",
        'Median with `copula="gaussian"`': f"{np.median(gaussian):.3f}",
    }


def stays_gaussian(seed: int) -> bool:
    from ..cases import generated

    X = generated.draw(FIRST_SEED + seed).inputs.sample(ROWS, seed)
    chosen, gaussian = (ps.Inputs.from_data(X, copula=kind) for kind in ("auto", "gaussian"))
    return np.array_equal(chosen.sample(3, 0), gaussian.sample(3, 0))


def accuracy() -> str:
    kept = sum(repeat(stays_gaussian, 50))
    expect(kept == 50, "Gaussian copulas are kept")
    return (
        f"{markdown([*map(covering, laws.STATED)])}\n\n{markdown([*map(fitted, laws.SHAPES)])}\n\n"
        f"Of 50 samples from the generated models' Gaussian copulas, {kept} were fitted as one."
    )


def cost() -> str:
    import openturns as ot

    def timed(margin: Any, d: int, **tie: Any) -> float:
        return seconds(
            lambda: ps.shapleyEffects(_total, ps.Inputs([margin] * d, **tie), 500_000), 3
        )

    rows, normal = [], stats.norm()
    gaussian = {d: timed(normal, d, corr=0.5 + np.eye(d) / 2) for d in (2, 6)}
    margins = {
        "Gamma": stats.gamma(2),
        "Beta": stats.beta(2, 5),
        "Truncated": stats.truncnorm(-1, 2),
    }
    for name, margin in margins.items():
        elapsed = timed(margin, 6, corr=0.5 + np.eye(6) / 2)
        rows.append(
            ratio(f"{name} margins to normal ones, d = 6", elapsed, gaussian[6], "s", most=2)
        )
    for d in gaussian:
        for family in ("clayton", "gumbel", "frank", "joe"):
            what = f"{family.capitalize()}'s copula to the Gaussian, d = {d}"
            rows.append(ratio(what, timed(normal, d, copula=(family, 2)), gaussian[d], "s", most=5))
    sample = laws.SHAPES["curved"](200, np.random.default_rng(0))[:, :2]
    others = {
        "Galambos' copula": ot.GalambosCopula(1.5),
        "A kernel mixture": ot.KernelSmoothing().build(ot.Sample(sample)),
        "A truncated joint law": ot.TruncatedDistribution(
            ot.Normal([0] * 2, ot.CovarianceMatrix([[1, 0.5], [0.5, 1]])),
            ot.Interval([-1] * 2, [2] * 2),
        ),
    }
    for name, law in others.items():
        elapsed = seconds(lambda law=law: ps.shapleyEffects(_total, law, 2000), 1)
        rows.append(measure(f"{name} from OpenTURNS, budget 2,000", elapsed, "s", np.inf))
    return markdown(rows)


def _total(X: np.ndarray) -> np.ndarray:
    return X.sum(axis=1)


def run() -> str:
    return f"{accuracy()}\n\n{cost()}"
