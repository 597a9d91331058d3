"""Where to run the simulator: first to fill the inputs' space, then where the indices gain most."""

import numpy as np

from .._arrays import Array
from ..inputs._points import sobol_scores
from ..inputs._sampler import Sampler
from ..surrogates.kriging._process import Process

SPARE = 2048  # points of the sequence that a study keeps for later runs
_WIDENING = 1.25  # a variance owes more to the tails than their share of the runs
_MOST_COMPONENTS = 4


def filling_points(sampler: Sampler, n: int, seed: int) -> Array:
    """`(n, d)` Sobol' points through the joint law, a little further out than it would draw.

    Discrete inputs can leave fewer, since no point comes twice.
    """
    scores = sampler.joint(_WIDENING * sobol_scores(n, sampler.p, seed))
    X = sampler.with_fixed(sampler.values(scores))
    return X[np.sort(np.unique(X, axis=0, return_index=True)[1])]


def most_useful(
    processes: list[Process], sizes: Array, candidates: Array, draws: Array, n: int
) -> Array:
    """The places of `n` candidates, each the best once those before it are taken as run.

    An error e of the surrogate m moves a variance by 2 E[(m - E m) e]. So a run is worth the
    kriging variance that it removes at `draws` of the law, each weighted by V + (m - E m)^2.
    `sizes` weights the processes.
    """
    main = np.argsort(-sizes * [one.response.var() for one in processes])[:_MOST_COMPONENTS]
    gains = [_Gain(processes[j], sizes[j], candidates, draws) for j in main]
    chosen: list[int] = []
    for _ in range(n):
        worth = np.sum([gain.worth() for gain in gains], axis=0)
        worth[chosen] = -1
        chosen.append(int(np.argmax(worth)))
        for gain in gains:
            gain.run(chosen[-1])
    return np.array(chosen)


class _Gain:
    """A kriging variance does not depend on the responses, so it is known before they are."""

    def __init__(self, process: Process, size: float, candidates: Array, draws: Array) -> None:
        self.process, self.candidates, at = process, process.terms(candidates), process.terms(draws)
        squares = (at.mean - at.mean.mean()) ** 2
        weights = np.sqrt(size * process.variance * (1 + squares / (squares.mean() + 1e-300)))
        self.links = process.covariance(self.candidates, at) * weights
        self.variance = self.candidates.variance()
        self.noise = process.noise.mean() + process.jitter + 1e-12
        self.news = np.empty((0, len(candidates)))  # what each chosen run tells of the candidates

    def worth(self) -> Array:
        return np.einsum("ij,ij->i", self.links, self.links) / (self.variance + self.noise)

    def run(self, place: int) -> None:
        own = self.process.terms_at(self.candidates.points[[place]])
        covariance = (
            self.process.covariance(own, self.candidates)[0] - self.news[:, place] @ self.news
        )
        spread = np.sqrt(self.variance[place] + self.noise)
        news = covariance / spread
        self.links -= np.outer(news, self.links[place] / spread)
        self.variance = np.maximum(self.variance - news**2, 0)
        self.news = np.vstack([self.news, news])
