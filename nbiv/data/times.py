"""The length of each row's follow-up: from numbers, from durations, or from two dates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nbiv.advice import Option
from nbiv.arrays import Floats, Ints
from nbiv.data.columns import Column, holds_dates, parse, refuse_rows
from nbiv.data.dates import DAY, YEAR, seconds
from nbiv.errors import InputError, unknown
from nbiv.files.cells import fold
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
            length = f", of {UNITS[unit] / DAY:g} days each" if unit in ("months", "years") else ""
            notes.append(f"Follow-up is the {unit} from {entry!r} to {outcome!r}{length}.")
            ends = {outcome: Column(str(outcome), end, notes=tuple(notes))}
            return cls(ends | {entry: Column(str(entry), start)}, unit, UNITS[unit])
        own = Remarks.of(series).units.get(str(series.name))
        labels = series.dtype.kind not in "biuf"
        column = parse(series.infer_objects(), str(outcome), categorical=labels)
        if holds_dates(column):
            fault = f"The outcome {outcome!r} holds dates. Name the day that follow-up began in "
            raise InputError(fault, Option("entry"), ".")
        if column.levels and all(map(_DURATION.fullmatch, column.levels)):
            lengths = pd.to_timedelta(list(column.levels)) / pd.Timedelta(seconds=1)
            column = replace(column, values=column.by_row(lengths), levels=None)
            own, unit = "seconds", unit or "days"
        else:
            column = parse(series, str(outcome)).as_scale()
            column = replace(column, values=column.numbers("time"), levels=None)
        if own is None:
            return cls({outcome: column}, unit)
        unit = unit or own
        column = replace(column, notes=(f"{outcome!r} is a duration, counted in {unit}.",))
        return cls({outcome: column}, unit, UNITS[unit] / UNITS[own])

    def lengths(self, kept: Mapping[str, Column]) -> Floats:
        """In the rows to which the columns in `kept` were cut."""
        end, *start = (kept[name] for name in self.columns)
        return (end.values - sum(each.values for each in start)) / self.steps

    def checked(self, kept: Mapping[str, Column], rows: Ints) -> Column:
        """The lengths in these `rows` of the table, under the outcome's name."""
        times, (end, *start) = self.lengths(kept), (each.name for each in self.columns.values())
        fault = f"The date {end!r} is before {start[0]!r}" if start else f"{end!r} is negative"
        refuse_rows(times < 0, fault, rows)
        return Column(end, _tied(times))


def _tied(times: Floats) -> Floats:
    """Round-off must not decide whether an event or a censoring came first."""
    distinct, position = np.unique(times, return_inverse=True)
    apart = np.r_[True, ~(np.diff(distinct) <= _SAME * distinct[1:])]
    return distinct[apart][apart.cumsum() - 1][position]
