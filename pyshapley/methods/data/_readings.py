"""Reading a column as numbers where it holds times, or text that stands for numbers or dates."""

from typing import Any

import numpy as np
import pandas as pd

from ..._doubts import doubt
from ...inputs._sample import IDENTIFIERS, refuse_stray_text

_DAY = pd.Timedelta(days=1)
_DATE_AS_TEXT = r"\d{4}[-/]\d\d?([-/]\d\d?([ T].*)?)?|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?"
_CODE = r"[\w-]*\d[\w-]*"
_TIME_AS_TEXT = r"\d+:\d\d:\d\d(\.\d+)?"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE_IN_WORDS = rf"(?i:(\d\d?[ -])?{_MONTH}[ -](\d\d?, )?\d{{4}})"
_WITH_THOUSANDS = r"-?\d{1,3}(,\d{3})*(\.\d+)?"


def with_times_as_days(column: pd.Series) -> pd.Series:
    """Turn dates into days since 1970, and durations and times of day into days.

    A column of any other type is returned as it is.
    """
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "period":
        column, kind = column.astype(object).map(_start_of_period), "datetime"
    if kind in ("date", "datetime", "datetime64"):
        return (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")) / _DAY
    if kind == "time":
        column, kind = column.astype(object).map(str, na_action="ignore"), "timedelta"
    return pd.to_timedelta(column) / _DAY if kind in ("timedelta", "timedelta64") else column


def _start_of_period(period: Any) -> Any:
    return period.start_time if isinstance(period, pd.Period) else pd.NaT


def numbers_behind(name: str, categories: pd.Categorical) -> Any:
    """The number for each of many labels, if they are dates or decimals, and else None.

    Whole numbers, such as postcodes, stay labels. Numbers among which some text has strayed are
    refused.
    """
    labels = with_times_as_days(pd.Series(categories.categories))
    if labels.dtype.kind == "f" and categories.categories.dtype.kind != "f":
        return labels.to_numpy()
    text = labels.astype(str).str.strip()
    is_date = text.str.fullmatch(_DATE_AS_TEXT) | text.str.fullmatch(_DATE_IN_WORDS)
    if is_date.all():
        return _days_of_text(name, categories, text)
    if is_date.mean() > 0.5:
        return _left_as_labels(name, categories, f"dates, but also '{text[~is_date].iloc[0]}'")
    if text.str.fullmatch(_TIME_AS_TEXT).all():
        return (pd.to_timedelta(text) / _DAY).to_numpy()
    if text.str.fullmatch(_WITH_THOUSANDS).all() and text.str.contains(r"\.").any():
        text = text.str.replace(",", "")  # beside a decimal point, a comma marks thousands
    as_number = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
    is_number = np.isfinite(as_number)
    has_decimals = text[is_number].str.contains("[.,]").any()
    # Whole numbers beside codes such as "B12" are labels all.
    are_codes = not has_decimals and text[~is_number].str.fullmatch(_CODE).all()
    if not are_codes:
        refuse_stray_text(name, categories, is_number)
    if not is_number.all() or not has_decimals or labels.dtype.kind == "f":
        return None
    if text.str.contains(",").any():  # 1,234 is two different numbers in different countries
        example = text[text.str.contains(",")].iloc[0]
        return _left_as_labels(name, categories, f"numbers with commas, such as '{example}'")
    return as_number


def _left_as_labels(name: str, categories: pd.Categorical, what: str) -> Any:
    """Raise a doubt about text that can be read in two ways, or refuse it if no label repeats."""
    problem = f"The column '{name}' of `X` is text that holds {what}."
    if len(categories.categories) > IDENTIFIERS * len(categories):
        raise ValueError(f"{problem} Convert it first.")
    doubt(f"{problem} It is taken as labels with no order; convert it to use its values.")


def _days_of_text(name: str, categories: pd.Categorical, text: pd.Series) -> Any:
    """Read dates that are written as text, or return None if they cannot be read."""
    style = "ISO8601"
    if text.str.fullmatch(_DATE_IN_WORDS).all():
        readings, style = [text], "mixed"
    elif text.str.match(r"\d{4}").all():
        readings = [text.str.replace("/", "-")]
    else:
        pattern = r"^(\d+)\D(\d+)\D(\d{4})"
        orders = (r"\3-\2-\1", r"\3-\1-\2")  # the day first, or the month
        readings = [text.str.replace(pattern, order, regex=True) for order in orders]
    dates = [pd.to_datetime(each, format=style, errors="coerce", utc=True) for each in readings]
    dates = [each for each in dates if each.notna().all()]
    days = [with_times_as_days(each).to_numpy() for each in dates]
    if len(days) == 2 and not np.array_equal(days[0].argsort(), days[1].argsort()):
        what = f"dates such as '{text.iloc[-1]}', in which the day cannot be told from the month"
        return _left_as_labels(name, categories, what)
    # Readings in the same order have the same effects. The more even one is the easier to learn.
    return min(days, key=lambda each: np.diff(np.sort(each)).max(), default=None)
