"""The runs that finished, and what their repeats say of noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaincc

from .._arrays import Array, as_slice, chunks
from ..surrogates.kriging._noisy_search import repeated_runs
from ..surrogates.sparse._cross_fit import FOLDS
from ..uncertainty import _constants as constants

_FEWEST_DRAWN, _LEAST_DRAWN_SHARE = 10, 0.25  # from which runs speak for the law


@dataclass
class Runs:
    """Responses `y`, of shape `(n, k)` and on the scale of `Responses`, at `(n, d)` points `X`."""

    X: Array
    y: Array
    unit: Array
    """Runs that share a draw have one number. The numbers follow the order of the runs."""
    weights: Array
    """With which the runs follow the law; 0 for one that is no draw of it."""
    is_noisy: Array
    """For each output."""

    @property
    def fold(self) -> Array:
        """The runs of a unit are held out together, or each would give away the others."""
        return self.unit % FOLDS

    @property
    def speak_for_law(self) -> bool:
        """Whether enough of them follow the law to correct a fit."""
        drawn = np.count_nonzero(self.weights)
        return bool(drawn >= max(_FEWEST_DRAWN, _LEAST_DRAWN_SHARE * len(self.X)))

    @cached_property
    def variances(self) -> Array:
        """Those of the outputs, over the runs as they lie."""
        return np.concatenate([self.y[:, some].var(axis=0) for some in self.few_outputs()])

    def few_outputs(self) -> Iterator[slice]:
        """The outputs in parts, so that no copy of a whole field is made."""
        return chunks(self.y.shape[1], len(self.y), 2**20)

    @cached_property
    def roots(self) -> Array:
        """The `(n, 1)` factors with which their mean squares are those under the law."""
        weights = self.weights if self.speak_for_law else np.ones(len(self.X))
        return np.sqrt(weights / weights.mean())[:, None]

    def centred(self, values: Array) -> Array:
        """`(n, k)` values less their mean under the law, times the `roots`."""
        return self.roots * (values - np.mean(self.roots**2 * values, axis=0))

    def of_rows(self, rows: Array | slice) -> Self:
        rows = rows if isinstance(rows, slice) else as_slice(rows)  # which makes no copy
        unit = in_order(self.unit[rows])
        return type(self)(self.X[rows], self.y[rows], unit, self.weights[rows], self.is_noisy)


class Missed(NamedTuple):
    """The variance of held-out residuals, in its parts. Each has the axis of the outputs."""

    signal: Array
    """What belongs to the inputs."""
    noise: Array
    hidden: Array
    """How much more of the noise may be signal."""


def in_order(labels: Array) -> Array:
    """Number some labels from 0, in the order in which they first appear."""
    _, first, which = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which.ravel()]


def noisy_outputs(X: Array, y: Array, is_declared: bool | None) -> Array:
    """Mark the outputs whose repeats differ by more than round-off, or a solver's tolerance.

    Two runs at one point have E (y - y')^2 = 2 sigma^2. The user's word decides where it can.
    """
    if is_declared is not None:
        return np.full(y.shape[1], is_declared)
    first, second = repeated_runs(X)
    if not len(first):
        return np.zeros(y.shape[1], bool)
    noise = np.mean((y[first] - y[second]) ** 2, axis=0) / 2
    differs = noise > 0
    differs[differs] = noise[differs] > constants.LEAST_NOISE * y[:, differs].var(axis=0)
    return differs


def missed_parts(
    residuals: Array, repeats: tuple[Array, Array], by_folds: Array, is_noisy: Array
) -> Missed:
    """Split the variance of `(n, k)` centred residuals. The folds' fits differ `by_folds`.

    In noise, that difference measures the missed signal, unless the `repeats` show more. The two
    residuals at a point share the signal and not the noise, so their mean product is that signal.

    With no signal, their mean and half their difference are alike, whatever the noise's size at
    that point. The angle between the two is then uniform, and Fisher's method joins these tests.
    """
    whole = np.mean(residuals**2, axis=0)
    one, other = (residuals[rows] for rows in repeats)
    signal, hidden = np.minimum(by_folds, whole), whole * constants.HIDDEN_WITHOUT_REPEATS
    if len(one):
        angles = np.arctan2(np.abs(one - other) + 1e-300, np.abs(one + other)) / (np.pi / 2)
        chance = gammaincc(len(one), -np.log(np.maximum(angles, 1e-3)).sum(axis=0))
        share = 2 * np.sum(one * other, axis=0) / (np.sum(one**2 + other**2, axis=0) + 1e-300)
        is_evident = chance < constants.FALSE_ALARM
        signal = np.where(is_evident, np.maximum(share * whole, signal), signal)
        error = whole * (1 - share**2) / np.sqrt(len(one))
        hidden = np.where(is_evident, constants.EVIDENT_ERRORS * error, np.minimum(error, hidden))
    signal = np.where(is_noisy, signal, whole)
    return Missed(signal, whole - signal, np.minimum(hidden, whole - signal))
