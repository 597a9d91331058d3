"""Conditional paths, in time and memory linear in the number of points.

A path is the kriging mean plus two independent parts. The first is exact: it carries all that the
process does at a few hundred anchor points, chosen by pivoted Cholesky. The second is what remains
between anchors: a prior path of random Fourier features minus its own kriging prediction, scaled
at each point to the exact remaining variance. So every point has the right mean and variance, and
only the covariance of the second part is approximate.
"""

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array, chunks
from .._threads import on_threads, serial_blas
from ..models._progress import progress_bar
from ._process import Process, Terms, whiten

EXACT_UP_TO = 1200
_ANCHORS, _FREQUENCIES, _POOL, _PROBES = 400, 768, 6144, 200
_ROUND_OFF = 1e-13  # of the process variance


def exact_paths(process: Process, X: Array, nsim: int, rng: np.random.Generator) -> Array:
    """`(len(X), nsim)` paths from the full covariance matrix, at a cubic cost."""
    terms = process.terms(X)
    factor, pivots = _pivoted(process.covariance(terms, terms), len(X))
    paths = np.empty((len(X), nsim))
    paths[pivots] = factor @ rng.standard_normal((factor.shape[1], nsim))
    return terms.mean[:, None] + np.sqrt(process.variance) * paths


def draw_paths(
    process: Process, X: Array, nsim: int, rng: np.random.Generator, progress: bool | None = False
) -> Array:
    if len(X) <= EXACT_UP_TO:
        return exact_paths(process, X, nsim, rng)
    with serial_blas():
        basis = PathBasis(process, X, rng)
    noise = rng.standard_normal((basis.size, nsim), dtype=np.float32)
    paths = np.empty((len(X), nsim))

    def fill(rows: slice) -> int:
        mean, features = basis(X[rows])
        paths[rows] = mean[:, None] + np.sqrt(process.variance) * (features @ noise).astype(float)
        return len(mean)

    with progress_bar(progress, len(X), "point") as bar:
        for done in on_threads(fill, chunks(len(X), 1, 256)):
            bar.update(done)
    return paths


class PathBasis:
    """Functions whose sum with standard normal weights is a centred path of unit prior variance."""

    def __init__(self, process: Process, X: Array, rng: np.random.Generator) -> None:
        self.process = process
        chosen = X[rng.choice(len(X), min(len(X), EXACT_UP_TO), replace=False)]
        candidates = process.terms(chosen[_PROBES:])
        factor, pivots = _pivoted(process.covariance(candidates, candidates), _ANCHORS)
        rank = factor.shape[1]
        self.anchors, self.factor = process.terms(candidates.X[pivots[:rank]]), factor[:rank]

        # Keep frequencies in proportion to what they add to the remainder at a few probe points.
        omega, weights = process.kernel.frequencies(_POOL, rng)
        self._use(omega, weights)
        probes = process.terms(chosen[:_PROBES])
        squares = np.sum(self._remainder(probes, self._anchored(probes)) ** 2, axis=0, dtype=float)
        share = squares[:_POOL] + squares[_POOL : 2 * _POOL] + 1e-300
        share /= share.sum()
        marks = (np.arange(_FREQUENCIES) + rng.random()) / _FREQUENCIES
        kept, times = np.unique(np.searchsorted(np.cumsum(share)[:-1], marks), return_counts=True)
        self._use(omega[kept], weights[kept] * times / (_FREQUENCIES * share[kept]))
        self.size = rank + self.known.shape[1]

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The kriging mean at `X`, and the `(len(X), size)` values of the functions."""
        terms = self.process.terms(X)
        anchored = self._anchored(terms)
        rest = self._remainder(terms, anchored)
        wanted = np.maximum(terms.variance() - np.einsum("ij,ij->j", anchored, anchored), 0)
        rest *= np.sqrt(wanted / np.maximum(np.einsum("ij,ij->i", rest, rest), 1e-30))[:, None]
        return terms.mean, np.hstack([anchored.T, rest], dtype=np.float32)

    def _use(self, omega: Array, weights: Array) -> None:
        """Set the frequencies, and what the data and the anchors reveal of each feature."""
        process = self.process
        self.turns, self.amplitudes = omega.T / (2 * np.pi), np.sqrt(weights).astype(np.float32)
        # An observation's error is one more feature, which is zero everywhere else.
        errors = np.diag(np.sqrt(process.noise + process.jitter))
        at_data = whiten(
            process.solution.L, np.hstack([self._waves(process.design, float), errors])
        )
        at_anchors = -process.weights(self.anchors).T @ at_data
        at_anchors[:, : 2 * len(omega)] += self._waves(self.anchors.X, float)
        self.known = np.vstack([at_data, whiten(self.factor, at_anchors)], dtype=np.float32)

    def _waves(self, X: Array, precision: type = np.float32) -> Array:
        phase = (X - self.process.trend.centre) @ self.turns
        phase -= np.rint(phase)  # reduced in double precision, so that single precision will do
        angle = (2 * np.pi * phase).astype(precision, copy=False)
        return np.hstack([np.cos(angle) * self.amplitudes, np.sin(angle) * self.amplitudes])

    def _anchored(self, terms: Terms) -> Array:
        return whiten(self.factor, self.process.covariance(terms, self.anchors).T)

    def _remainder(self, terms: Terms, anchored: Array) -> Array:
        rest = np.vstack([self.process.weights(terms), anchored], dtype=np.float32).T @ self.known
        rest[:, : 2 * len(self.amplitudes)] -= self._waves(terms.X)
        return rest


def _pivoted(covariance: Array, most: int) -> tuple[Array, Array]:
    """The leading columns of a pivoted Cholesky factor, and the point of each of its rows."""
    tolerance = max(_ROUND_OFF, 1e-9 * np.diag(covariance).max())
    factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=tolerance, lower=True)
    rank = min(rank, most, np.sum(np.diag(factor)[:rank] ** 2 > tolerance))
    return np.tril(factor[:, :rank]), pivots - 1
