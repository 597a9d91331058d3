"""A regression of the responses on a table, fitted once for each fold and judged on that fold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ..._threads import serial_blas, serial_openmp
from ...surrogates._components import FEW_OUTPUTS
from ...surrogates._of_table import TableFit
from ...uncertainty._effective import effective_number
from ._additive import MANY_LABELS, Additive, AdditiveFit
from ._products import found_product
from ._rows import Predict, Rows
from ._trees import boosted_trees

_MOST_ROWS = 8000  # to which polynomials and networks are fitted
# The other learners are fitted, and any is judged, on a quarter of the rows, within these bounds.
_FEWEST_JUDGED, _MOST_JUDGED = 25_000, 50_000
_EXACT, _GOOD_ENOUGH = 1e-5, 0.004  # a fit that misses less needs no rival at all, or no trees
_PROGRESS = 0.99  # one more fit in the mean must bring the error down to this share
_WORTH_A_FIT = 0.05  # and gain this many times 1 / sqrt(n), the scale of the sampling error
_FEWEST_FOR_TREES = 40  # rows
_MOST_PRODUCTS, _PRODUCTS_PROGRESS = 3, 0.95
_AND_PRODUCTS = ", with products of columns"

# A wide table is screened: the learner is fitted again, on the columns that it needs.
_WIDE = 16  # columns, past which a fit that is not good enough is screened
_VERY_WIDE = 50  # columns, past which even a good fit is screened, to save time
_SCREENED_ROWS = 1000  # on which each column is tested
_FEWEST_SCREENED = 100  # rows; a shorter table is screened only if more columns than it may keep
_NEEDED = 2.5  # standard errors by which shuffling a column must raise the loss
_MOST_KEPT, _MOST_KEPT_SHARE = 30, 0.75  # of the columns; with more, a second fit gains little
_NEGLIGIBLE = 1e-6  # the share of the variance by which the second fit may be worse

_RARE = 5  # polynomials see the labels of fewer rows as one label
_WELL_KNOWN = 20  # rows for each label, from which flexible learners see any category
TREE_COST = 3.0  # of a prediction by 100 trees, beside our own surrogates'


class Learner(NamedTuple):
    """A regression with one fit for each fold, and the relative `cost` of a prediction."""

    name: str
    predict: Predict
    columns: Array  # those that it reads
    cost: float = 1.0


def best_learner(rows: Rows, seed: int) -> Learner:
    """Choose a learner for each of a few outputs. Many outputs share one set of surrogates."""
    n, k = rows.y.shape
    rows = rows.first(int(np.clip(n // 4, _FEWEST_JUDGED, _MOST_JUDGED)))
    if k > FEW_OUTPUTS:
        return _surrogates(rows, np.arange(rows.values.shape[1]))
    return _side_by_side([_for_one_output(replace(rows, y=rows.y[:, [j]]), seed) for j in range(k)])


def _error(learner: Learner, rows: Rows) -> float:
    return rows.missed(rows.predicted(learner.predict))


def _for_one_output(rows: Rows, seed: int) -> Learner:
    """The best learner on all columns, or on those that it needs if that is no worse."""
    best, p = _best_on(rows, seed), rows.values.shape[1]
    if p <= (_WIDE if len(rows.y) >= _FEWEST_SCREENED else _MOST_KEPT):
        return best
    error = _error(best, rows)
    if error > _GOOD_ENOUGH or p > _VERY_WIDE:
        needed = _needed(rows.first(_SCREENED_ROWS), best, np.random.default_rng(seed))
        if 0 < len(needed) <= min(_MOST_KEPT, _MOST_KEPT_SHARE * p):
            name, predict, read, cost = _best_on(rows.of_columns(needed), seed)
            narrow = Learner(name, lambda X, fold: predict(X[:, needed], fold), needed[read], cost)
            return narrow if _error(narrow, rows) <= error + _NEGLIGIBLE else best
    return best


def _best_on(rows: Rows, seed: int) -> Learner:
    """The best weighted mean of an additive fit, our surrogates and boosted trees.

    The last two would overfit a category whose labels have few rows each. So they see one only if
    the additive fit has found an effect in it. The effects of very many labels are taken from that
    fit, and the others learn what is left.
    """
    fits = _additive_fits(rows)
    additive = _additive(fits)
    if _error(additive, rows) < _EXACT:
        return additive
    labels = np.array([len(np.unique(column)) for column in rows.values.T]) * rows.unordered
    found = (
        np.array([np.mean([i in fit.effects for fit in fits]) for i in range(len(labels))]) > 0.5
    )
    is_well_known = labels * _WELL_KNOWN <= len(rows.y)
    is_few = (labels <= MANY_LABELS) & (found | is_well_known)
    many = np.flatnonzero(labels > MANY_LABELS).tolist()

    def of_many(values: Array, fold: int) -> Array:
        return fits[fold].of_columns(values, many)[:, None]

    def plus_many(learner: Learner) -> Learner:
        return learner._replace(
            predict=lambda values, fold: learner.predict(values, fold) + of_many(values, fold),
            columns=np.union1d(learner.columns, np.intersect1d(many, additive.columns)).astype(int),
        )

    rest, candidates = replace(rows, y=rows.y - rows.predicted(of_many)), [additive]
    if is_few.any():
        candidates.append(plus_many(_surrogates(rest, np.flatnonzero(is_few))))
    least = min(_error(candidate, rows) for candidate in candidates)
    for_trees = np.flatnonzero(is_few | (found & is_well_known))
    if least > _GOOD_ENOUGH and len(for_trees) and len(rows.y) >= _FEWEST_FOR_TREES:
        to_beat = least * np.sum(rows.y**2) / np.sum(rest.y**2)
        candidates.append(plus_many(_boosted(rest, for_trees, fits, to_beat, seed)))
    return _with_products(_stacked(candidates, rows), rows)


def _with_products(learner: Learner, rows: Rows, rounds: int = _MOST_PRODUCTS) -> Learner:
    """Add a curve of a product of columns, while the residuals show one and the error falls."""
    predicted = rows.predicted(learner.predict)
    rest, error = replace(rows, y=rows.y - predicted), rows.missed(predicted)
    if not rounds or error < _GOOD_ENOUGH or (found := found_product(rest)) is None:
        return learner
    columns, product = found
    rest = replace(rest, values=product(rows.values), unordered=np.zeros(1, dtype=bool))
    curve = _additive(_additive_fits(rest))
    if rows.missed(predicted + rest.predicted(curve.predict)) > _PRODUCTS_PROGRESS * error:
        return learner
    wider = Learner(
        learner.name.removesuffix(_AND_PRODUCTS) + _AND_PRODUCTS,
        lambda values, fold: learner.predict(values, fold) + curve.predict(product(values), fold),
        np.union1d(learner.columns, columns),
        learner.cost + curve.cost,
    )
    return _with_products(wider, rows, rounds - 1)


def _additive_fits(rows: Rows) -> list[AdditiveFit]:
    """Each fold's additive fit. Dependent rows also get a cautious one, and the better serves."""
    model = Additive(rows)
    design_effects = effective_number(rows.weight) / rows.effective
    inflations = [np.ones_like(design_effects), design_effects][: 1 + (design_effects.max() > 2)]
    with serial_blas():
        options = [[model.fit(fold, each) for fold in rows.folds] for each in inflations]
    return min(options, key=lambda fits: _error(_additive(fits), rows))


