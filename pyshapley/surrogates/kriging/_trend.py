"""Polynomial trends, on scaled inputs so that their basis is well conditioned."""

import numpy as np

from ..._arrays import Array

TRENDS = ("constant", "linear", "quadratic")
_RANK_TOLERANCE = 1e-9  # the singular value below which the terms are taken to be collinear


class Trend:
    """The terms of a trend: 1, then x_i if it is linear, then x_i x_j for i <= j if quadratic.

    The inputs are centred and divided by their spans in the `(n, d)` design. `kept` lists the terms
    that the design does not make redundant. Of points that have more than `d` columns, the first
    `d` are used.
    """

    def __init__(self, name: str, design: Array) -> None:
        self.name, self.centre = name, design.mean(axis=0)
        self.span = np.where(np.ptp(design, axis=0) > 0, np.ptp(design, axis=0), 1)
        terms = self._terms(design)
        self.kept = np.arange(terms.shape[1])
        if np.linalg.matrix_rank(terms, tol=_RANK_TOLERANCE) == terms.shape[1]:
            return
        kept: list[int] = []
        for j in range(terms.shape[1]):
            if np.linalg.matrix_rank(terms[:, [*kept, j]], tol=_RANK_TOLERANCE) > len(kept):
                kept.append(j)
        self.kept = np.array(kept)

    def __call__(self, X: Array) -> Array:
        """Return the `(n, len(kept))` values of the terms at `n` points."""
        terms = self._terms(X)
        return terms if len(self.kept) == terms.shape[1] else terms[:, self.kept]

    def rests_on_one(self, design: Array) -> Array:
        """Mark the runs of leverage 1. Each alone sets a term, as a label's only run does."""
        return np.sum(np.linalg.qr(self(design))[0] ** 2, axis=1) > 1 - 1e-9

    def _terms(self, X: Array) -> Array:
        x = np.ascontiguousarray(((X[:, : len(self.centre)] - self.centre) / self.span).T)
        terms = [np.ones((1, len(X))), x][: TRENDS.index(self.name) + 1]
        if self.name == "quadratic":
            terms += [x[i] * x[i:] for i in range(len(x))]
        return np.vstack(terms).T

    def unscaled(self, beta: Array) -> Array:
        """Turn coefficients of the kept terms into those of all terms, in the inputs' own units."""
        d = len(self.centre)
        i, j = np.triu_indices(d)
        full, quadratic = np.zeros(1 + d + len(i)), np.zeros((d, d))
        full[self.kept] = beta
        slopes = full[1 : d + 1] / self.span
        quadratic[i, j] = full[d + 1 :] / self.span[i] / self.span[j]
        # Expand full[0] + slopes . (x - centre) + (x - centre)' quadratic (x - centre) in powers of
        # x.
        constant = full[0] - slopes @ self.centre + self.centre @ quadratic @ self.centre
        terms = [[constant], slopes - (quadratic + quadratic.T) @ self.centre, quadratic[i, j]]
        return np.concatenate(terms[: TRENDS.index(self.name) + 1])


def trend_spanning(basis: Array, design: Array) -> Trend | None:
    """Return the trend that spans the same functions as an `(n, p)` basis, or None if none does."""
    basis = basis / np.linalg.norm(basis, axis=0)
    for name in TRENDS:
        trend = Trend(name, design)
        terms = trend(design)
        residual = basis - terms @ np.linalg.lstsq(terms, basis)[0]
        if terms.shape[1] == basis.shape[1] and np.abs(residual).max() < 1e-8:
            return trend
    return None
