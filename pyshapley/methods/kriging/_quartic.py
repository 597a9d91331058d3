"""A polynomial of degree four in Gaussian scores, whose indices are known: a control variate.

Write the scores z = L w, with independent w, and the polynomial as a sum over degrees k of
<T_k, He_k(w)>, where T_k is a symmetric tensor and He_k are Hermite's polynomials. Holding the
inputs u is projecting w by some P, and by Mehler's formula

    Var E[g | z_u] = sum over k of  k! |T_k, with P applied to each of its k axes|^2.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, cho_solve, orth

from ..._arrays import Array, chunks, subset_members
from ...inputs._elliptical import Gaussian
from ...inputs._points import sobol_scores
from ...inputs._sampler import Sampler

_MOST_INPUTS = 10  # for which a quartic has 1,001 terms
_FITTED_POINTS = 2**13
_WIDENING = 1.2  # of the fitted points' scores, since the sums' noise comes from the tails
_SINGULAR = 1e-6  # a direction in which the scores spread less than this is dropped


def is_available(sampler: Sampler) -> bool:
    """Whether the scores are jointly normal, and few enough for a quartic."""
    gaussian = sampler.direct and all(type(block) is Gaussian for block in sampler.blocks)
    return gaussian and sampler.p <= _MOST_INPUTS


class Quartic:
    """The least-squares fit to `function`, which takes `(n, p)` scores to `(n, m)` responses."""

    def __init__(self, sampler: Sampler, function: Callable[[Array], Array]) -> None:
        factor = sampler.joint(np.eye(sampler.p)).T
        axes, sizes, _ = np.linalg.svd(factor)
        self.factor = (axes * sizes)[:, sizes > _SINGULAR]  # L
        self.whitening, rank = np.linalg.pinv(self.factor).T, self.factor.shape[1]

        # With v = (1, w), each monomial is v_i v_j v_k v_l for some i <= j <= k <= l.
        monomials = np.array(list(combinations_with_replacement(range(rank + 1), 4)))
        w = _WIDENING * sobol_scores(_FITTED_POINTS, rank, 0)
        v = np.r_[np.ones((1, len(w))), w.T]
        terms = v[monomials[:, 0]] * v[monomials[:, 1]] * v[monomials[:, 2]] * v[monomials[:, 3]]
        coefficients = cho_solve(cho_factor(terms @ terms.T), terms @ function(w @ self.factor.T))

        # The polynomial is <A, v v v v> for a symmetric tensor A, in which each coefficient is
        # spread evenly over the cells that are permutations of its monomial.
        shape = (rank + 1,) * 4
        cells = np.sort(np.indices(shape).reshape(4, -1), axis=0)
        _, monomial, copies = np.unique(cells, axis=1, return_inverse=True, return_counts=True)
        self.tensor = (coefficients.T / copies)[:, monomial.ravel()].reshape(-1, *shape)  # A

        # It is quickest to evaluate as a quadratic form in the products v_i v_j with i <= j.
        self.pairs = i, j = np.triu_indices(rank + 1)
        multiplicity = 2 - (i == j)
        self.form = self.tensor[:, i, j][..., i, j] * np.outer(multiplicity, multiplicity)

    def __call__(self, scores: Array) -> Array:
        """The polynomial's `(n, m)` values at `(n, p)` scores."""
        result = np.empty((len(scores), len(self.form)))
        for rows in chunks(len(scores), self.form[0].shape[0]):
            v = np.ones((self.factor.shape[1] + 1, rows.stop - rows.start))
            v[1:] = (scores[rows] @ self.whitening).T
            products = v[self.pairs[0]] * v[self.pairs[1]]
            result[rows] = np.einsum("man,an->nm", self.form @ products, products)
        return result

    def costs(self, player_of: Array) -> Array:
        """The `(2^q, m, m)` costs E Cov(g | all but the subset), for each subset of the players."""
        A = self.tensor
        # The tensors T_k. In Hermite's basis, each power leaves its trace two degrees lower.
        fourth, third = A[:, 1:, 1:, 1:, 1:], 4 * A[:, 0, 1:, 1:, 1:]
        second = 6 * A[:, 0, 0, 1:, 1:] + 6 * np.einsum("mijkk->mij", fourth)
        first = 4 * A[:, 0, 0, 0, 1:] + 3 * np.einsum("mikk->mi", third)
        q = player_of.max() + 1
        explained = np.zeros((2**q, len(A), len(A)))
        for subset, held in enumerate(subset_members(np.arange(1, 2**q), q)[:, player_of], start=1):
            basis = orth(self.factor[held].T, rcond=_SINGULAR)
            for degree, tensor in enumerate((first, second, third, fourth), start=1):
                for _ in range(degree):
                    tensor = np.moveaxis(tensor @ basis, -1, 1)
                flat = tensor.reshape(len(A), -1)
                explained[subset] += math.factorial(degree) * flat @ flat.T
        return explained[-1] - explained[::-1]
