"""The error of a law from data, for many inputs. `study/_law_error.py` explains the method."""

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from .._threads import on_threads
from ..designs._shared import of_mixes
from ..inputs._refits import Refits
from ..study._law_error import law_term, of_ratios
from ..surrogates.sparse._cross_fit import FOLDS
from ..uncertainty._budget import Term
from ._estimate import Surrogate
from ._integral import affordable, surrogate_features
from ._rows import SurrogateRows, steps_of

_SECONDS, _FEWEST_PAIRS, _MOST_PAIRS = 12.0, 16, 256


def refits_term(surrogate: Surrogate, refits: Refits, player_of: Array, noise: Array) -> Term:
    """The law's term, of shape `(3, q, k)`. `noise` is the variance that no input explains."""
    doubt(*refits.doubts)
    laws = [SurrogateRows(surrogate.fit, sampler, player_of) for sampler in refits.samplers()]
    chosen = np.unique(np.concatenate([law.players for law in laws]))
    size = affordable(laws[0], chosen, 4 * len(laws), _SECONDS, _FEWEST_PAIRS, _MOST_PAIRS)
    cells, loadings = max(law.cells(chosen) for law in laws), surrogate.mix.loadings

    def means_under(law: SurrogateRows, refit: int, measure: int) -> Array:
        """The numerators of the three tables, followed by Var(Y)."""
        means = np.zeros((3, law.q, loadings.shape[1]))
        for pairs, u in surrogate_features(law, chosen, size, [refit, measure], cells=cells):
            g = law.fit.at_features(u, refit % FOLDS).reshape(
                len(pairs.keys), 2 + 4 * len(chosen), -1
            )
            means[:, chosen] += (
                of_mixes(steps_of(g, pairs.keys[:, chosen]).forms(), loadings) / size
            )
        return np.vstack([*means, means[0].sum(axis=0) + noise])

    def compared(refit: int) -> Array:
        return np.array([[means_under(laws[j], refit, m) for m in (0, 1)] for j in (0, refit)])

    if not len(chosen):
        return law_term(np.zeros((len(laws) - 1, 2, 1, 1, 1)), refits.rows)
    under_law, under_refits = np.stack([*on_threads(compared, range(1, len(laws)))], axis=1)
    changes = of_ratios(under_law.mean(axis=(0, 1)), under_refits - under_law)
    return law_term(changes.reshape(len(changes), 2, 3, laws[0].q, -1), refits.rows)
