"""Dates, as text or as a file stores them, counted in seconds."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np
import pandas as pd

from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.columns import factorize
from nbiv.errors import InputError
from nbiv.files.cells import fold, is_missing, tidy, to_number
from nbiv.files.remarks import Remarks

DAY = 86_400.0
YEAR = 365.25 * DAY
_STATA_ORIGIN = -3653 * DAY  # 1960, from 1970
# Spreadsheets, Stata and SAS count days. Years and ages are smaller, and seconds larger.
_DAY_COUNTS = (3_000, 80_000)
_CLOCK = re.compile(
    r"^(?P<day>.*?)(?:[t ,:]+(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?)?$"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


@dataclass(frozen=True)
class Dates:
    """A column's distinct `cells`, and each row's position among them, or -1.

    `readings` are seconds on the local clock, which is `offsets` ahead of UTC. Its two rows take
    01/02/2024 with the day first and with the month first, and are NaN where that gives no date.
    """

    name: str
    codes: Ints
    cells: list[object]
    readings: Floats
    offsets: Floats
    step: float | None = None  # of numbers that compare only with their like, such as months

    @classmethod
    def of(cls, series: pd.Series) -> "Dates":
        name = str(series.name)
        codes, cells = factorize(series, name)
        used = np.bincount(codes + 1, minlength=len(cells) + 1)[1:] > 0
        used[[isinstance(cell, str) and is_missing(tidy(cell)) for cell in cells]] = False
        cells = [cell for cell, keep in zip(cells, used, strict=True) if keep]
        if not cells:
            raise InputError(f"Column {name!r} is empty.")
        codes = np.r_[np.where(used, used.cumsum() - 1, -1), -1][codes]
        if isinstance(cells[0], date) or np.isnan(numbers := _numbers(cells)).any():
            read = _read(cells)
        elif (step := Remarks.of(series).steps.get(name, 0)) and step <= DAY:
            read = np.outer([1, 1, 0], _STATA_ORIGIN + numbers * step)
        elif step or _DAY_COUNTS[0] < numbers.max() < _DAY_COUNTS[1]:
            step = step or DAY
            return cls(name, codes, cells, np.outer([1, 1], numbers * step), 0 * numbers, step)
        else:
            read = _read(cells)  # such as 20241231
        return cls(name, codes, cells, read[:2], read[2])

    @property
    def fits(self) -> Ints:
        """How many of the two orders make a date of each cell."""
        return np.sum(~np.isnan(self.readings), axis=0)

    def by_row(self, values: Floats) -> Floats:
        return np.r_[values, np.nan][self.codes]

    def first(self, chosen: Flags) -> str:
        """The first of these cells, and where it is."""
        row = int(np.argmax(np.r_[chosen, False][self.codes]))
        return f"{tidy(self.cells[self.codes[row]])!r} (row {row + 1:,} of {self.name!r})"


def seconds(columns: list[pd.Series], notes: list[str]) -> list[Floats]:
    """Dates on one scale. If a column has no times of day, the others' are left out too."""
    dates = [Dates.of(column) for column in columns]
    for each in dates:
        _refuse_unread(each)
    if counted := [each.name for each in dates if each.step]:
        if len({each.step for each in dates}) > 1:
            raise InputError(
                f"{counted[0]!r} holds numbers where the other column holds dates, or counts other "
                "steps, and programs count from different origins. Format both as full dates."
            )
        notes.append(f"{counted[0]!r} and {counted[1]!r} were read as counts from one origin.")
        return [each.by_row(each.readings[0]) for each in dates]
    order = _order(dates, notes)
    local = [each.readings[order] for each in dates]
    if any(not np.any(clock % DAY) for clock in local):
        return [each.by_row(clock // DAY * DAY) for each, clock in zip(dates, local, strict=True)]
    return [each.by_row(clock - each.offsets) for each, clock in zip(dates, local, strict=True)]


def _refuse_unread(dates: Dates) -> None:
    if (unread := dates.fits == 0).any():
        fix = "Write dates in full, as 2024-12-31, and list any code for a missing one in na=."
        if unread.all() and not np.isnan(_numbers(dates.cells)).any():
            fix = (
                "For ages, years or other numbers, give their difference as the outcome, without "
                "entry=. Delayed entry is not supported."
            )
        raise InputError(f"With entry=, {dates.first(unread)} must be a date. {fix}")
    # A spreadsheet in another locale turns 01/02/2024 into the wrong date, and leaves 13/02/2024.
    stored = [cell.day for cell in dates.cells if isinstance(cell, date)]
    if stored and max(stored) <= 12 and (texts := dates.fits == 1).any():
        raise InputError(
            f"{dates.first(texts)} is text, among stored dates whose days never pass 12. A "
            "spreadsheet has probably swapped their days and months. Import the column again."
        )


def _order(dates: list[Dates], notes: list[str]) -> int:
    """0 if days come first and 1 if months do. One date such as 31/01/2024 settles all."""
    against = [
        next((each.first(bad) for each in dates if (bad := np.isnan(each.readings[k])).any()), None)
        for k in (0, 1)
    ]
    fix = "Write the dates as 2024-12-31."
    if all(against):
        raise InputError(f"{against[1]} has the day first, but {against[0]} the month. {fix}")
    if any(against):
        order = against.index(None)
        first = ("day", "month")[order]
        notes.append(f"Dates were read with the {first} first.")
        return order
    for each in dates:
        if (differ := each.readings[0] != each.readings[1]).any():
            raise InputError(
                f"{each.first(differ)} could have the day or the month first, and no date "
                f"settles it. {fix}"
            )
    return 0


def _numbers(cells: list[object]) -> Floats:
    return np.array([to_number(tidy(cell)) for cell in cells], dtype=np.float64)


def _read(cells: list[object]) -> Floats:
    """Three rows: each cell with the day first, with the month first, and its offset from UTC."""
    parts = pd.Series(list(map(fold, cells)), dtype=object).str.extract(_CLOCK)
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
