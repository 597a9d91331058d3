"""Missing cells: leaving their rows out, or keeping "absent" as one more value of an input."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import listing, warn
from ...models._responses import failed_rows
from ...uncertainty import _constants as constants

FEWEST_ROWS = 20
_BINS = 4  # into which a column of numbers is cut, to compare two sets of rows
_ADVICE = 'With `missing="keep"`, being absent is one more value of an input.'


def rows_to_keep(
    inputs: pd.DataFrame, responses: pd.DataFrame, weights: Array | None, clusters: Array | None,
    missing: str,
) -> Array:  # fmt: skip
    """Mark the rows that are complete enough, with a doubt if they differ from the others."""
    lacking: dict[str, Any] = {
        "y": np.isin(np.arange(len(responses)), failed_rows(responses.to_numpy()))
    }
    if weights is not None:
        lacking["weights"] = np.isnan(weights)
    if clusters is not None:
        lacking["clusters"] = (clusters < 0).any(axis=1)
    kept = _complete_rows(inputs, lacking, missing)
    compared = inputs if "y" in inputs else inputs.assign(y=responses.iloc[:, 0].mask(lacking["y"]))
    could_be_kept = ~kept & ~np.any(list(lacking.values()), axis=0)
    _doubt_changed_columns(compared, kept, bool(could_be_kept.any()))
    return kept


def _complete_rows(inputs: pd.DataFrame, others: dict[str, Array], missing: str) -> Array:
    """Mark the rows that stay, and tell of those that do not.

    `others` marks the rows that lack their response, their weight or their cluster. Those are left
    out whatever `missing` says.
    """
    of_inputs = {name: cells.isna().to_numpy() for name, cells in inputs.items()}
    gaps = [*(of_inputs.items() if missing == "drop" else ()), *others.items()]
    kept = ~np.any([rows for _, rows in gaps], axis=0)
    if kept.all():
        return kept
    lacking = sorted(gaps, key=lambda gap: -gap[1].sum())[:5]
    worst = ", ".join(f"'{name}' lacks {rows.sum()}" for name, rows in lacking if rows.any())
    keepable = ~np.any(list(others.values()), axis=0)
    if kept.mean() < 0.5 or kept.sum() < FEWEST_ROWS:
        would_serve = keepable.mean() >= 0.5 and keepable.sum() >= FEWEST_ROWS
        raise ValueError(
            f"Leaving out the rows with missing values would lose {np.sum(~kept)} of {len(kept)}: "
            f"{worst}. "
            + (_ADVICE if would_serve else "Fill those in, or give only the rows that have them.")
        )
    warn(f"{np.sum(~kept)} of {len(kept)} rows have missing values, and are left out: {worst}.")
    return kept


def _doubt_changed_columns(table: pd.DataFrame, kept: Array, can_keep: bool) -> None:
    """Raise a doubt if the rows that stay are no fair sample of some columns of the whole table."""
    if kept.all():
        return
    changed = [name for name, column in table.items() if _is_changed(column, kept, table.shape[1])]
    if changed:
        doubt(
            f"Dropping the rows with missing values changed the distribution of "
            f"{listing(changed)}, so the effects are those of the complete rows only."
            + f" {_ADVICE}"
            * can_keep
        )


def _is_changed(column: pd.Series, kept: Array, columns: int) -> bool:
    """Whether the column's distribution in the rows kept differs much, and beyond chance.

    The size of the change is the total variation distance, and the test is Pearson's.
    """
    present = column.notna().to_numpy()
    column, kept = column[present], kept[present]
    if kept.all():
        return False
    if column.dtype != "category" and column.nunique() > _BINS:
        column = np.ceil(column.rank(pct=True) * _BINS)
    classes = pd.factorize(column)[0]
    everyone, staying = np.bincount(classes), np.bincount(classes, kept)
    distance = np.abs(everyone / everyone.sum() - staying / staying.sum()).sum() / 2
    share = kept.mean()
    pearson = np.sum((staying - share * everyone) ** 2 / (everyone * share * (1 - share)))
    is_significant = chdtrc(len(everyone) - 1, pearson) < constants.FALSE_ALARM / columns
    return bool(is_significant and distance > constants.CHANGED_BY_DROPPING)


def with_absences(table: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Return a table with no gap, and for each of its columns the input that it belongs to.

    A column of categories gains a label. A column of numbers is filled near its median, and gains a
    second column, at the table's end, which is 1 where it was absent.
    """
    columns, flags, flagged = [], [], []
    for place, (_, column) in enumerate(table.items()):
        absent = column.isna()
        if column.dtype == "category":
            count = len(column.cat.categories)
            codes = np.where(absent, count, column.cat.codes)
            column = pd.Categorical.from_codes(codes, range(count + 1), column.cat.ordered)
        elif absent.any():
            column = column.fillna(_filler(column.dropna().to_numpy()))
            flags.append(absent.astype(float))
            flagged.append(place)
        columns.append(column)
    whole = pd.DataFrame(dict(enumerate([*columns, *flags])))
    return whole, np.array([*range(table.shape[1]), *flagged], dtype=int)


def _filler(present: Array) -> float:
    """A number near the median that no row has, so that it stands for absence alone."""
    levels = np.unique(present)
    if len(levels) < 2:
        return float(levels.sum())
    above = np.clip(np.searchsorted(levels, np.median(present)), 1, len(levels) - 1)
    return float((levels[above - 1] + levels[above]) / 2)