def _additive(fits: list[AdditiveFit]) -> Learner:
    # A fit that is constant still names a column, so that there is a law to draw from.
    columns = np.array(sorted({i for fit in fits for i in fit.effects} or {0}))
    return Learner("an additive fit", lambda X, fold: fits[fold](X)[:, None], columns, 0.5)


def _stacked(candidates: list[Learner], rows: Rows) -> Learner:
    """The weighted sum of the candidates that errs least on held-out rows (Breiman 1996).

    The weights are not negative, and add up to 1 at most, so that a fit to noise is shrunk. A
    candidate joins only if it lowers the error enough to pay for its predictions.
    """
    from scipy.optimize import nnls

    root = np.sqrt(rows.weight)
    held_out = np.hstack([rows.predicted(each.predict) for each in candidates]) * root[:, None]
    y = rows.y[:, 0] * root

    def mean_of(chosen: list[int]) -> tuple[float, Array, list[int]]:
        weights = nnls(held_out[:, chosen], y)[0]
        weights /= max(weights.sum(), 1)
        return float(np.sum((y - held_out[:, chosen] @ weights) ** 2)), weights, chosen

    error, weights, chosen = np.inf, np.zeros(0), list[int]()
    while others := [i for i in range(len(candidates)) if i not in chosen]:
        wider = min((mean_of([*chosen, i]) for i in others), key=lambda option: option[0])
        if wider[0] > min(_PROGRESS * error, error - _WORTH_A_FIT * (y @ y) / np.sqrt(len(y))):
            break
        error, weights, chosen = wider
    parts = [candidates[i] for i in chosen]

    def predict(values: Array, fold: int) -> Array:
        return np.sum([w * part.predict(values, fold) for w, part in zip(weights, parts)], axis=0)

    columns = np.unique(np.concatenate([part.columns for part in parts]))
    name = ", with ".join(part.name for part in parts)
    return Learner(name, predict, columns, sum(part.cost for part in parts))


