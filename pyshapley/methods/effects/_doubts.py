"""What a study says of its runs: how they were used, and any sign that they support no index."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._messages import ResponseError, doubt
from ...engine._estimate import Estimate
from ...engine._evidence import Gathering
from ...engine._pairs import Pairs
from ...engine._regressions import MANY
from ...models._responses import Responses
from ...surrogates.kriging._search import repeated_runs
from ...uncertainty import _constants as constants
from ...uncertainty._budget import effective_number

_TRIED_ROWS, _MOST_SURPRISES = 1000, 0.03  # of pairs; by chance, one in thousands is a surprise


def _matter(found: Estimate, responses: Responses) -> Array:
    """Mark the outputs, less those cells of a curve or a field that hardly vary."""
    if responses.layout is None:
        return np.ones(len(found.variance), bool)
    variables = responses.layout.variable_of[responses.live]
    sizes, matters = np.sqrt(found.variance) * responses.unit, np.empty(len(variables), bool)
    for cells in (variables == variable for variable in responses.live_variables):
        matters[cells] = sizes[cells] >= np.sqrt(constants.QUIET_CELL) * sizes[cells].max()
    return matters


def of_surrogate(
    found: Estimate, gathered: Gathering, responses: Responses, is_measured: bool
) -> list[str]:
    """A sentence for each sign. Pairs of runs may have measured what the surrogate misses."""
    runs, reasons, matters = gathered.runs, [], _matter(found, responses)
    is_poor = found.missed > constants.MUCH_MISSED
    is_poor = matters & (is_poor | (found.unexplained > constants.MUCH_UNEXPLAINED))
    if is_poor.any() and not is_measured:
        reasons.append(
            f"The surrogate misses {min(found.missed[is_poor].max(), 1):.0%} of the variance"
            f"{responses.which(is_poor)} at held-out runs. That signal may belong to any input"
            f"{'' if runs.is_noisy.any() else ', or be a noise that no repeated run has met'}."
        )
    # Few runs are enough for a model that the surrogate has found exactly.
    is_inexact = matters & (found.missed > constants.NOT_EXACT)
    carrying = np.full(len(matters), np.inf)
    for some in runs.few_outputs():
        if is_inexact[some].any():
            y = runs.y[:, some]
            carrying[some] = effective_number((runs.roots * (y - np.median(y, axis=0))) ** 2)
    is_heavy = is_inexact & (carrying < min(constants.FEWEST_EFFECTIVE_RUNS, len(runs.y) / 8))
    if is_heavy.any():
        which = responses.which(is_heavy)
        reasons.append(_few_carry(carrying[is_heavy].min(), "of the runs", which))
    p = len(gathered.fit.scales.free)
    if len(runs.X) < constants.RUNS_PER_INPUT * min(p, MANY) and is_inexact.any():
        which = responses.which(is_inexact)
        reasons.append(f"The {len(runs.X)} runs{which} are few for {p} inputs.")
    return reasons


def of_pairs(pairs: Pairs, responses: Responses) -> list[str]:
    count, carrying = pairs.count, pairs.effective
    is_heavy = carrying < min(constants.FEWEST_EVENT_PAIRS, count / 16)
    if is_heavy.any():
        is_heavy &= (carrying < constants.FEWEST_EFFECTIVE_PAIRS) | pairs.has_rare_event
    if not is_heavy.any():
        return []
    return [_few_carry(carrying[is_heavy].min(), f"of {count} pairs", responses.which(is_heavy))]


def _few_carry(count: float, what: str, which: str) -> str:
    return (
        f"About {count:.0f} {what} carry the variance{which}, as with a rare event or a heavy "
        "tail. For an event, use `shapleyTarget`; for a tail, `derive` a logarithm or ranks."
    )


def doubt_spread(found: Estimate, responses: Responses) -> None:
    """Say if there are no few players that matter, as a reader of many would hope."""
    effects = np.maximum(np.nan_to_num(found.indices.main.estimate[0]), 0)
    counts, q = effective_number(effects), len(effects)
    if (is_spread := counts > max(constants.MANY_THAT_MATTER, constants.SPREAD_SHARE * q)).any():
        doubt(
            f"The variance{responses.which(is_spread)} is spread over the inputs, as if "
            f"{counts.max():.0f} of the {q} had equal parts, so few can be screened out. Read "
            "their intervals before you rank them, or join them in `groups`."
        )


def require_own_responses(gathered: Gathering) -> None:
    """Responses to other points look like a noise that no input explains.

    Or they are equal in a few neighbouring rows, as to repeats, and hardly anywhere else.
    """
    runs = gathered.runs
    left = np.mean(runs.centred(gathered.residuals(slice(None))) ** 2, axis=0)
    predicted = 1 - left / np.mean(runs.centred(runs.y) ** 2, axis=0)
    is_chance = predicted.max() < constants.NOTHING_EXPLAINED + 4 / len(runs.y)
    first, second = repeated_runs(runs.y[:, :1])
    elsewhere = np.sum((second == first + 1) & (runs.X[first] != runs.X[second]).any(axis=1))
    has_slipped = elsewhere >= max(len(first) / 2, 3) and len(first) <= len(gathered.repeats[0]) + 1
    if runs.is_noisy.all() and (is_chance or has_slipped):
        raise ResponseError(
            "The design's repeated rows have different responses, and "
            f"{'nothing predicts the others' if is_chance else 'other rows have equal ones'}. "
            "So these responses seem to belong to another design, or to be in another order: give "
            "them with the column `run` of this study's `write_design`. If they are right, and "
            "nearly all noise, give `X` and `y` to `shapleyData`, with the `distribution`."
        )


def require_one_model(gathered: Gathering, pairs: Pairs) -> None:
    """The rows of pairs follow the law too, so the surrogate must predict them as it does draws."""
    if not gathered.is_drawn or gathered.sizes.taught < _TRIED_ROWS:
        return
    fit = replace(gathered.fit, unseen=1.0)
    rows = np.linspace(0, len(pairs.X) - 1, _TRIED_ROWS, dtype=int)
    largest = np.maximum(np.abs(fit.residuals).max(axis=0), np.sqrt(fit.runs.variances) / 10)
    is_far = np.abs(fit.residuals_of(pairs.y[rows], fit.at(pairs.X[rows]))) > largest
    if (share := np.mean(is_far & pairs.known[rows], axis=0).max()) > _MOST_SURPRISES:
        raise ResponseError(
            f"About {share:.0%} of the later responses are further from the surrogate than any of "
            f"the first {len(fit.runs.X):,}. They seem to be another model's, or to be in another "
            "order: give them with the column `run` of this study's `write_design`."
        )


def on_method(found: Estimate, gathered: Gathering | None, pairs: Pairs | None) -> list[str]:
    how = ""
    if pairs is not None:
        how = f"{pairs.count:,} pairs of draws, "
        how += "over all subsets" if pairs.design.name == "subsets" else "along permutations"
    if gathered is None:
        return [f"Method: {how}, with no surrogate."]
    fit, runs = gathered.fit, len(gathered.fit.runs.X)
    kinds = " and ".join(dict.fromkeys(part.regression.name for part in fit.parts))
    checks = [f"{len(gathered.runs.X):,} held-out runs"] * gathered.is_drawn + [how] * bool(how)
    notes = [
        f"Method: a surrogate of {runs:,} runs, by {kinds}"
        f"{', corrected by ' * bool(checks)}{' and '.join(checks)}.",
        f"The surrogate reads {len(fit.inputs)} of the {len(fit.scales.free)} inputs, and misses "
        f"{'up to ' * (len(found.missed) > 1)}{found.missed.max():.2%} of the variance.",
    ]
    if fit.unseen and gathered.is_drawn and pairs is None:
        notes[-1] += (
            f" The runs may have met no part of a region of probability "
            f"{gathered.sizes.unseen:.2g}, and a large change there would pass the intervals."
        )
    if found.extrapolated.max() > constants.MUCH_EXTRAPOLATED:
        notes.append(
            f"The output has a long tail: {found.extrapolated.max():.0%} of the variance is "
            "predicted beyond the runs, and the intervals allow for that."
        )
    return notes
