"""Finding the exact relations among a table's columns. `_relations.py` says what they are."""

import numpy as np

from ..._arrays import Array
from ._relations import Equation, Mapping, Relations
from ._rows import Rows

_CHANCE = 1e-6  # the probability with which independent columns may pass for a mapping
_FEWEST_REPEATS = 0.5  # the share of the draws that must repeat a value, to show a mapping by it
_FEWEST_MOVES, _MOST_TURNS = 15, 0.05  # a curve's steps, and the share at which it may turn
_SPARE_ROWS = 10  # an equation needs so many more draws than it has columns
_MOST_RESIDUAL = 0.01  # the share of a column's variance that rounding may leave in an equation
_DIGITS = 1e-5  # the relative rounding of numbers that were written with six digits
_SLACK = 1.5  # times the rounding, since the slopes are themselves fitted to rounded numbers
_ERRORS = 4  # standard errors, from which a slope or a correlation is no chance
_ROUND_OFF = 1e-10  # of a variance of 1


def find_relations(rows: Rows, linked: Array) -> Relations:
    """Find the relations among the columns. Mappings are sought among the `linked` pairs."""
    values, numbers = rows.values, np.flatnonzero(~rows.unordered)
    mappings, determines = _mappings(rows, linked)
    equations = _equations(rows, numbers, in_logarithms=False)
    never_zero = [i for i in numbers if values[:, i].all() and len(np.unique(values[:, i])) > 2]
    products = _equations(rows, np.array(never_zero, dtype=int), in_logarithms=True)
    equations += [each for each in products if _has_one_sign(each, values)]
    # Two columns that mappings keep together already need no equation.
    equations = [
        each for each in equations if not determines[np.ix_(each.members, each.members)].all()
    ]
    return Relations(values.shape[1], mappings, equations)


def _mappings(rows: Rows, linked: Array) -> tuple[list[Mapping], Array]:
    """The mappings, and the `(p, p)` mask of the columns that each column determines through them.

    A mapping that follows from a chain of others is left out.
    """
    mappings, determines = [], np.eye(len(linked), dtype=bool)
    counts = [np.unique(column, return_counts=True)[1] for column in rows.values.T]
    for source in np.flatnonzero(linked.any(axis=1)).tolist():
        order = np.argsort(rows.values[:, source], kind="stable")
        sources = rows.values[order, source]
        is_tie = np.diff(sources) == 0
        # Two rows of one unit may agree in anything, and so show nothing.
        draws = rows.draws([source])
        for target in np.flatnonzero(linked[source]).tolist():
            targets = rows.values[order, target]
            steps = np.diff(targets)
            if determines[source, target] or steps[is_tie].any():
                continue
            is_number = not rows.unordered[source]
            has_classes = _has_classes(steps[~is_tie], counts[target], draws, is_number)
            if has_classes or (is_number and not rows.unordered[target] and _is_curve(steps)):
                mappings.append(
                    Mapping(source, target, sources, targets, has_classes, not is_number)
                )
                determines |= np.outer(determines[:, source], determines[target])
    return mappings, determines


def _has_classes(steps: Array, counts: Array, draws: int, is_number: bool) -> bool:
    """Whether a column that never differs between equal sources is their class, beyond chance.

    `steps` are its changes from each value of the source to the next, and `counts` the rows of its
    values. Either many of the source's `draws` repeat a value, or the source is a number that it
    cuts into a few intervals.
    """
    n, repeats = counts.sum(), draws - len(steps) - 1
    agreement = np.sum(counts * (counts - 1.0)) / (n * (n - 1.0))  # of two rows, by chance
    if repeats >= _FEWEST_REPEATS * draws and agreement**repeats < _CHANCE:
        return True
    changes = np.count_nonzero(steps)
    is_few = changes <= 2 * (len(counts) - 1) and 3 * changes < len(steps)
    return bool(is_number and is_few and agreement ** (len(steps) - changes) < _CHANCE)


def _is_curve(steps: Array) -> bool:
    """Whether a column with these steps along its source seldom changes direction."""
    moves = np.sign(steps[steps != 0])
    turns = np.count_nonzero(np.diff(moves))
    return bool(len(moves) >= _FEWEST_MOVES and turns <= _MOST_TURNS * len(moves))


