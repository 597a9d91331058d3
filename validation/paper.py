"""The numerical studies of Benoumechiara and Elie-Dit-Cosaque, sections 4, 5 and 7.

It rewrites the figures and tables of vignettes/paper.md. `--quick` runs every study at a small
size, and writes to validation/output only.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import pyshapley as ps

from .common import OUTPUT, ROOT, covered, markdown, publish, repeat

SHAPLEY = ("Shapley", "SobolS", "SobolT")


def trial(method: str, gamma: float, used: float, arguments: dict[str, Any], seed: int) -> Any:
    """Each index's error and whether it was covered, with `used` taken for the copula's `gamma`."""
    case, law = ps.testmodels.linear(gamma), ps.testmodels.linear(used).inputs
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # the smallest budgets are meant to be too small
        study = getattr(ps, method)(case.model, distribution=law, conf=0.9, rng=seed, **arguments)
    tables = [name for name in case.truth if name in study]
    errors = [study[name]["original"] - case.truth[name] for name in tables]
    return {name: pair for name, *pair in zip(tables, errors, covered(study, case.truth))}


class Studies:
    def __init__(self, quick: bool) -> None:
        self.quick, self.runs, self.nboot = quick, *((4, 40) if quick else (100, 500))
        self.folder = OUTPUT if quick else ROOT / "vignettes" / "figures"
        self.folder.mkdir(exist_ok=True)

    def trials(self, method: str, gamma: float, used: Any = None, **arguments: Any) -> Any:
        """By table, `(runs, 2, inputs)` errors and coverage."""
        found = repeat(partial(trial, method, gamma, used or gamma, arguments), self.runs)
        return {name: np.array([one[name] for one in found], dtype=float) for name in found[0]}

    def finish(self, name: str, figure: Any, rows: list[dict[str, Any]]) -> None:
        figure.savefig(self.folder / f"paper-{name}.png", dpi=80)
        plt.close(figure)
        self.tabulate(name, rows)

    def tabulate(self, name: str, rows: list[dict[str, Any]]) -> None:
        print(f"\n## {name}\n\n{markdown(rows)}", flush=True)
        if not self.quick:
            publish(name, markdown(rows), page="paper.md")

    def variances(self) -> None:
        """Section 4: the output's variance when each spread shrinks by a fifth, from one study."""
        law_of = partial(ps.testmodels.linear, 0.15, alpha=0.75, rho=0.75)
        spreads = np.array([0.2, 0.6, 1.0])
        case = law_of(sd=spreads)
        study = ps.shapleyEffects(case.model, case.inputs, 2000, rng=0)
        effects, rows = study.Shapley["original"], []
        for name, in_paper in (("None", 2.06), ("X1", 1.95), ("X2", 1.86), ("X3", 1.60)):
            reduced = law_of(sd=np.where(effects.index == name, 0.8, 1) * spreads)
            found = study.what_if(reduced.inputs).V
            if round(found, 2) != in_paper:
                raise SystemExit(f"With {name} reduced the variance is {found}, not {in_paper}.")
            rows.append(
                {
                    "Input reduced": name,
                    "Its Shapley effect": f"{effects[name]:.3f}" if name in effects else "",
                    "Variance by `what_if`": f"{found:.3f}",
                    "Exact": f"{reduced.variance:.3f}",
                    "In the paper": f"{in_paper:.2f}",
                }
            )
        self.tabulate("variances", rows)

    def sizes(self) -> None:
        """Section 5.1: error and coverage against the budget No Ni m, for independent inputs."""
        budgets = [216, 864] if self.quick else [108, 216, 540, 1620, 5400, 16_200]
        figure, axes = plt.subplots(
            2, 3, figsize=(11, 6), sharex=True, sharey="row", layout="constrained"
        )
        rows = []
        for (above, below), No in zip(axes.T, (None, 1, 3)):
            title = "Exact" if No is None else f"Random, No = {No}"
            for Ni in (3, 9, 18):
                sizes = [
                    {"No": b // (6 * Ni)} if No is None else {"No": No, "m": b // (No * Ni)}
                    for b in budgets
                ]
                method = "shapleyPermEx" if No is None else "shapleyPermRand"
                found = [
                    self.trials(method, 0, Nv=1e4, Ni=Ni, nboot=self.nboot, **size)["Shapley"]
                    for size in sizes
                ]
                error, coverage = np.abs(found).mean(axis=(1, 3)).T
                above.loglog(budgets, error, "o-", label=f"Ni = {Ni}")
                below.plot(budgets, coverage, "o-")
                rows.append(
                    {
                        "Method": title,
                        "Ni": Ni,
                        **{f"Error at {budgets[i]:,}": f"{error[i]:.3f}" for i in (0, -1)},
                        **{f"Coverage at {budgets[i]:,}": f"{coverage[i]:.0%}" for i in (0, -1)},
                    }
                )
            above.set(title=title)
            below.set(xlabel="No × Ni × m")
            below.axhline(0.9, color="0.5", linestyle="--")
        axes[0, 0].set(ylabel="Mean absolute error")
        axes[1, 0].set(ylabel="Coverage of 90% intervals")
        axes[0, 0].legend()
        self.finish("sizes", figure, rows)

    def bias(self) -> None:
        """Section 5.2: the totals of the correlated inputs, with each reading of the copula."""
        sizes, spearman = (
            [30, 100] if self.quick else [30, 100, 300, 1000, 3000, 10_000],
            6 / np.pi * np.arcsin(0.45),
        )
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
        truth, rows = ps.testmodels.linear().truth["SobolT"].to_numpy(), []
        for label, used in (
            ("Copula parameter, 0.9", 0.9),
            (f"Spearman's rho, {spearman:.4f}", spearman),
        ):
            found = [
                self.trials("shapleyPermEx", 0.9, used, Nv=2e4, No=No, nboot=self.nboot)["SobolT"]
                for No in sizes
            ]
            left.semilogx(sizes, [one[:, 1, 1:].mean() for one in found], "o-", label=label)
            estimates, last = found[-1][:, 0] + truth, found[-1][:, 1, 1:].mean()
            right.hist(estimates[:, 2], bins=15, alpha=0.7)
            means = {
                f"Total of X{i + 1} (true {truth[i]:.4f})": f"{estimates[:, i].mean():.4f}"
                for i in (1, 2)
            }
            rows.append({"Sampled with": label, **means, "Coverage at 90%": f"{last:.0%}"})
        left.axhline(0.9, color="0.5", linestyle="--")
        left.set(xlabel="No", ylabel="Coverage of the totals of X2 and X3")
        left.legend()
        right.axvline(truth[2], color="black")
        right.set(xlabel=f"Total of X3 at No = {sizes[-1]:,}; the line is the truth", ylabel="Runs")
        self.finish("bias", figure, rows)

    def methods(self) -> None:
        """Section 5.3: the Shapley algorithm against the Rosenblatt method, at 4,600 runs each."""
        gammas = np.array([-0.5, 0.5]) if self.quick else np.linspace(-0.9, 0.9, 7)
        methods: dict[str, Any] = {
            "Shapley algorithm": ("shapleyPermEx", SHAPLEY[1:], {"Nv": 1000, "No": 100}),
            "Rosenblatt, Janon": ("sobolrt", ("S_full", "T_ind"), {"N": 383}),
            "Rosenblatt, Mara": ("sobolrt", ("S_full", "T_ind"), {"N": 383, "estimator": "mara"}),
        }
        figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
        rows = []
        for label, (method, tables, arguments) in methods.items():
            found = [self.trials(method, gamma, nboot=self.nboot, **arguments) for gamma in gammas]
            values = np.array([[one[table] for one in found] for table in tables])
            rmse, coverage = (
                np.sqrt(np.mean(values[..., 0, :] ** 2, axis=(2, 3))),
                values[..., 1, :],
            )
            for ax, curve in zip(axes, [*rmse, coverage.mean(axis=(0, 2, 3))]):
                ax.plot(gammas, curve, "o-", label=label)
            first, total = (f"{curve.mean():.3f}" for curve in rmse)
            rows.append(
                {
                    "Method": label,
                    "RMSE, full first-order": first,
                    "RMSE, independent total": total,
                    "Coverage at 90%": f"{coverage.mean():.0%}",
                }
            )
        for ax, name, top in zip(axes, list(rows[0])[1:], (None, None, 1)):
            ax.set(xlabel="γ", ylabel=name, ylim=(0, top))
        axes[2].axhline(0.9, color="0.5", linestyle="--")
        axes[2].legend()
        self.finish("methods", figure, rows)

    def kriging(self) -> None:
        """Section 7: each case on a surrogate, with its two errors, and on the model itself."""
        draws = 30 if self.quick else 300
        settings = [
            ("Linear", ps.testmodels.linear(0.7), 10, "linear", 1000, 100),
            ("Linear", ps.testmodels.linear(0.7), 10, "constant", 1000, 100),
            (
                "Ishigami",
                ps.testmodels.ishigami(),
                200,
                "linear",
                *((1000, 100) if self.quick else (5000, 600)),
            ),
        ]
        figure, axes = plt.subplots(2, 3, figsize=(15, 8), layout="constrained")
        rows = []
        for (above, below), (name, case, n, trend, Nv, No) in zip(axes.T, settings):
            X = ps.lhs(case.inputs, n, rng=0)
            model = ps.km(X, case.model(X), trend, rng=0)
            study = ps.shapleyGP(model, case.inputs, Nv, No, nsim=draws, nboot=draws, rng=0)
            direct = ps.shapleyPermEx(
                case.model, distribution=case.inputs, Nv=1000, No=100, nboot=draws, rng=0
            )
            study.plot("violin", above).set_xlabel(f"{name}, {n} runs, {trend} trend")
            study.plot("errors", below)
            sd = np.sqrt(study.Shapley[["varPG", "varMC"]].mean())
            rows.append(
                {
                    "Case": f"{name}, {n} runs, {trend} trend",
                    "Q²": f"{study.Q2:.3f}",
                    "Surrogate's sd": f"{sd['varPG']:.4f}",
                    "Monte Carlo sd": f"{sd['varMC']:.4f}",
                    "Sd on the model, 4,600 runs": f"{direct.Shapley['std. error'].mean():.4f}",
                }
            )
        self.finish("kriging", figure, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    plt.switch_backend("agg")
    studies = Studies(parser.parse_args().quick)
    for section in (
        studies.variances,
        studies.sizes,
        studies.bias,
        studies.methods,
        studies.kriging,
    ):
        section()
