"""Rare labels, and rare exceptions among a count's values: making sure of them, or saying so."""

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from ._discrete import are_rare, probabilities_of
from ._labels import Labelled
from ._margins import Steps
from ._sampler import Sampler
from ._tilted import Space

_CANDIDATES = 2000  # draws, among which those that a constraint allows are sought
_MOST_NAMED = 5  # values in one sentence


def rows_with(space: Space, j: int, place: int, count: int, rng: np.random.Generator) -> Array:
    """Draw up to `count` rows of the law, given that the j-th input drawn by class is in `place`.

    The result is `(count, d)`, or shorter if the law's constraint leaves too few candidates.
    """
    sampler, normals = space.sampler, rng.standard_normal((_CANDIDATES, space.width))
    tilts = [np.ones(len(margin.values)) for margin in space.margins]
    tilts[j] = 1.0 * (np.arange(len(tilts[j])) == place)
    points = space.points(normals, tilts, rng)
    points = points.of(sampler.allows(points.scores))
    # The classes drawn before this one took no heed of it, so each row is weighted by the chance
    # that it gives this class. The largest log-weights plus Gumbel noise are a weighted sample
    # without replacement.
    keys = np.log(points.chances[j][:, place]) + rng.gumbel(size=len(points.scores))
    return sampler.with_fixed(sampler.values(points.scores[np.argsort(-keys)[:count]]))


def rows_for_rare_values(sampler: Sampler, X: Array, each: int, seed: int) -> Array:
    """Return the rows to add to the design `X`, so that it has every rare value `each` times.

    Every value gets its first row before any gets its second, so the list can be cut short.
    """
    space, rng = Space(sampler), np.random.default_rng(seed)
    rows, turns = [X[:0]], [np.arange(0)]
    for j, (position, margin) in enumerate(zip(space.inputs, space.margins)):
        for place in np.flatnonzero(are_rare(margin)).tolist():
            present = int(np.sum(X[:, position] == margin.values[place]))
            if present < each:
                rows.append(rows_with(space, j, place, each - present, rng))
                turns.append(present + np.arange(len(rows[-1])))
    return np.concatenate(rows)[np.argsort(np.concatenate(turns), kind="stable")]


def doubt_rare_values(
    sampler: Sampler, X: Array, names: list[str], advice: str, least: float | None = None,
    among: str = "", any_label: bool = False,
) -> None:  # fmt: skip
    """Raise a doubt about the rare values that the law can give, and that no row of `X` has.

    With `least`, the values that matter are all those whose probability is above it. `among` says
    which of the design's runs `X` holds, if not all. With `any_label`, common labels matter too.
    """
    space, rng, missed = Space(sampler), np.random.default_rng(0), []
    for j, (position, margin) in enumerate(zip(space.inputs, space.margins)):
        matters = are_rare(margin) if least is None else probabilities_of(margin) > least
        matters |= any_label and isinstance(margin, Labelled)
        for place in np.flatnonzero(matters & ~np.isin(margin.values, X[:, position])).tolist():
            if sampler.constraint is None or len(rows_with(space, j, place, 1, rng)):
                missed.append(_described(names[position], margin, place))
    if missed:
        more = f", nor {len(missed) - _MOST_NAMED} more" if len(missed) > _MOST_NAMED else ""
        doubt(
            f"No run has {', nor '.join(missed[:_MOST_NAMED])}{more}{among}. If the model does "
            f"something else there, the intervals do not allow for it. {advice}"
        )


def _described(name: str, margin: Steps, place: int) -> str:
    """Describe a value for a message, as in "'soil' at 'peat' (probability 0.001)"."""
    value = margin.values[place]
    shown = repr(margin.labels[int(value)]) if isinstance(margin, Labelled) else f"{value:.15g}"
    return f"'{name}' at {shown} (probability {probabilities_of(margin)[place]:.2g})"
