"""Textbook engineering functions, with dependence added between their inputs.

The formulas are the usual ones; the correlations, and the sizes of the last two structures, are
ours. There is no closed form, so `python -m validation.cases.engineering` estimates the indices
from millions of runs, with no surrogate, and writes them to engineering.json.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import pyshapley as ps

from ._case import TABLES, Case

Problem = tuple[Callable[[np.ndarray], np.ndarray], ps.Inputs]
_TRUTH = Path(__file__).with_suffix(".json")
_STUDIES, _BUDGET = 32, 2**20


def _between(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def _triangle(low: float, high: float) -> Any:
    return stats.triang(0.5, low, high - low)


def _lognormal(mean: float, variation: float) -> Any:
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.hypot(1, variation))


def _gumbel(mean: float, variation: float) -> Any:
    scale = mean * variation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _law(margins: dict[str, Any], *ties: tuple[list[str], float]) -> ps.Inputs:
    """Each tie is a chain of inputs, whose i-th and j-th have the correlation rho^|i - j|."""
    names, corr = list(margins), np.eye(len(margins))
    for chain, rho in ties:
        at, steps = [names.index(name) for name in chain], np.arange(len(chain))
        corr[np.ix_(at, at)] = rho ** np.abs(steps[:, None] - steps)
    return ps.Inputs(margins, corr)


def _numbered(prefix: str, margins: list[Any]) -> dict[str, Any]:
    return {f"{prefix}{i + 1}": margin for i, margin in enumerate(margins)}


def short_column() -> Problem:
    """The safety margin of a column under bending and an axial force."""

    def model(X: np.ndarray) -> np.ndarray:
        b, h, yield_stress, moment, force = X.T
        return 1 - 4 * moment / (b * h**2 * yield_stress) - (force / (b * h * yield_stress)) ** 2

    margins = {"b": _lognormal(8.5, 0.05), "h": _lognormal(25, 0.05), "Y": _lognormal(5, 0.1)}
    margins |= {"M": stats.norm(2000, 400), "P": stats.norm(500, 100)}
    return model, _law(margins, (["M", "P"], 0.5), (["b", "h"], 0.4))


def piston() -> Problem:
    """The time that a piston takes for one cycle."""

    def model(X: np.ndarray) -> np.ndarray:
        M, S, V0, k, P0, Ta, T0 = X.T
        force, gas = P0 * S + 19.62 * M - k * V0 / S, P0 * V0 * Ta / T0
        V = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
        return 2 * np.pi * np.sqrt(M / (k + S**2 * gas / V**2))

    ranges = {"M": (30, 60), "S": (0.005, 0.02), "V0": (0.002, 0.01), "k": (1000, 5000)}
    ranges |= {"P0": (9e4, 1.1e5), "Ta": (290, 296), "T0": (340, 360)}
    margins = {name: _between(*ends) for name, ends in ranges.items()}
    return model, _law(margins, (["M", "S", "V0"], 0.5), (["Ta", "T0"], 0.6))


def borehole() -> Problem:
    """The flow of water through a borehole between two aquifers."""

    def model(X: np.ndarray) -> np.ndarray:
        rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
        reach = np.log(r / rw)
        resistance = reach * (1 + 2 * L * Tu / (reach * rw**2 * Kw) + Tu / Tl)
        return 2 * np.pi * Tu * (Hu - Hl) / resistance

    ranges = {"Tu": (63070, 115600), "Hu": (990, 1110), "Tl": (63.1, 116), "Hl": (700, 820)}
    ranges |= {"L": (1120, 1680), "Kw": (9855, 12045)}
    margins = {"rw": stats.norm(0.1, 0.0161812), "r": stats.lognorm(1.0056, scale=np.exp(7.71))}
    margins |= {name: _between(*ends) for name, ends in ranges.items()}
    return model, _law(margins, (["Hu", "Hl"], 0.5), (["Tu", "Tl"], 0.6), (["rw", "Kw"], 0.4))


def wing_weight() -> Problem:
    """The weight of a light aircraft's wing."""

    def model(X: np.ndarray) -> np.ndarray:
        Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp = X.T
        cosine = np.cos(np.radians(sweep))
        shape = (A / cosine**2) ** 0.6 * taper**0.04 * (100 * tc / cosine) ** -0.3
        return 0.036 * Sw**0.758 * Wfw**0.0035 * q**0.006 * shape * (Nz * Wdg) ** 0.49 + Sw * Wp

    ranges = {"Sw": (150, 200), "Wfw": (220, 300), "A": (6, 10), "sweep": (-10, 10)}
    ranges |= {"q": (16, 45), "taper": (0.5, 1), "tc": (0.08, 0.18), "Nz": (2.5, 6)}
    ranges |= {"Wdg": (1700, 2500), "Wp": (0.025, 0.08)}
    margins = {name: _between(*ends) for name, ends in ranges.items()}
    return model, _law(margins, (["Sw", "Wdg", "Wfw"], 0.6), (["A", "Nz"], -0.4))


