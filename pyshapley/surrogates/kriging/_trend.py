"""Polynomial trends, on scaled inputs so that their basis is well conditioned."""

import numpy as np

from ..._arrays import Array

TRENDS = ("constant", "linear", "quadratic")


class Trend:
    """The terms 1; x_i; x_i x_j for i <= j, without those that the design makes redundant.

    It takes the first columns of points that have more than the design had.
    """

    def __init__(self, name: str, design: Array) -> None:
        self.name, self.centre = name, design.mean(axis=0)
        self.span = np.where(np.ptp(design, axis=0) > 0, np.ptp(design, axis=0), 1)
        terms = self._terms(design)
        self.kept = np.arange(terms.shape[1])
        if np.linalg.matrix_rank(terms, tol=1e-9) == terms.shape[1]:
            return
        kept: list[int] = []
        for j in range(terms.shape[1]):
            if np.linalg.matrix_rank(terms[:, [*kept, j]], tol=1e-9) > len(kept):
                kept.append(j)
        self.kept = np.array(kept)

    def __call__(self, X: Array) -> Array:
        terms = self._terms(X)
        return terms if len(self.kept) == terms.shape[1] else terms[:, self.kept]

    def rests_on_one(self, design: Array) -> Array:
        """Which runs have the leverage 1: each alone sets a term, as a label's only run does."""
        return np.sum(np.linalg.qr(self(design))[0] ** 2, axis=1) > 1 - 1e-9

    def _terms(self, X: Array) -> Array:
        x = np.ascontiguousarray(((X[:, : len(self.centre)] - self.centre) / self.span).T)
        terms = [np.ones((1, len(X))), x][: TRENDS.index(self.name) + 1]
        if self.name == "quadratic":
            terms += [x[i] * x[i:] for i in range(len(x))]
        return np.vstack(terms).T

    def unscaled(self, beta: Array) -> Array:
        """The coefficients of all terms, for inputs in their own units."""
        d = len(self.centre)
        i, j = np.triu_indices(d)
        full, form = np.zeros(1 + d + len(i)), np.zeros((d, d))
        full[self.kept] = beta
        slopes, form[i, j] = (
            full[1 : d + 1] / self.span,
            full[d + 1 :] / self.span[i] / self.span[j],
        )
        constant = full[0] - slopes @ self.centre + self.centre @ form @ self.centre
        terms = [[constant], slopes - (form + form.T) @ self.centre, form[i, j]]
        return np.concatenate(terms[: TRENDS.index(self.name) + 1])


def trend_spanning(basis: Array, design: Array) -> Trend | None:
    """The trend whose terms span the same functions as another library's `(n, p)` basis."""
    basis = basis / np.linalg.norm(basis, axis=0)
    for name in TRENDS:
        terms = (trend := Trend(name, design))(design)
        rest = basis - terms @ np.linalg.lstsq(terms, basis)[0]
        if terms.shape[1] == basis.shape[1] and np.abs(rest).max() < 1e-8:
            return trend
    return None
