"""Reading a column as numbers where it holds times, or text that stands for numbers or dates.

Text that has two readings is refused, since the two would give different effects.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...inputs._sample import refuse_stray_text

_DAY = np.timedelta64(1, "D")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"\d\d?(:\d\d){0,2}(\.\d+)? ?[ap]\.?m\.?"
_DURATION = r"(\d+ days?,? )?\d+:\d\d(:\d\d)?(\.\d+)?"
_IN_FIGURES = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b"
_DATE = (
    rf"(\d{{4}}([-/]\d\d?|([-/.]\d\d?){{2}}|-?q[1-4])|\d\d?/\d{{4}}|{_IN_FIGURES}"
    rf"|(\w+, )?(\d\d?[ -]?)?{_MONTH}\.?[ -]?(\d\d?,? )?(\d{{4}}|\d\d))(,?[ t]\d\d?[: ].*)?"
)
_MOST_YEARS = 60  # past this span, years of two digits may have been put in the wrong century
_MORE_COMPACT = 3  # days taken for years spread a few years over thirty
_UNIT = r"^[$€£]\s*|\s*[%$€£]$"
_CODE = r"[\w-]*\d[\w-]*"


def with_times_as_days(column: pd.Series) -> pd.Series:
    """Turn dates into days since 1970, and durations and times of day into days.

    A column of any other type is returned as it is. Nanoseconds would end in the year 2262.
    """
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return pd.Series((column.to_numpy() - np.datetime64(0, "D")) / _DAY, column.index)
    if kind in ("date", "datetime", "datetime64", "period"):
        return column.astype(object).map(_day_of, na_action="ignore").astype("Float64")
    if kind == "time":
        column, kind = column.astype(object).map(str, na_action="ignore"), "timedelta"
    return pd.to_timedelta(column) / _DAY if kind in ("timedelta", "timedelta64") else column


def _day_of(moment: Any) -> float:
    start = moment.start_time if isinstance(moment, pd.Period) else pd.Timestamp(moment)
    return start.timestamp() / 86_400


def numbers_behind(name: str, categories: pd.Categorical, is_declared: bool) -> Array | None:
    """The number for each of many labels, if they are dates, times or numbers, and else None.

    Whole numbers stay labels if the user has `is_declared` them a category, or if they are codes.
    """
    labels = with_times_as_days(pd.Series(categories.categories))
    if labels.dtype.kind == "f":
        return None if categories.categories.dtype.kind == "f" else labels.to_numpy(float)
    text = labels.astype(str).str.strip().str.lower()
    for pattern, read in ((_DATE, _dates), (_CLOCK, _clock_times), (_DURATION, _durations)):
        matches = text.str.fullmatch(pattern).to_numpy(bool)
        if matches.mean() > 0.5:
            stray = f"dates or times, but also '{labels[matches.argmin()]}'"
            return _only_reading(
                name, read(text) if matches.all() else [], labels[0], stray * (not matches.all())
            )
    plain = text.str.replace(_UNIT, "", regex=True).str.replace("\u2212", "-")
    has_commas = plain.str.contains(",").any()
    readings = [_numbers(plain, ".", ","), *[_numbers(plain, ",", ".")] * int(has_commas)]
    is_number = np.isfinite(np.fmax.reduce(readings))
    are_whole = not plain[is_number].str.contains("[.,]").any()
    # Whole numbers beside codes such as "B12" are labels all, and so are lists such as "1,2,3".
    if (
        not is_number.all()
        and text[~is_number].str.fullmatch(rf"{_CODE}|[\d,]+").all()
        and (are_whole or has_commas)
    ):
        return None
    refuse_stray_text(name, categories, is_number)
    if not is_number.all() or (are_whole and (is_declared or _are_codes(plain, len(categories)))):
        return None
    units = set(text.str.findall(_UNIT).str.join("").str.strip())
    mixed = "numbers in different units" * (len(units) > 1)
    valid = [each for each in readings if np.isfinite(each).all() and not mixed]
    return _only_reading(name, valid, labels[int(plain.str.contains(",").argmax())], mixed)


def _only_reading(name: str, readings: list[Array], example: str, problem: str = "") -> Array:
    """The one way to read a column. Those in one order have the same effects, and count as one."""
    orders = {np.argsort(each, kind="stable").tobytes() for each in readings}
    if len(orders) != 1:
        how = "can be read in two ways" if readings else "cannot all be read in one way"
        problem = problem or f"values such as '{example}', which {how}"
        raise ValueError(
            f"The column '{name}' of `X` is text that holds {problem}. Convert it first, or put a "
            "letter before each value if they are labels."
        )
    return min(
        readings, key=lambda each: np.diff(np.sort(each)).max() / np.ptp(each)
    )  # the evenest


def _numbers(text: pd.Series, mark: str, grouping: str) -> Array:
    """Read text with this decimal `mark`; NaN where it is no number."""
    is_grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping} ]\d{{3}})+([{mark}]\d*)?")
    text = text.mask(is_grouped, text.str.replace(f"[{grouping} ]", "", regex=True))
    text = text.mask(text.str.contains(grouping, regex=False), "").str.replace(mark, ".")
    return pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)


def _are_codes(text: pd.Series, rows: int) -> bool:
    """Whether whole numbers are padded with zeros, or are as long and as repeated as postcodes."""
    lengths = text.str.len()
    is_one_long_width = lengths.min() == lengths.max() >= 5
    return bool(text.str.match(r"0\d").any() or (is_one_long_width and 3 * len(text) <= rows))


def _dates(text: pd.Series) -> list[Array]:
    """The days of each way in which all the dates can be read."""
    if not text.str.match(_IN_FIGURES).all():
        lacks_a_part = text.str.fullmatch(rf"{_MONTH}[ -]?\d\d").any()  # a day, or a year?
        is_short = not text.str.contains(r"\d{4}").all()
        return [] if lacks_a_part or text.str.match(_IN_FIGURES).any() else _days(text, is_short)
    parts = text.str.extract(_IN_FIGURES + "(.*)")
    is_short = bool((parts[2].str.len() < 4).any())

    def read(year: int, month: int, day: int) -> list[Array]:
        years = parts[year].astype(int)
        years = years.mask(years < 100, 1900 + years + 100 * (years < 69))  # as POSIX has it
        if parts[month].astype(int).max() > 12:  # or pandas would take it for the day
            return []
        return _days(years.astype(str) + "-" + parts[month] + "-" + parts[day] + parts[3], is_short)

    year_last, year_first = read(2, 0, 1) + read(2, 1, 0), read(0, 1, 2) if is_short else []
    if year_last and year_first:
        spans = np.ptp(year_last[0]) / np.ptp(year_first[0])
        if not 1 / _MORE_COMPACT < spans < _MORE_COMPACT:
            return year_last if spans < 1 else year_first
    return year_last + year_first


def _days(text: pd.Series, has_short_years: bool = False) -> list[Array]:
    """The days that pandas reads, in a list that is empty if it cannot read them all."""
    dates = pd.to_datetime(text.str.upper(), format="mixed", errors="coerce", utc=True)
    days = with_times_as_days(dates).to_numpy(float)
    is_too_long = has_short_years and np.ptp(days) > _MOST_YEARS * 365.25
    return [days] if np.isfinite(days).all() and not is_too_long else []


def _clock_times(text: pd.Series) -> list[Array]:
    return _days("1970-01-01 " + text)


def _durations(text: pd.Series) -> list[Array]:
    """Two figures are hours and minutes, or minutes and seconds, which only changes the unit."""
    colons = text.str.count(":")
    if colons.nunique() > 1:  # beside 1:02:03, 59:10 may be either
        return []
    if colons[0] == 2:
        return [(pd.to_timedelta(text) / _DAY).to_numpy(float)]
    figures = text.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce")
    days = figures.to_numpy(float) @ [1 / 24, 1 / 24 / 60]
    return [days] if np.isfinite(days).all() else []