class _Pooled:
    """Some columns of a table, in which the rare labels of each category are made one label."""

    def __init__(self, rows: Rows, columns: Array) -> None:
        self.columns, self.codes = columns, {}
        for place in np.flatnonzero(rows.unordered[columns]):
            counts = np.bincount(rows.values[:, columns[place]].astype(int))
            common = np.argsort(-counts, kind="stable")[: min(MANY_LABELS, np.sum(counts >= _RARE))]
            if len(common) < np.count_nonzero(counts):
                common = common[: MANY_LABELS - 1]
            self.codes[place] = np.full(len(counts) + 1, float(len(common)))
            self.codes[place][np.sort(common)] = np.arange(len(common))

    def __call__(self, values: Array) -> Array:
        values = values[:, self.columns]
        for place, codes in self.codes.items():
            values[:, place] = codes.take(values[:, place].astype(int), mode="clip")
        return values


def _surrogates(rows: Rows, columns: Array) -> Learner:
    """Polynomials and networks on these columns, as the control variate fits them."""
    pooled, used = _Pooled(rows, columns), rows.unweighted(_MOST_ROWS)
    fit = TableFit.of(
        pooled(used.values), used.unordered[columns], used.y, used.fold, noisy=True,
        trains=used.trains, negligible=_WORTH_A_FIT / np.sqrt(len(used.y)),
    )  # fmt: skip
    return Learner("polynomials and networks", lambda X, fold: fit(pooled(X), fold), columns)


def _boosted(
    rows: Rows, columns: Array, additive: list[AdditiveFit], to_beat: float, seed: int
) -> Learner:
    """Boosted trees on these columns. They read a label as its effect in the additive fit."""

    def numbers(values: Array, fold: int) -> Array:
        result, effects = values[:, columns], additive[fold].effects
        for place, i in enumerate(columns):
            if rows.unordered[i] and i in effects:
                result[:, place] = additive[fold].of_columns(values, [i])
        return result

    fits = boosted_trees(rows.unweighted(_MOST_JUDGED), numbers, to_beat, seed)
    cost = TREE_COST * fits[0].n_iter_ / 100

    def predict(values: Array, fold: int) -> Array:
        with serial_openmp():  # the rows are shared out among threads already
            return fits[fold].predict(numbers(values, fold))[:, None]

    return Learner("boosted trees", predict, columns, cost)


def _needed(rows: Rows, learner: Learner, rng: np.random.Generator) -> Array:
    """The columns whose shuffling makes the held-out predictions clearly worse."""
    (n, p), needed = rows.values.shape, []
    base_loss = (rows.y - rows.predicted(learner.predict))[:, 0] ** 2
    for columns in chunks(p, n * p, 2**21):  # a copy of the table for each, predicted at once
        shuffled = np.arange(p)[columns]
        copies = rows.at(np.tile(np.arange(n), len(shuffled)))
        for copy, column in zip(copies.values.reshape(-1, n, p), shuffled):
            copy[:, column] = rng.permutation(copy[:, column])
        losses = (copies.y - copies.predicted(learner.predict)).reshape(-1, n) ** 2
        rises = (losses - base_loss) * rows.weight
        needed.append(rises.mean(axis=1) > _NEEDED * rises.std(axis=1) / np.sqrt(n))
    return np.flatnonzero(np.concatenate(needed))


def _side_by_side(parts: list[Learner]) -> Learner:
    """Join the learners of single outputs into one that predicts them all."""
    return Learner(
        "; ".join(dict.fromkeys(part.name for part in parts)),
        lambda values, fold: np.hstack([part.predict(values, fold) for part in parts]),
        np.unique(np.concatenate([part.columns for part in parts])),
        sum(part.cost for part in parts),
    )
