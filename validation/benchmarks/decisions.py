"""`ranges` beside the PRIM of ema_workbench, and `information_value` beside a spline regression."""

import time
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import pyshapley as ps

from ..cases.decisions import KINDS, decision, trouble
from ..common import Row, expect, markdown, repeat

FIRST_SEED, CASES, RUNS, TRUE_DRAWS = 8000, 30, 500, 400_000


def in_box(X: pd.DataFrame, box: pd.DataFrame) -> np.ndarray:
    sides = [X[name].between(side["low"], side["high"]) for name, side in box.iterrows()]
    return np.all([np.ones(len(X), bool), *sides], axis=0)


def prim(X: pd.DataFrame, event: np.ndarray) -> list[pd.DataFrame]:
    """The boxes of its peeling. A side at the end of the sample is open."""
    from ema_workbench.analysis.prim import Prim

    boxes = Prim(X, event.astype(int), threshold=0).find_box().box_lims
    opened = (
        {"low": low.mask(low <= X.min(), -np.inf), "high": high.mask(high >= X.max(), np.inf)}
        for low, high in (box.astype(float).T.to_dict("series").values() for box in boxes)
    )
    return list(map(pd.DataFrame, opened))


def timed(work, *given, **options):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        return work(*given, **options), time.process_time() - start


def one_box(number: int) -> Row:
    seed = FIRST_SEED + number
    model, law, level = trouble(kind := KINDS[number % 3], seed)
    study, of_study = timed(ps.shapleyEffects, model, law, RUNS, rng=seed)
    box, of_answer = timed(study.ranges, above=level)
    X = pd.DataFrame(law.sample(TRUE_DRAWS + RUNS, rng=seed), columns=law.names)
    event = model(X.to_numpy()) > level

    def truth(box: pd.DataFrame) -> dict[str, float]:
        inside = in_box(X, box)
        return {"coverage": inside[event].mean(), "probability": event[inside].mean()}

    true = truth(box)
    peers = pd.DataFrame(map(truth, timed(prim, X[:RUNS], event[:RUNS])[0])).sort_values("coverage")
    # The truth is itself a mean over draws.
    holds = {
        name: box[f"{name} min. c.i."].iloc[-1] - 0.003 < value
        and value < box[f"{name} max. c.i."].iloc[-1] + 0.003
        for name, value in true.items()
        if len(box)
    }
    peer = np.interp(true["coverage"], peers["coverage"], peers["probability"])
    return {
        **{"kind": kind, "unused": law.names[-1] in box.index, "holds": all(holds.values())},
        **{"true": true["probability"], "peer": peer, "wins": true["probability"] > peer},
        **{"says": not box.attrs["single_box"], "time": of_answer / of_study},
    }


def by_splines(X: np.ndarray, payoffs: np.ndarray) -> np.ndarray:
    """Strong, Oakley and Brennan's estimate, with the smoothing chosen by cross-validation."""
    gains, values = payoffs - payoffs[:, :1], []
    for x in X.T:
        fit = make_pipeline(SplineTransformer(6, knots="quantile"), RidgeCV(np.logspace(-3, 4, 15)))
        values.append(fit.fit(x[:, None], gains).predict(x[:, None]).max(axis=1).mean())
    return np.r_[values, gains.max(axis=1).mean()] - gains.mean(axis=0).max()


def one_decision(number: int) -> Row:
    seed = FIRST_SEED + number
    model, law, truth, scale = decision(seed)
    study, of_study = timed(ps.shapleyEffects, model, law, RUNS, rng=seed)
    table, of_answer = timed(study.information_value)
    X = law.sample(RUNS, rng=seed)
    estimates = {"error": table["original"], "peer": by_splines(X, model(X))}
    covered = (table["min. c.i."] - 1e-4 * scale <= truth) & (truth <= table["max. c.i."])
    return {
        **{name: np.sqrt(np.mean((e - truth) ** 2)) / scale for name, e in estimates.items()},
        **{"covered": covered.to_numpy()[truth > 0], "time": of_answer / of_study},
        "zero": (table["min. c.i."] == 0).to_numpy()[truth == 0],
    }


def run() -> str:
    boxes, values = (pd.DataFrame(repeat(work, CASES)) for work in (one_box, one_decision))
    covered, zero = (np.concatenate(values[name]) for name in ("covered", "zero"))
    expect(boxes["holds"].mean() >= 0.9 and boxes["unused"].mean() <= 0.05, "honest boxes")
    expect(boxes["wins"].mean() >= 0.75, "better boxes than PRIM's")
    expect(0.92 <= covered.mean() <= 0.99 and zero.all(), "the coverage of the values")
    expect(values["error"].mean() <= values["peer"].mean() / 3, "a third of the splines' error")
    expect(max(boxes["time"].max(), values["time"].max()) <= 1, "answers as quick as their study")
    of_boxes = [
        {
            "Event": f"{kind} ({len(rows)})",
            "Both bounds hold": rows["holds"].sum(),
            "Unused input restricted": rows["unused"].sum(),
            "True probability: ours, PRIM's": ", ".join(
                f"{rows[name].mean():.2f}" for name in ("true", "peer")
            ),
            "Ours is higher": rows["wins"].sum(),
            '"No single box"': rows["says"].sum(),
            "Time: median, worst": f"{rows['time'].median():.2f}, {rows['time'].max():.2f}",
        }
        for kind, rows in boxes.groupby("kind")
    ]
    of_values = {
        "Error: mean, worst": f"{values['error'].mean():.4f}, {values['error'].max():.4f}",
        "The splines'": f"{values['peer'].mean():.4f}, {values['peer'].max():.4f}",
        "Coverage of values above 0": f"{covered.mean():.1%} of {len(covered)}",
        "Lower bound 0 where the value is": f"{zero.sum()} of {len(zero)}",
        "Time: median, worst": f"{values['time'].median():.2f}, {values['time'].max():.2f}",
    }
    return f"{markdown(of_boxes)}\n\n{markdown([of_values])}"
