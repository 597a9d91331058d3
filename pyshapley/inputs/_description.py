"""A law in words and figures that a person can check against their notes."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._messages import listing
from ._block import Block
from ._dirichlet import Dirichlet
from ._elliptical import Gaussian, Student
from ._labels import Labelled
from ._margins import Margin, PassThroughMargin, Steps
from ._mixture import Mixture
from ._redraw import allowed_draws
from ._sampler import Sampler

_LEVELS = np.array([0.5, 0.025, 0.975])
_DRAWS = 20_000  # which show what a constraint does to the margins
_MOST_ROWS, _MOST_PAIRS, _MOST_LABELS = 40, 8, 4


def margins_table(sampler: Sampler, names: list[str]) -> pd.DataFrame:
    """A row for each input. Under a constraint, the quantiles are those of the allowed rows."""
    quantiles = np.array([margin.quantile(_LEVELS) for margin in sampler.margins], float)
    if sampler.constraint is not None:
        normals = np.random.default_rng(0).standard_normal((_DRAWS, sampler.p))
        X = sampler.with_fixed(sampler.values(allowed_draws(sampler, normals)))
        for inputs in (rule.places for rule in sampler.constraint.rules):
            quantiles[inputs] = np.quantile(X[:, inputs], _LEVELS, 0, method="inverted_cdf").T
    table = pd.DataFrame(map(_about, sampler.margins), names, ["distribution", "min", "max"])
    quantiles[[isinstance(margin, Labelled) for margin in sampler.margins]] = np.nan
    table[["median", "2.5%", "97.5%"]] = quantiles
    return table[["distribution", "median", "2.5%", "97.5%", "min", "max"]]


def _about(margin: Margin) -> tuple[str, float, float]:
    if isinstance(margin, Labelled):
        chances = np.diff(np.r_[0, ndtr(margin.edges), 1])
        parts = [f"{margin.labels[int(j)]} {p:.3g}" for j, p in zip(margin.values, chances)]
        return (
            ", ".join(parts[:_MOST_LABELS] + ["..."] * (len(parts) > _MOST_LABELS)),
            np.nan,
            np.nan,
        )
    if margin.fixed:
        return "fixed", margin.mean, margin.mean
    if margin.about is not None:
        text, low, high = margin.about
        return text, low, high
    if isinstance(margin, PassThroughMargin):
        return _about(margin.marginal)
    if type(margin) is Margin:
        return f"normal(mean={margin.mean:.6g}, sd={margin.sd:.6g})", -np.inf, np.inf
    values = vars(margin)["values"]
    text = f"{len(values)} values" if isinstance(margin, Steps) else "by its quantiles"
    return text, values.min(), values.max()


def described(sampler: Sampler, names: list[str], fitted: list[tuple[list[str], int]]) -> str:
    """The table, then the dependence, and the parts that were `fitted` to so many rows."""
    table = margins_table(sampler, names)
    shown = table[:_MOST_ROWS].to_string(na_rep="", float_format="{:.4g}".format)
    lines = [f"Law of {len(names)} inputs:", *(line.rstrip() for line in shown.split("\n"))]
    lines += [f"... and {len(names) - _MOST_ROWS} more."] * (len(names) > _MOST_ROWS)
    random = [names[i] for i in sampler.free]
    ties = [_dependence(block, [random[i] for i in block.members]) for block in sampler.blocks]
    for rule in sampler.constraint.rules if sampler.constraint else ():
        read = listing(names[i] for i in rule.places[rule.reads])
        ties.append(f"{read}: `where` allows {rule.share:.1%} of their draws.")
    is_alone = sum(len(block.members) for block in sampler.blocks) < sampler.p
    others = ["The inputs are independent."] if not ties else ["Nothing else is tied."] * is_alone
    estimates = [
        f"{listing(inputs)}: fitted to {rows:,} rows, and that error is counted."
        for inputs, rows in fitted
    ]
    return "\n".join([*lines, *ties[:_MOST_ROWS], *others, *estimates])


def _dependence(block: Block, names: list[str]) -> str:
    if isinstance(block, Gaussian | Student):
        matrix = block.matrix if isinstance(block, Gaussian) else block.linear.matrix
        pairs = sorted(zip(*np.nonzero(np.triu(matrix, 1))), key=lambda pair: -abs(matrix[pair]))
        kind = "Gaussian" if isinstance(block, Gaussian) else f"Student (df={block.nu:g})"
        lines = [f"  {matrix[i, j]:6.3f}  {names[i]}, {names[j]}" for i, j in pairs[:_MOST_PAIRS]]
        lines += [f"  and {len(pairs) - _MOST_PAIRS} weaker ones"] * (len(pairs) > _MOST_PAIRS)
        return "\n".join([f"{listing(names)}: a {kind} copula, with the correlations", *lines])
    if isinstance(block, Dirichlet):
        kind = f"shares that add up to 1, by Dirichlet({', '.join(f'{a:g}' for a in block.alpha)})"
    elif isinstance(block, Mixture):
        kind = f"a copula that mixes {len(block.weights)} normal laws"
    elif "theta" in vars(block):
        family = type(block).__name__.removesuffix("Pair").replace("Negative", "negative ")
        kind = f"a {family} copula, with theta={vars(block)['theta']:g}"
    else:
        kind = f"OpenTURNS' {vars(block)['law'].getClassName()}"
    return f"{listing(names)}: {kind}."
