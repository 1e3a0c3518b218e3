"""Dates, as text or as a file stores them, counted in seconds."""

import re
from itertools import product

import numpy as np
import pandas as pd

from nbiv.arrays import Flags, Floats
from nbiv.data.columns import Column, parse
from nbiv.errors import InputError
from nbiv.files.na import LIST_IN_NA
from nbiv.files.remarks import Remarks

DAY = 86_400.0
YEAR = 365.25 * DAY
# Spreadsheets, Stata and SAS count days. Years and ages are smaller, and seconds larger.
_DAY_COUNTS = (3_000, 80_000)
_CLOCK = re.compile(
    r"^(?P<day>.*?)(?:[t ,:]+(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?)?$"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


def seconds(pair: list[pd.Series], notes: list[str]) -> list[Floats]:
    """Two columns on one scale. If one has no times of day, the other's are left out too."""
    columns = [parse(each, str(each.name), categorical=True) for each in pair]
    if counted := [c for c, each in zip(columns, pair, strict=True) if _counts_days(c, each)]:
        if len(counted) == 1:
            raise InputError(
                f"{counted[0].name!r} holds numbers where the other column holds dates, and "
                "programs count from different origins. Format both as full dates."
            )
        notes.append(f"{counted[0].name!r} and {counted[1].name!r} count days from one origin.")
        return [each.numbers("date") * DAY for each in columns]
    read = [(column, _read(column)) for column in columns]
    order = _order(read, notes)
    if any(not np.any(each[order] % DAY) for _, each in read):
        return [column.by_row(each[order] // DAY * DAY) for column, each in read]
    return [column.by_row(each[order] - each[2]) for column, each in read]


def _counts_days(column: Column, series: pd.Series) -> bool:
    numbers = column.as_numbers()
    if numbers.levels is not None or column.name in Remarks.of(series).units:
        return False
    return bool(_DAY_COUNTS[0] < numbers.distinct.max(initial=0) < _DAY_COUNTS[1])


def _first(column: Column, chosen: Flags) -> str:
    """The first cell that has one of these levels, and where it is."""
    row = column.by_row(chosen, False).argmax()
    return (
        f"{(column.levels or ())[int(column.values[row])]!r} (row {row + 1:,} of {column.name!r})"
    )


def _order(read: list[tuple[Column, Floats]], notes: list[str]) -> int:
    """0 if days come first and 1 if months do. One date such as 31/01/2024 settles all."""
    fix = "Write the dates as 2024-12-31."
    days, months = (
        [_first(column, bad) for column, each in read if (bad := np.isnan(each[k])).any()]
        for k in (1, 0)
    )
    if days and months:
        raise InputError(f"{days[0]} has the day first, but {months[0]} the month. {fix}")
    if days or months:
        notes.append(f"Dates were read with the {'day' if days else 'month'} first.")
        return 0 if days else 1
    for column, each in read:
        if (differ := each[0] != each[1]).any():
            raise InputError(f"{_first(column, differ)} may have the day or the month first. {fix}")
    return 0


def _read(column: Column) -> Floats:
    """Three rows: each level with the day first, with the month first, and its offset from UTC.

    The first two are on the local clock, and NaN where that order gives no date.
    """
    if not column.levels:
        raise InputError(f"Column {column.name!r} is empty.")
    texts = pd.Series(column.levels, dtype=object).str.casefold()
    readings = _readings(texts)
    fits = np.sum(~np.isnan(readings[:2]), axis=0)
    if (fits == 0).any():
        fix: str = "Write dates in full, as 2024-12-31." + LIST_IN_NA
        if not fits.any() and column.as_numbers().levels is None:
            fix = (
                "For ages, years or monthly dates, give their difference as the outcome, without "
                "an entry. Delayed entry is not supported."
            )
        raise InputError(f"{_first(column, fits == 0)} must be a date. ", fix)
    # A spreadsheet in another locale turns 01/02/2024 into the wrong date, and leaves 13/02/2024.
    stored = texts.str.extract(r"^\d{4}-\d\d-(\d\d)")[0].astype(float)
    if stored.max() <= 12 and (fits == 1).any():
        raise InputError(
            f"{_first(column, fits == 1)} is text, among stored dates whose days never pass 12. A "
            "spreadsheet has probably swapped their days and months. Import the column again."
        )
    return readings


def _readings(texts: pd.Series) -> Floats:
    parts = texts.str.extract(_CLOCK)
    h, m, s, zh, zm = (
        parts[key].fillna("0").str.replace(",", ".").to_numpy(float)
        for key in ("h", "m", "s", "zh", "zm")
    )
    h = np.where(parts["half"].isna(), h, h % 12 + 12 * (parts["half"] == "pm"))
    days = parts["day"].str.replace(_FILLER, "", regex=True)
    days = days.str.replace(r"^((?:18|19|20|99)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", regex=True)
    days = days.str.findall(r"\d+|(?<![a-z])[a-z]{3}").str.join(" ")
    first, second = (
        _midnights(days, order) + 3600 * h + 60 * m + s for order in ("%d %m", "%m %d")
    )
    return np.array([first, second, (3600 * zh + 60 * zm) * np.where(parts["sign"] == "-", -1, 1)])


def _midnights(days: pd.Series, order: str) -> Floats:
    """By fixed formats. Left to itself, pandas guesses the order, and completes a partial date."""
    starts = product([order, "%d %b", "%b %d"], ["%Y", "%y"])
    found = pd.Series(np.nan, days.index)
    for form in ["%Y %m %d", "%Y %b %d", *map(" ".join, starts)]:
        read = pd.to_datetime(days[found.isna()], format=form, errors="coerce").dt.as_unit("s")
        found = found.fillna((read - pd.Timestamp(0, unit="s")).dt.total_seconds())
    return found.to_numpy()