def stepped_beam() -> Problem:
    """The tip deflection of a cantilever of 16 segments, each with its own section and modulus."""
    segments = 16
    arms = np.linspace(1, 0, segments + 1)  # the ends' distances from the tip, over the length

    def model(X: np.ndarray) -> np.ndarray:
        (load, length), (b, h, E) = X[:, :2].T, np.split(X[:, 2:], 3, axis=1)
        return load * length**3 * ((4 / (E * b * h**3)) @ -np.diff(arms**3))

    b = _numbered("b", [_between(0.16, 0.24)] * segments)
    h = _numbered("h", [_lognormal(mean, 0.08) for mean in np.linspace(0.5, 0.25, segments)])
    E = _numbered("E", [_lognormal(3e10, 0.15)] * segments)
    margins = {"P": _gumbel(2e4, 0.15), "L": stats.norm(5, 0.1)} | b | h | E
    return model, _law(margins, (list(b), 0.5), (list(h), 0.7), (list(E), 0.8))


def portal_frame() -> Problem:
    """The load factor at which a frame collapses, by the weakest of three plastic mechanisms."""

    def model(X: np.ndarray) -> np.ndarray:
        M1, M2, M3, M4, M5, H, V = X.T
        sway, beam = (M1 + M2 + M4 + M5) / (5 * H), (M2 + 2 * M3 + M4) / (5 * V)
        return np.min([sway, beam, (M1 + 2 * M3 + 2 * M4 + M5) / (5 * (H + V))], axis=0)

    moments = _numbered("M", [_lognormal(134.9, 0.1)] * 5)
    margins = moments | {"H": _lognormal(50, 0.3), "V": _lognormal(40, 0.3)}
    return model, _law(margins, (list(moments), 0.5), (["H", "V"], 0.3))


def dyke_cost() -> Problem:
    """The yearly cost of a dyke: its upkeep, its building, and the damage if the river tops it."""

    def model(X: np.ndarray) -> np.ndarray:
        Q, Ks, Zv, Zm, L, B, height, bank = X.T
        overflow = Zv + (Q / (Ks * B * np.sqrt((Zm - Zv) / L))) ** 0.6 - height - bank
        upkeep = 0.2 - 0.8 * np.expm1(-1000 / overflow**4)
        return np.where(overflow > 0, 1, upkeep) + np.maximum(height, 8) / 20

    margins = {
        "Q": stats.truncate(stats.make_distribution(stats.gumbel_r)() * 558 + 1013, 500, 3000),
        "Ks": stats.truncnorm(-15 / 8, np.inf, 30, 8),
        "Zv": _triangle(49, 51),
        "Zm": _triangle(54, 56),
        "L": _triangle(4990, 5010),
        "B": _triangle(295, 305),
        "Hd": _between(7, 9),
        "Cb": _triangle(55, 56),
    }
    return model, _law(margins, (["Q", "Ks"], 0.5), (["Zv", "Zm"], 0.3), (["L", "B"], 0.3))


def activity_network() -> Problem:
    """The duration of a project: the longest path through 13 activities between 9 milestones."""
    arcs = [(0, 1), (0, 2), (1, 2), (1, 3), (1, 5), (2, 5), (3, 4), (3, 6), (4, 5), (4, 7)]
    arcs += [(5, 8), (6, 7), (7, 8)]

    def model(X: np.ndarray) -> np.ndarray:
        reached = np.zeros((9, len(X)))
        for (start, end), duration in zip(arcs, X.T):
            reached[end] = np.maximum(reached[end], reached[start] + duration)
        return reached[-1]

    means = [13, 5.5, 7, 5.2, 16.5, 14.7, 6, 10.3, 4, 20, 16.5, 3.2, 3.2]
    margins = _numbered("T", [stats.weibull_min(2, scale=mean / 0.8862) for mean in means])
    crews = (["T1", "T3", "T6", "T11"], 0.5), (["T4", "T7", "T10"], 0.5), (["T8", "T12"], 0.5)
    return model, _law(margins, *crews)


def storey_drift() -> Problem:
    """The largest drift between the floors of a shear building of 12 storeys, under wind."""
    storeys = 12

    def model(X: np.ndarray) -> np.ndarray:
        loads, stiffness = np.split(X, 2, axis=1)
        shear = np.cumsum(loads[:, ::-1], axis=1)[:, ::-1]
        return np.max(shear / stiffness, axis=1)

    loads = _numbered("F", [_gumbel(mean, 0.3) for mean in np.linspace(60, 100, storeys)])
    springs = _numbered("k", [_lognormal(mean, 0.12) for mean in np.linspace(2e5, 6e4, storeys)])
    return model, _law(loads | springs, (list(loads), 0.8), (list(springs), 0.5))


SMOOTH = [short_column, piston, borehole, wing_weight, stepped_beam]
ROUGH = [portal_frame, dyke_cost, activity_network, storey_drift]
PROBLEMS = {problem.__name__: problem for problem in SMOOTH + ROUGH}


def case(name: str) -> Case:
    known, problem = json.loads(_TRUTH.read_text())[name], PROBLEMS[name]
    truth, error = np.array(known["indices"]), np.array(known["standard errors"])
    return Case(name.replace("_", " "), *problem(), problem in ROUGH, truth, error)


def _reference(name: str) -> dict[str, Any]:
    """The mean of independent large studies, whose seeds no scoring uses."""
    model, law = PROBLEMS[name]()
    seeds = range(10**9, 10**9 + _STUDIES)
    studies = (ps.shapleyEffects(model, law, _BUDGET, control=False, rng=seed) for seed in seeds)
    estimates = np.array([[study[table]["original"] for table in TABLES] for study in studies])
    return {
        "indices": estimates.mean(axis=0).round(10).tolist(),
        "standard errors": stats.sem(estimates).round(10).tolist(),
    }


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(_reference(name))}' for name in PROBLEMS]
    _TRUTH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
