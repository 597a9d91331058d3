"""The indices of the kriging mean, on as many points as it takes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._arrays import Array, chunks
from ..._threads import on_threads
from ...designs._shared import SharedDesign, of_mixes
from ...designs._sums import Sums, plain_sums
from ._points import Points
from ._quartic import Quartic, is_available

WithTotal = Callable[[Array], Array]  # adds a last column, for all the outputs together
_ROWS_AT_ONCE = 2**15


class Integral:
    """The running sums of a shared design on the kriging mean.

    `mean` gives the `(n, m)` centred components at some rows, and `seen` holds their lowest and
    highest runs. The sums are kept as quadratic forms in the components, with a total for each
    scrambling. Under a Gaussian copula, a quartic polynomial serves as a control variate.
    """

    def __init__(
        self, design: SharedDesign, points: Points, mean: Callable[[Array], Array], seen: Array
    ) -> None:
        self.design, self.points, self.mean, self.seen = design, points, mean, seen
        self.size, self.quartic = 0, None
        m, sampler = seen.shape[1], points.sampler
        shape = (len(points.seeds), design.quantities)
        # Of the mean; of its part beyond the responses seen; of the control variate.
        self.forms, self.counts = np.zeros((3, *shape, m, m)), np.zeros((*shape, 1))
        self.exact, self.total = np.zeros((shape[1], m, m)), np.zeros(m)
        if points.drawn is None and is_available(sampler):
            self.quartic = Quartic(sampler, lambda scores: mean(points.values(scores)))
            self.exact = design.of_costs(self.quartic.costs(points.player_of))

    def grow(self, size: int) -> None:
        """Add points until each scrambling has `size` of them."""
        work = partial(self._add, points=slice(self.size, size))
        self.total += sum(on_threads(work, range(len(self.counts))))
        self.size = size

    def _add(self, scrambling: int, points: slice) -> Array:
        """Add those points of one scrambling. Return the total of their pairs' first draws."""
        total = np.zeros_like(self.total)
        design, forms = self.design, self.forms[:, scrambling]
        scores, all_orders = self.points.scores(design, scrambling, points)
        self.counts[scrambling] += design.informs(all_orders).sum(axis=0)
        for pairs in chunks(len(scores), design.runs * self.seen.shape[1], _ROWS_AT_ONCE):
            flat, orders = scores[pairs].reshape(-1, scores.shape[-1]), all_orders[pairs]
            y = self.mean(self.points.values(flat)).reshape(len(orders), design.runs, -1)
            forms[0] += design.cross_sums(y, orders)
            total += y[:, 0].sum(axis=0)
            within = np.clip(y, *self.seen)
            beyond = (within != y).any(axis=(1, 2))
            if beyond.any():
                forms[1] += design.cross_sums(y[beyond], orders[beyond])
                forms[1] -= design.cross_sums(within[beyond], orders[beyond])
            if self.quartic is not None:
                forms[2] += design.cross_sums(self.quartic(flat).reshape(y.shape), orders)
        return total

    def sums(self, loadings: Array, with_total: WithTotal) -> Sums:
        """The sums of the outputs, given their `(m, k)` loadings. A scrambling is one point."""
        of_mean, beyond, of_control = with_total(of_mixes(self.forms, loadings))
        plain = plain_sums(of_mean[None], self.counts[None])
        # The control's excess has mean 0. Its weight leaves least variance in the Shapley effects.
        excess = of_control - self.counts * with_total(of_mixes(self.exact, loadings))
        f, g = (plain.shapley_influences(sums, self.design.q) for sums in (of_mean, excess))
        weight = np.sum(f * g, axis=(0, 1)) / (np.sum(g * g, axis=(0, 1)) + 1e-300)
        corrected = of_mean - np.clip(weight, 0, 1) * excess
        mean_beyond = beyond.sum(axis=0) / np.maximum(self.counts.sum(axis=0), 1)
        return Sums(corrected[None], plain.informs, plain.simulated, mean_beyond)
