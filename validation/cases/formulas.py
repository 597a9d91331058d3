"""An endless supply of models that look like engineering code, with indices known by quadrature.

A model is a random formula (products, ratios, resonances, minima, branches) of up to four inputs,
which a Gaussian, Student or Clayton copula ties together. Unlike the models of `generated.py`, it
is therefore no sum of ridges in normal scores. Larger models add or multiply independent blocks.
The conditional means come from randomly shifted tensor grids, and the truth's own error is the
largest standard deviation of an index between those grids.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

import pyshapley as ps

from ._case import Case
from .generated import indices_of

Formula = Callable[[Sequence[np.ndarray]], np.ndarray]
# Each operation maps positive values near 1 to positive values near 1, so any two can be nested.
SMOOTH: dict[str, Callable[..., np.ndarray]] = {
    "sum": lambda a, b, c: c * a + (1 - c) * b,
    "product": lambda a, b, c: a * b**c,
    "ratio": lambda a, b, c: a / b**c,
    "parallel": lambda a, b, c: 1 / (c / a + (1 - c) / b),
    "hypot": lambda a, b, c: np.sqrt(c * a**2 + (1 - c) * b**2),
    "decay": lambda a, b, c: a * np.exp(2 * c * (1 - b) / (1 + b)),
    "swing": lambda a, b, c: a * (1 + c * np.sin(4 * np.log(b))),
    "resonance": lambda a, b, c: 2 * c / np.sqrt(np.log(a / b) ** 2 + c**2 / 2),
}
ROUGH: dict[str, Callable[..., np.ndarray]] = {
    "least": lambda a, b, c: np.minimum(a, b * (c + 0.5)),
    "most": lambda a, b, c: np.maximum(a, b * (c + 0.5)),
    "gap": lambda a, b, c: c + abs(a - b),
    "switch": lambda a, b, c: np.where(a > b, a, c * b),
    "tariff": lambda a, b, c: a * (1 + c * np.floor(2 * np.minimum(b, 2))) / (1 + 2 * c),
}
MARGINS: dict[str, Any] = {
    "uniform": stats.uniform(2, 4),
    "lognormal": stats.lognorm(0.4, scale=300),
    "gamma": stats.gamma(4, scale=1e-3),
    "weibull": stats.weibull_min(3, loc=0.2),
    "triangular": stats.triang(0.3, 10, 25),
    "log-uniform": stats.loguniform(1, 8),
}
BLOCK_SIZES = [(2,), (3,), (4,), (3, 2), (4, 2, 2), (3, 3, 2, 2)]
_COPULAS = ("gaussian", "student", "clayton")
_STUDENT_DEGREES = 4.0
_LARGEST_SCORE = 5.5  # of the grids
_NODES = {2: 700, 3: 110, 4: 42}  # along each axis, for a block of that many inputs


class Block(NamedTuple):
    """Some inputs that are independent of all the others, and the formula that reads them."""

    formula: Formula
    margins: list[Any]
    copula: str
    parameter: Any  # a correlation matrix, or Clayton's theta
    label: str

    def values(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        return self.formula([x / margin.median() for x, margin in zip(columns, self.margins)])


def draw(seed: int, sizes: Sequence[int] | None = None, rough: bool | None = None) -> Case:
    """`sizes` are those of the independent blocks, each from 2 to 4."""
    rng = np.random.default_rng(seed)
    blocks, rough = _blocks(rng, sizes, rough)
    multiply, ends = bool(rng.random() < 0.5), np.cumsum([len(block.margins) for block in blocks])

    def model(X: np.ndarray) -> np.ndarray:
        columns = np.split(np.asarray(X, float).T, ends[:-1])
        parts = [block.values(inputs) for block, inputs in zip(blocks, columns)]
        return np.prod(parts, axis=0) if multiply else np.sum(parts, axis=0)

    by_grid = []
    for _ in range(8 if rough else 2):  # a jump makes the quadrature noisier
        explained = _joined([_mean_squares(block, rng) for block in blocks], multiply)
        by_grid.append(indices_of(explained / explained[-1]))
    label = (" * " if multiply else " + ").join(block.label for block in blocks)
    truth, error = np.mean(by_grid, axis=0), float(np.std(by_grid, axis=0, ddof=1).max())
    return Case(f"seed {seed}, {label}", model, _law(blocks), rough, truth, error)


def blocks_of(seed: int, sizes: Sequence[int]) -> list[Block]:
    """The blocks of the case that `draw` gives for this seed and these sizes."""
    return _blocks(np.random.default_rng(seed), sizes, None)[0]


def _blocks(
    rng: np.random.Generator, sizes: Sequence[int] | None, rough: bool | None
) -> tuple[list[Block], bool]:
    sizes = sizes or BLOCK_SIZES[rng.integers(len(BLOCK_SIZES))]
    rough = bool(rng.random() < 0.5) if rough is None else rough
    return [_block(rng, size, len(sizes) > 1, rough) for size in sizes], rough


def _block(rng: np.random.Generator, size: int, among_others: bool, rough: bool) -> Block:
    """Every input comes once and one of them twice; operations join the terms two at a time."""
    inputs = [*range(size), rng.integers(size)]
    terms: list[tuple[Formula, str]] = [(lambda x, i=i: x[i], f"x{i}") for i in inputs]
    while len(terms) > 1:
        operations = ROUGH if rough and (len(terms) == 3 or rng.random() < 0.25) else SMOOTH
        name, constant = rng.choice(list(operations)), rng.uniform(0.3, 0.7)
        (f, first), (g, second) = (terms.pop(rng.integers(len(terms))) for _ in range(2))
        terms.append((_applied(operations[name], f, g, constant), f"{name}({first},{second})"))
    # OpenTURNS, which joins the blocks, has Clayton's copula for two inputs only.
    copula = rng.choice(_COPULAS[: 2 if among_others and size > 2 else 3])
    loadings = rng.standard_normal((size, 2)) * 0.7
    cov = loadings @ loadings.T + np.eye(size)
    corr = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    margins = [MARGINS[name] for name in rng.choice(list(MARGINS), size)]
    parameter = rng.uniform(0.5, 2) if copula == "clayton" else corr
    formula, text = terms[0]
    return Block(formula, margins, copula, parameter, f"{copula}:{text}")


def _applied(operation: Callable[..., np.ndarray], f: Formula, g: Formula, c: float) -> Formula:
    return lambda x: operation(f(x), g(x), c)


def copula_of(block: Block) -> Any:
    """A block's copula in OpenTURNS, which has Clayton's for two inputs only."""
    import openturns as ot

    if block.copula == "clayton":
        return ot.ClaytonCopula(block.parameter)
    matrix = ot.CorrelationMatrix(block.parameter.tolist())
    if block.copula == "student":
        return ot.StudentCopula(_STUDENT_DEGREES, matrix)
    return ot.NormalCopula(matrix)


def _law(blocks: list[Block]) -> ps.Inputs:
    import openturns as ot

    margins = [margin for block in blocks for margin in block.margins]
    if len(blocks) == 1 and blocks[0].copula == "clayton":
        return ps.Inputs(margins, copula=("clayton", blocks[0].parameter))
    return ps.Inputs(margins, copula=ot.BlockIndependentCopula([*map(copula_of, blocks)]))


def _log_density(block: Block, z: Sequence[np.ndarray]) -> np.ndarray:
    """The joint density of the inputs' normal scores `z`, up to a constant."""
    size, nu = len(z), _STUDENT_DEGREES
    if block.copula == "clayton":
        theta, logs = block.parameter, [np.log(ndtr(score)) for score in z]
        of_margins = sum(-(theta + 1) * log - score**2 / 2 for log, score in zip(logs, z))
        generators = sum(np.expm1(-theta * log) for log in logs)
        return of_margins - (size + 1 / theta) * np.log1p(generators)
    t = z if block.copula == "gaussian" else [stats.t.ppf(ndtr(score), nu) for score in z]
    precision = np.linalg.inv(block.parameter)
    distance = sum(t[i] * sum(precision[i, j] * t[j] for j in range(size)) for i in range(size))
    if block.copula == "gaussian":
        return -distance / 2
    of_margins = sum((nu + 1) / 2 * np.log1p(x**2 / nu) - score**2 / 2 for x, score in zip(t, z))
    return of_margins - (nu + size) / 2 * np.log1p(distance / nu)


def _mean_squares(block: Block, rng: np.random.Generator) -> np.ndarray:
    """E[E[Y | X_u]^2] for every subset u of a block, indexed by bit mask, on one shifted grid."""
    size = len(block.margins)
    nodes = _NODES[size] + np.arange(size)  # unequal, so that no node lies on a line x_i = x_j
    axes = [_LARGEST_SCORE * (2 * (np.arange(n) + rng.random()) / n - 1) for n in nodes]
    z = np.meshgrid(*axes, indexing="ij", sparse=True)
    log_density = _log_density(block, z)
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    weighted = block.values([margin.ppf(ndtr(x)) for margin, x in zip(block.margins, z)]) * weights
    others = [tuple(i for i in range(size) if not mask >> i & 1) for mask in range(2**size)]
    return np.array([np.sum(weighted.sum(u) ** 2 / (weights.sum(u) + 1e-300)) for u in others])


def _joined(blocks: list[np.ndarray], multiply: bool) -> np.ndarray:
    """Var E[Y | X_u] for every subset of all the inputs, from the blocks' mean squares."""
    total = blocks[0]
    for mean_squares in blocks[1:]:
        total = (np.multiply if multiply else np.add).outer(mean_squares, total).ravel()
    return total - total[0]
