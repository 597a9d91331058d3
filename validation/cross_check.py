"""The grid of studies that R's `sensitivity` and DiceKriging recompute.

It writes validation/output/cross_check.md, and exits with 1 on any disagreement. `--record` also
rewrites tests/data/r_grid.xz, which the tests replay on machines without R.
"""

import argparse
import io
import itertools
import lzma
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pyshapley as ps
from pyshapley import rcheck
from pyshapley.files import _archive as archive

from .common import OUTPUT, ROOT, markdown, publish

Case = tuple[str, str, Any, dict[str, Any]]  # method, setting, result, arguments for compare
MODELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda X: X @ np.arange(1, X.shape[1] + 1),
    "interacting": lambda X: np.sin(X).sum(axis=1) + X[:, :3].prod(axis=1),
    "threshold": lambda X: 1.0 * (X.sum(axis=1) > 0.5),
}
ESTIMATORS = ["janon", "mara", "jansen", "martinez", "sobol2002", "sobol2007"]


def laws(d: int) -> dict[str, ps.Inputs]:
    corr = 0.7 ** np.abs(np.subtract.outer(range(d), range(d)))
    margins = [stats.norm(), stats.uniform(-2, 4), stats.gumbel_r(-0.5)] * 3
    return {"independent": ps.Inputs(margins[:d]), "dependent": ps.Inputs(margins[:d], corr)}