def _equations(rows: Rows, columns: Array, in_logarithms: bool) -> list[Equation]:
    """The equations among these `columns`, which hold in every row up to its rounding.

    Each column is regressed on the earlier ones that end no equation. A gap that goes with the
    output is no rounding, however small it is.
    """
    n, raw = len(rows.y), rows.values[:, columns]
    if len(columns) < 2 or n < len(columns) + _SPARE_ROWS:
        return []
    rounding = np.array([_rounding(column) for column in raw.T]) + _DIGITS * np.abs(raw)
    scaled = np.log(np.abs(raw)) if in_logarithms else raw
    rounding = rounding / np.abs(raw) if in_logarithms else rounding
    centres, spreads = scaled.mean(axis=0), scaled.std(axis=0)
    standard = (scaled - centres) / np.where(spreads > 0, spreads, 1)
    gram, equations = standard.T @ standard / n, []
    earlier, inverse = np.arange(0), np.zeros((0, 0))  # the inverse of their part of `gram`
    for column in np.flatnonzero(spreads > 0):
        slopes = inverse @ gram[earlier, column]
        residual = 1 - slopes @ gram[earlier, column]
        if residual < _MOST_RESIDUAL:
            kept, fewer = _without_weak(slopes, inverse, max(residual, 0) / (n - len(earlier)))
            members, fewer = np.append(earlier[kept], column), np.append(fewer, -1)
            gaps, of_values = standard[:, members] @ fewer, fewer / spreads[members]
            allowed = _SLACK * rounding[:, members] @ np.abs(of_values) + _ROUND_OFF
            is_exact = np.all(np.abs(gaps) <= allowed) and not _goes_with(gaps, rows.y[:, 0])
            if is_exact and rows.draws(columns[members]) >= len(members) + _SPARE_ROWS:
                equations.append(
                    _equation(columns[members], scaled[:, members], of_values, in_logarithms)
                )
                continue
        if residual > _ROUND_OFF:  # the inverse grows by a border
            border = np.append(slopes, -1)
            inverse = np.pad(inverse, (0, 1)) + np.outer(border, border) / residual
            earlier = np.append(earlier, column)
    return equations


def _without_weak(slopes: Array, inverse: Array, variance: float) -> tuple[Array, Array]:
    """Drop regressors while the weakest could be chance. Return the rest, and their new slopes.

    The slopes have the covariance `variance` times `inverse`.
    """
    kept = np.arange(len(slopes))
    while len(kept) > 1:
        gains = slopes**2 / np.diag(inverse)
        weakest = gains.argmin()
        if gains[weakest] > max(_ERRORS**2 * variance, _ROUND_OFF / 100):
            break
        others, pivot = (
            np.arange(len(kept)) != weakest,
            inverse[weakest] / inverse[weakest, weakest],
        )
        slopes = (slopes - slopes[weakest] * pivot)[others]
        inverse = (inverse - np.outer(pivot, inverse[weakest]))[np.ix_(others, others)]
        kept = kept[others]
    return kept, slopes


def _goes_with(gaps: Array, y: Array) -> bool:
    """Whether gaps that are more than round-off are clearly correlated with the centred output."""
    is_correlated = len(y) * (gaps @ y) ** 2 > _ERRORS**2 * (gaps @ gaps) * (y @ y)
    return bool(gaps.var() > _ROUND_OFF and is_correlated)


def _equation(members: Array, scaled: Array, slopes: Array, in_logarithms: bool) -> Equation:
    """The equation with these slopes, given the members' values on its scale."""
    is_category = np.isin(scaled, (0, 1)).all() and np.all(scaled.sum(axis=1) == 1)
    means, bounds = scaled.mean(axis=0), np.array([scaled.min(axis=0), scaled.max(axis=0)])
    chances = means if is_category else None
    constant = float(means @ slopes)
    return Equation(members, slopes, constant, in_logarithms, scaled.std(axis=0), bounds, chances)


def _rounding(column: Array) -> float:
    """Half a unit of the column's last decimal; 0 for an indicator, or if none shows."""
    levels = np.unique(column)
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-12 * np.abs(levels).max()]
    if len(gaps) < 2:
        return 0.0
    # In a short table, the gaps are wider than the last digit.
    unit = 10.0 ** np.floor(np.log10(gaps.min() * (1 + 1e-6)))
    for digit in unit * 0.1 ** np.arange(3):
        if np.allclose(levels / digit, np.round(levels / digit), rtol=0, atol=1e-3):
            return float(digit / 2)
    return 0.0


def _has_one_sign(equation: Equation, values: Array) -> bool:
    """Whether each member's sign follows from the others', as in a product of signed numbers."""
    signs = np.sign(values[:, equation.members])
    return bool(np.ptp(np.prod(signs, axis=1)) == 0)
