"""The coordinates in which a kernel measures distances, where they are not the inputs themselves.

An input enters as  u = score + blend (value - score),  both standardised. Engineering formulas are
mostly simple in the values; a logarithm, or what levels off in a long tail, is simple in the
scores. A few mixes of the u follow them, since a model often varies most along a direction that is
no input's axis (Rasmussen and Williams 2006, section 5.1).
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._messages import listing
from ...inputs._labels import Labelled
from ...inputs._margins import Margin

_BULK = np.array([-1.5, 0, 1.5])  # the scores at which a value is brought in line with its score
_LABELS_APART = 2.0  # the height of a label's indicator, about that of two standard deviations


@dataclass
class Warp:
    """The map from `d` inputs to the kernel's `c + r` coordinates: the u, then `r` mixes of them.

    `c` is `d`, plus the further columns that inputs of three labels or more take.
    """

    margins: list[Margin]  # tabulated; a normal one has no gap between its value and its score
    blend: Array  # (c,)
    directions: Array  # (c, r), in units of their ranges

    def __call__(self, X: Array, known: Array | None = None) -> Array:
        """Map `(n, d)` inputs to `(n, c + r)` coordinates. Their scores may be `known`."""
        scores, gaps = self.parts(X, self.blend, known)
        u = scores + self.blend * gaps
        return np.hstack([u, u @ self.directions])

    def parts(
        self, X: Array, wanted: Array | None = None, known: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the `(n, c)` scores of `(n, d)` inputs, and their `(n, c)` gaps, value - score.

        A value is standardised by its median and by its spread over `_BULK`. The gaps are left at 0
        where `wanted` is 0, to save time.
        """
        scores, gaps = np.zeros((2, X.shape[1], len(X)))
        further = []
        for i, margin in enumerate(self.margins):
            if margin.fixed:
                continue
            if isinstance(margin, Labelled):  # a column for each label, all equally far apart
                scores[i], *others = _LABELS_APART * (X[:, i] == margin.values[:, None])
                if len(others) > 1:  # one column tells two labels apart
                    further += others
                continue
            scores[i] = margin.to_score(X[:, i]) if known is None else known[:, i]
            if type(margin) is not Margin and (wanted is None or wanted[i]):
                low, middle, high = margin.from_score(_BULK)
                if high > low:
                    gaps[i] = (X[:, i] - middle) * (np.ptp(_BULK) / (high - low)) - scores[i]
        if further:
            scores, gaps = np.vstack([scores, further]), np.vstack([gaps, np.zeros_like(further)])
        return scores.T, gaps.T

    def described(self, names: list[str]) -> str:
        """Describe the coordinates in one line of a model's printout."""
        curved = [type(margin) not in (Margin, Labelled) for margin in self.margins]
        scored = [
            name
            for name, is_curved, blend in zip(names, curved, self.blend)
            if is_curved and blend < 0.5
        ]
        return (
            f"Coordinates: standardised; nearer their normal scores than their values: "
            f"{listing(scored) or 'none'}; fitted directions: {self.directions.shape[1]}"
        )
