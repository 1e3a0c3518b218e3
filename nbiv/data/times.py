"""The length of each row's follow-up: from numbers, from durations, or from two dates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints
from nbiv.data.columns import Column, factorize, holds_dates, parse
from nbiv.data.dates import DAY, YEAR, seconds
from nbiv.errors import InputError, unknown
from nbiv.files.cells import fold, is_missing, listing, tidy
from nbiv.files.remarks import Remarks
from nbiv.files.table import select

UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
UNITS |= {"months": YEAR / 12, "years": YEAR}
_DURATION = re.compile(r"-?\d+(\.\d+)? days?(,? \+?\d\d?:\d\d:[\d.]+)?")  # as pandas and R print it
_SAME = 1e-10  # times that differ by a smaller share are tied, as 0.1 + 0.2 and 0.3 are


def check_unit(unit: object) -> str | None:
    if unit is None:
        return None
    if (plural := fold(unit).removesuffix("s") + "s") not in UNITS:
        raise unknown("unit", unit, UNITS)
    return plural


@dataclass(frozen=True)
class Times:
    """The `columns` of the outcome and of any entry, and how many of their steps make a `unit`."""

    columns: dict[str, Column]
    unit: str | None
    steps: float = 1.0

    @classmethod
    def of(cls, frame: pd.DataFrame, outcome: str, entry: str | None, unit: str | None) -> "Times":
        series = select(frame, outcome)
        if entry is not None:
            unit, notes = unit or "days", list[str]()
            start, end = seconds([select(frame, entry), series], notes)
            length = f", of {UNITS[unit] / DAY:g} days each" * (unit in ("months", "years"))
            notes.append(f"Follow-up is the {unit} from {entry!r} to {outcome!r}{length}.")
            ends = {outcome: Column(str(outcome), end, notes=tuple(notes))}
            return cls(ends | {entry: Column(str(entry), start)}, unit, UNITS[unit])
        if (lengths := _durations(series)) is not None:
            column, own, unit = Column(str(outcome), lengths), "seconds", unit or "days"
        elif holds_dates(series):
            raise InputError(
                f"The outcome {outcome!r} holds dates. Name the column with the date on which "
                "follow-up began in entry=."
            )
        elif own := Remarks.of(series).units.get(str(series.name), ""):
            column, unit = _numbers(series, str(outcome)), unit or own
        else:
            return cls({outcome: _numbers(series, str(outcome))}, unit)
        column = replace(column, notes=(f"{outcome!r} is a duration, counted in {unit}.",))
        return cls({outcome: column}, unit, UNITS[unit] / UNITS[own])

    def lengths(self, kept: Mapping[str, Column]) -> Floats:
        """In the rows to which the columns in `kept` were cut."""
        end, *start = (kept[name] for name in self.columns)
        return (end.values - sum(each.values for each in start)) / self.steps

    def checked(self, kept: Mapping[str, Column], rows: Ints) -> Column:
        """The lengths in these `rows` of the table, under the outcome's name."""
        times, (end, *start) = self.lengths(kept), (each.name for each in self.columns.values())
        if (negative := np.flatnonzero(times < 0)).size:
            fault = f"date {end!r} is before {start[0]!r}" if start else f"time {end!r} is negative"
            raise InputError(
                f"The {fault} in {negative.size:,} of the rows used, first in row "
                f"{rows[negative[0]] + 1:,}. Correct those values or leave them empty."
            )
        return Column(end, _tied(times))


def _numbers(series: pd.Series, name: str) -> Column:
    column = parse(series, name).as_scale().as_numbers()
    if column.levels is not None:
        raise InputError(
            f"With status=, the outcome {name!r} must be a time, but it holds "
            f"{listing(column.levels)}."
        )
    return column


def _durations(series: pd.Series) -> Floats | None:
    """In seconds, if the column holds nothing else."""
    if series.dtype.kind in "biuf":
        return None
    codes, cells = factorize(series, str(series.name))
    cells = [None if is_missing(tidy(cell)) else cell for cell in cells]
    known = [cell for cell in cells if cell is not None]
    if known and all(isinstance(c, timedelta) or _DURATION.fullmatch(tidy(c)) for c in known):
        lengths = pd.to_timedelta(pd.Series(cells, dtype=object)) / pd.Timedelta(seconds=1)
        return np.r_[lengths, np.nan][codes]
    return None


def _tied(times: Floats) -> Floats:
    """Round-off must not decide whether an event or a censoring came first."""
    distinct, position = np.unique(times, return_inverse=True)
    apart = np.r_[True, ~(np.diff(distinct) <= _SAME * distinct[1:])]
    return distinct[apart][apart.cumsum() - 1][position]