def main_grid() -> Iterator[Case]:
    settings = itertools.product(range(2, 9), MODELS, ["independent", "dependent"], [40, 150])
    for seed, (d, name, dependence, n) in enumerate(settings):
        f, law = MODELS[name], laws(d)[dependence]
        setting = f"{name}, d = {d}, {dependence}, n = {n}"
        nboot, (X1, X2) = 99 * (seed % 3 == 1), np.split(law.sample(2 * n, seed), 2)
        common = {"distribution": law, "Nv": n, "Ni": 2 + seed % 2, "nboot": nboot, "rng": seed}
        results = {"shapleyPermRand": ps.shapleyPermRand(f, m=n, No=1 + seed % 2, **common)}
        # R's tell is quadratic in the runs, so exact permutations stop at 7 inputs.
        if d < 6 or (d < 8 and n == 40 and name == "interacting"):
            results["shapleyPermEx"] = ps.shapleyPermEx(
                f, No=max(1, n // math.factorial(d)), **common
            )
        results["sobolrt"] = ps.sobolrt(f, law, n, ESTIMATORS[(seed + d) % 6], nboot, rng=seed)
        for method in ("sobol2002", "sobol2007", "soboljansen", "sobolmartinez"):
            results[method] = getattr(ps, method)(f, X1, X2, nboot, rng=seed)
        results["sobolEff"] = ps.sobolEff(
            f, X1, X2, (seed // 3) % 3 if d > 2 else seed % 2, nboot, rng=seed
        )
        options = [{}, {"U": 0}, {"U": 1}, {"noise": True, "n_knn": 3}, {"n_perm": 3, "nboot": 39}]
        results["shapleysobol_knn"] = ps.shapleysobol_knn(f, X1, **options[seed % 5], rng=seed)
        if n == 40 and d < 6:
            results["shapleySubsetMc"] = ps.shapleySubsetMc(
                X1, f(X1), noise=seed % 4 == 0, rng=seed
            )
        yield from ((method, setting, result, {}) for method, result in results.items())


def kriging_grid() -> Iterator[Case]:
    kernels, trends = (
        ["matern5_2", "matern3_2", "gauss", "exp"],
        ["constant", "linear", "quadratic"],
    )
    noises: list[dict[str, Any]] = [
        {},
        {"nugget": "estimate"},
        {"noise_var": 0.01},
        {"nugget": 0.02},
    ]
    for seed, (d, covtype, trend) in enumerate(itertools.product(range(2, 9), kernels, trends)):
        law, extra = laws(d)["dependent"], noises[seed % 4]
        X = ps.lhs(law, 12 * d, rng=seed)
        model = ps.km(X, MODELS["interacting"](X), trend, covtype, **extra, rng=seed)
        setting = f"d = {d}, {covtype}, {trend}, {extra or 'no noise'}"
        yield "km", setting, model, {}
        if d < 5 and trend == "linear":
            sizes = {"nsim": 6, "nboot": 20, "rng": seed}
            yield (
                "shapleyGP",
                setting,
                ps.shapleyGP(model, law, 50, 3, m=[None, 60][d % 2], **sizes),
                {},
            )
            yield (
                "sobolrtGP",
                setting,
                ps.sobolrtGP(model, law, 110, ESTIMATORS[seed % 5], **sizes),
                {},
            )


def edge_cases() -> Iterator[Case]:
    f, law = MODELS["interacting"], laws(3)["dependent"]
    twins = ps.Inputs.gaussian(np.zeros(3), [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    changes: dict[str, dict[str, Any]] = {
        "No = 1": {"No": 1},
        "pooled bootstrap": {"No": 2, "nboot": 99},
        "conf = 0.8": {"conf": 0.8},
        "CLT": {"ci": "clt"},
        "offset 1e4": {"model": lambda X: f(X) + 1e4},
        "tiny units": {"model": lambda X: f(X) * 1e-30},
        "unused input": {"model": lambda X: X[:, 0] * X[:, 1], "nboot": 99},
        "rare event": {"model": lambda X: 1.0 * (X[:, 0] > 1.7), "nboot": 99},
        "three outputs": {"model": lambda X: np.c_[f(X), X[:, 1], np.ones(len(X))], "nboot": 99},
        "fixed input": {"distribution": ps.Inputs([stats.norm(), 2.0, stats.norm(), stats.norm()])},
        "equal inputs": {"distribution": twins},
        "awkward names": {"colnames": ["débit d'eau", '<b>"x"</b> $a$', "=1+1"]},
    }
    for setting, change in changes.items():
        arguments = {"model": f, "distribution": law, "Nv": 80, "No": 12, "rng": 0} | change
        yield "shapleyPermEx", setting, ps.shapleyPermEx(**arguments), {}
        yield "shapleyPermRand", setting, ps.shapleyPermRand(m=20, **arguments), {}
    yield "shapleyPermRand", "m = 2", ps.shapleyPermRand(f, distribution=law, Nv=9, m=2, rng=0), {}
    yield "sobolrt", "Sobol' points", ps.sobolrt(f, law, 64, "jansen", sampling="qmc", rng=0), {}
    X = law.sample(200, 0)
    mixed = pd.DataFrame(X).assign(soil=np.random.default_rng(0).choice(["a", "b", "c"], 200))
    y = f(X) + (mixed["soil"] == "a")
    wide = pd.DataFrame(np.c_[X, law.sample(200, 1)])
    tables: dict[str, dict[str, Any]] = {
        "rescale": {"X": wide, "rescale": True},  # ranks tie unless a subset has many columns
        "categorical": {"X": mixed},
        "categorical, rescale": {"X": wide.assign(soil=mixed["soil"]), "rescale": True},
        "chosen subsets": {"X": mixed, "U": [[0, 3], [1], [1, 2, 3]], "nboot": 39},
        "rank": {"X": X, "method": "rank", "U": 1},
        "past n_limit": {"X": X, "n_limit": 50},
    }
    for setting, arguments in tables.items():
        yield "shapleysobol_knn", setting, ps.shapleysobol_knn(**arguments, rng=0).tell(y), {}
    rng = np.random.default_rng(0)
    for d, rank in [*((d, d + 2) for d in range(2, 9)), (5, 3)]:
        factor, Beta = rng.normal(size=(d, rank)), rng.normal(size=d)
        given = {"Beta": Beta, "Sigma": factor @ factor.T}
        yield (
            "shapleyLinearGaussian",
            f"d = {d}, rank {rank}",
            ps.shapleyLinearGaussian(**given),
            given,
        )


def family_grid() -> Iterator[Case]:
    """The settings have no "d =", so that all are recorded."""
    for seed, d in enumerate((2, 3, 5)):
        rng, f = np.random.default_rng(seed), MODELS["interacting"]
        X, X2 = np.split(laws(d)["dependent"].sample(160, seed), 2)
        soil = rng.choice(["a", "b", "c"], 80)
        mixed, y = pd.DataFrame(X).assign(soil=soil), f(X) + (soil == "a") + rng.normal(size=80)
        event, boot = 1.0 * (y > np.median(y)), {"nboot": 39 * (seed % 2), "rng": seed}
        results = {}
        for name in ("lmg", "pmvd", "johnson", "src", "pcc"):
            function = getattr(ps, name)
            results[name, "plain"] = function(X, y, **boot)
            results[name, "ranks"] = function(X.round(1), y, rank=True, **boot)
            results[name, "logistic"] = function(X, event, logistic=True, **boot)
        for function in (ps.lmg, ps.pmvd):
            results[function.__name__, "a factor"] = function(mixed, y)
            results[function.__name__, "a factor, logistic"] = function(mixed, event, True)
        results["pmvd", "tol"] = ps.pmvd(np.c_[X, X2], 3 * X[:, 0] + 3 * X[:, 1] + y / 5, tol=0.003)
        for logistic in (False, True):
            results["pcc", f"semi, {logistic=}"] = ps.pcc(X, event, semi=True, logistic=logistic)
        for setting, options in {
            "plain": {},
            "closed": {"marg": False},
            "noise": {"noise": True, "n_knn": 3},
        }.items():
            results["pme_knn", setting] = ps.pme_knn(None, X, **options).tell(y)
        wide = np.c_[X[:, :2], X2[:, :2]]
        results["pme_knn", "tol"] = ps.pme_knn(None, wide, tol=0.4).tell(wide[:, 0] - wide[:, 2])
        subsets = np.array([[1] * d + [0], [1] + [0] * (d - 1) + [1]])
        tables = {
            "plain": {},
            "first": {"U": 1},
            "total": {"U": 0},
            "rank": {"U": 1, "method": "rank"},
            "noise": {"noise": True},
            "a factor": {"X": mixed, "U": subsets},
            "id_cat": {"X": np.c_[X, pd.factorize(soil)[0] + 1], "U": subsets, "id_cat": d},
        }
        for setting, arguments in tables.items():
            results["sobolshap_knn", setting] = ps.sobolshap_knn(**{"X": X} | arguments).tell(y)
        results["sobolrank", "a factor"] = ps.sobolrank(None, mixed, **boot).tell(y)
        for order in (1, min(d, 3), [[0], [0, 1]]):
            results["sobol", f"order {order}"] = ps.sobol(f, X, X2, order, **boot)
        for scheme in "AB":
            results["sobolSalt", scheme] = ps.sobolSalt(f, X, X2, scheme, **boot)
        many = np.c_[X, X2, laws(4)["dependent"].sample(80, 9)]
        for delta, M in ((None, 20), (0.75, 20), (None, 3)):
            results["shapleyBlockEstimationX", f"{delta=}, {M=}"] = ps.shapleyBlockEstimationX(
                many, y, delta, M
            )
        slopes = rng.normal(size=many.shape[1])
        results["shapleyBlockEstimationS", "kappa"] = ps.shapleyBlockEstimationS(
            slopes, np.cov(many.T), 0.002, 5
        )
        model = ps.km(X2, X2.sum(axis=1) + np.sin(X2[:, 0]) / 2, "linear", nugget=1e-6, rng=0)
        for method in list(("sobol", "soboljansen", "sobol2007", "sobolEff", "sobol2002", "sobol"))[
            2 * seed :
        ][:2]:
            results["sobolGP", method] = ps.sobolGP(
                model,
                ["SK", "UK"][seed % 2],
                method,
                *np.split(laws(d)["independent"].sample(400, seed), 2),
                10,
                200,
                rng=seed,
            )
        for (method, setting), result in results.items():
            yield method, f"{d} inputs, {setting}", result, {}
        for kind in ("indicTh", "zeroTh", "logistic", "exp1side"):
            given = {"Y": y, "c": 0.7, "upper": bool(seed % 2), "type": kind, "param": 1.0 + seed}
            yield "weightTSA", f"{kind}, {seed}", ps.weightTSA(**given), {"arguments": given}


def is_recorded(index: int, method: str, setting: str, result: Any) -> bool:
    """The edge cases and one in eleven of the others, if small and if `tell` can redo them."""
    small = "GP" not in method and len(getattr(result, "X", [])) < 1300
    return small and (index % 11 == 0 or "d =" not in setting)


def recording(method: str, setting: str, result: Any, report: rcheck.Report) -> dict[str, Any]:
    """R's own values, beside the samples from which a test must find them again."""
    checked = report.table[report.table["check"].str.contains("own formula|in distribution")]
    checked = checked.rename(lambda name: name.removesuffix(" with sound=False"))
    checked = checked[~checked.index.duplicated(keep="last")]
    return {"name": f"{method}: {setting}", "study": result, "R": checked[["R", "tolerance"]]}


def run(record: bool = False) -> bool:
    rows, faults, recorded, versions = [], [], [], {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the grid's small samples earn many
        cases = itertools.chain(main_grid(), kriging_grid(), edge_cases(), family_grid())
        for index, (method, setting, result, arguments) in enumerate(cases):
            report = rcheck.compare(result, **arguments)
            versions |= report.versions
            rows.append(report.table.assign(method=method, setting=setting))
            if not report.ok:
                faults.append(f"### {method}: {setting}\n\n```\n{report!r}\n```\n")
            elif not arguments and is_recorded(index, method, setting, result):
                recorded.append(recording(method, setting, result, report))
    table = pd.concat(rows)
    is_exact = table["check"] == "R's own formula"
    table["rounded"] = table["tolerance"] >= 1e-8 * np.fmax(1, table["R"].abs())
    table["gap"] = table["difference"].abs() / np.fmax(1, table["R"].abs()).where(is_exact)
    summary = [
        {
            "Method": f"`{method}`",
            "Studies": rows["setting"].nunique(),
            **{
                s.capitalize(): (rows["status"] == s).sum()
                for s in ("agrees", "differs", "not checked")
            },
            "Largest gap at tolerance 1e-10": _largest(rows["gap"][~rows["rounded"]]),
            "At a wider one": _largest(rows["gap"][rows["rounded"]]),
        }
        for method, rows in table.groupby("method")
    ]
    text = f"{markdown(summary)}\n\nVersions: {', '.join(map(' '.join, versions.items()))}."
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / "cross_check.md").write_text("\n\n".join(["# Cross-check against R", text, *faults]))
    table.to_csv(OUTPUT / "cross_check.csv")
    print(text, *faults, sep="\n\n")
    publish("cross-check", text, page="checking-against-r.md")
    if record and not faults:
        content = io.BytesIO()
        archive.write(content, {"versions": versions, "cases": recorded})
        (ROOT / "tests/data/r_grid.xz").write_bytes(lzma.compress(content.getvalue()))
    return not faults


def _largest(gaps: pd.Series) -> str:
    return f"{gaps.max():.0e}" if gaps.notna().any() else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true")
    sys.exit(not run(parser.parse_args().record))
