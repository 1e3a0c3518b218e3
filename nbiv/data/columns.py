"""A column of any dtype, reduced to numbers or to labels."""

import re
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.advice import Option, Words
from nbiv.arrays import Flags, Floats, Ints
from nbiv.errors import InputError
from nbiv.files.cells import is_missing, listing, tidy, to_number
from nbiv.files.na import LIST_IN_NA
from nbiv.files.remarks import Remarks
from nbiv.files.table import locate, select
from nbiv.privacy import FEWEST_PEOPLE

LIST_AS_CATEGORY = Words(" If its values are labels, list it in ", Option("categorical"), ".")
# Text that would be misread as a category: 1,5  $1,200  45%  70.5 kg  2024-02-01  1/2/24
_FORMATTED = r"[-+(−]?[$€£¥]? ?[-−]?\d[\d.,'’ ]*(e[-+]?\d+)? ?[%$€£)-]?|-?\d+[.,]\d+ ?[^\W\d]\S*"
_WITH_UNIT = r"\d+ ?[^\W\d]\S*"
_DATE = r"(?i)\d{1,4}([-/. ]?)([a-z]{3})\1\d{2,4}|\d{1,4}([-/.])\d\d?\3\d{1,4}(\b|T).*"
# R makes a factor of a numeric column with one word in it. Such a factor has many levels.
_PLAUSIBLE_FACTOR = 20


@dataclass(frozen=True)
class Column:
    """`values` are numbers, or positions in `levels` for labels. NaN is missing in both.

    `codes` has the number of each label, if the file or an ordered dtype gives one.
    """

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    codes: dict[str, float] = field(default_factory=dict)
    ranked: bool = False  # whether those are only the order of its labels

    def in_words(self, level: str) -> str:
        """The file's label for a level that is a code, or else the level itself."""
        return {tidy(code): text for text, code in self.codes.items()}.get(level, level)

    def by_row(self, by_level: Any, gap: object = np.nan) -> np.ndarray:
        """For each row, the entry of its level."""
        return np.r_[by_level, gap][np.nan_to_num(self.values, nan=-1).astype(np.intp)]

    def take(self, rows: Ints) -> "Column":
        """These rows, and only the levels that they hold."""
        taken = replace(self, values=self.values[rows])
        if self.levels is None:
            return taken
        used = taken.distinct
        levels = tuple(self.levels[int(i)] for i in used)
        return replace(self, values=_positions(taken.values, used), levels=levels)

    @property
    def distinct(self) -> Floats:
        """Its values in order, each once, without the gaps."""
        return np.unique(self.values[~np.isnan(self.values)])

    @property
    def common(self) -> list[str]:
        """The levels that a note may name, since enough rows have them."""
        levels = self.levels or ()
        return [each for k, each in enumerate(levels) if np.sum(self.values == k) >= FEWEST_PEOPLE]

    def as_labels(self) -> "Column":
        if self.levels is not None:
            return self
        used = self.distinct
        levels = tuple(map(tidy, used.tolist()))
        return replace(self, values=_positions(self.values, used), levels=levels)

    def as_numbers(self) -> "Column":
        """The column as numbers if every label is one, else as it is."""
        if self.levels is None or None in (numbers := list(map(to_number, self.levels))):
            return self
        return replace(self, values=self.by_row(numbers), levels=None)

    def numbers(self, role: str) -> Floats:
        """Its values, in a role that labels cannot have."""
        if (column := self.as_numbers()).levels is None:
            return column.values
        held = listing(column.levels)
        raise InputError(f"The {role} {self.name!r} must be numeric, but holds {held}.")

    def as_scale(self) -> "Column":
        """Three or more labels that stand for numbers, as on a Likert scale, as those numbers."""
        levels = self.as_numbers().levels or ()
        if len(levels) < 3 or not self.codes.keys() >= set(levels):
            return self
        pairs = listing((f"{tidy(self.codes[each])} = {each}" for each in self.common), 12) or "..."
        note = f"{self.name!r} is used by its codes, as if their steps were equal: {pairs}."
        values = self.by_row([self.codes[level] for level in levels])
        return replace(self, values=values, levels=None, notes=(*self.notes, note))


def refuse_rows(bad: Flags, fault: str, rows: Ints | None = None) -> None:
    """`rows` are the positions of these in the table, if they are not all of it."""
    if bad.any():
        first = 1 + (bad.argmax() if rows is None else rows[bad.argmax()])
        raise InputError(f"{fault} in {bad.sum():,} of the rows, first in row {first:,}.")


def clean(frame: pd.DataFrame, name: str, categories: set[int]) -> Column:
    """`categories` are the positions of the columns that were declared to be categories."""
    return parse(select(frame, name), str(name), categorical=locate(frame, name) in categories)


def parse(series: pd.Series, name: str, *, categorical: bool = False) -> Column:
    """Clean a column. Text is numbers if all of it is, and refused if only some of it is."""
    codes = Remarks.of(series).codes.get(str(series.name), {})
    column = _parse(series, name, categorical)
    refuse_rows(np.isinf(column.values), f"Column {name!r} is infinite")
    if categorical:
        column = column.as_labels()
    if not codes and isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered:
        ranks = {tidy(label): rank for rank, label in enumerate(series.cat.categories, 1)}
        return replace(column, codes=dict(ranks), ranked=True)
    return replace(column, codes={k: v for k, v in codes.items() if not isinstance(v, str)})


def _parse(series: pd.Series, name: str, categorical: bool) -> Column:
    if series.dtype.kind == "c":
        raise InputError(f"Column {name!r} holds complex numbers.")
    if categorical and series.dtype.kind in "iu":  # as floats, long IDs would merge
        codes, distinct = pd.factorize(series, sort=True)
        return Column(name, np.where(codes < 0, np.nan, codes), tuple(map(str, distinct)))
    if is_numeric_dtype(series.dtype) or series.dtype.kind == "b":
        return Column(name, series.to_numpy(dtype=np.float64, na_value=np.nan))
    if str(series.dtype).startswith("dictionary"):  # Arrow's categorical
        series = series.astype(object).astype("category")
    factor = isinstance(series.dtype, pd.CategoricalDtype)
    column = _parse_labels(series, name)
    levels = column.levels or ()
    if categorical or (factor and len(levels) <= _PLAUSIBLE_FACTOR):
        return column
    if (numbers := column.as_numbers()).levels is not None:
        if holds_dates(column) or (not factor and any(map(_is_time, series.unique()))):
            fix = "Turn them into numbers, such as a year or a count of days."
            raise InputError(f"Column {name!r} holds dates or times. {fix}", LIST_AS_CATEGORY)
        _refuse_disguised_numbers(column)
    # Leading zeros mark codes, such as those of sites or postal districts.
    return column if factor or any(re.fullmatch(r"0\d+", each) for each in levels) else numbers


def identifiers(series: pd.Series) -> pd.Series:
    """IDs as text, None where missing. Letter case and leading zeros tell IDs apart."""
    codes, cells = _texts(series)
    texts = [None if is_missing(text) else text for text in cells]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object)


def holds_dates(column: Column) -> bool:
    return _mostly(column, [bool(re.fullmatch(_DATE, each)) for each in column.levels or ()])


def label_key(text: str) -> str:
    """Equal for the spellings of one label: `Male` and `male`, `2` and `2.0`."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text).casefold()


def as_written(level: str) -> object:
    """A level as one would give it in an argument: a number without quotes."""
    if (number := to_number(level)) is None or tidy(number) != level:
        return level
    return int(number) if number.is_integer() else number


def _is_time(value: object) -> bool:
    return isinstance(value, date | time | timedelta | pd.Period) and value is not pd.NaT


def _mostly(column: Column, chosen: list[bool]) -> bool:
    """Whether the chosen levels are half of the levels, or have half of the rows."""
    return any(chosen) and bool(max(np.mean(chosen), np.nanmean(column.by_row(chosen))) >= 0.5)


def _positions(values: Floats, used: Floats) -> Floats:
    return np.where(np.isnan(values), np.nan, np.searchsorted(used, values))


def _texts(series: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's position among the distinct values, or -1 where it is missing, and those."""
    try:
        codes, distinct = pd.factorize(series, sort=isinstance(series.dtype, pd.CategoricalDtype))
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"Column {series.name!r} holds lists, not single values.") from error
    return codes, list(map(tidy, distinct.tolist()))


def _parse_labels(series: pd.Series, name: str) -> Column:
    codes, texts = _texts(series)
    known = [i for i, text in enumerate(texts) if not is_missing(text)]
    genotypes = {texts[i] for i in known} <= {"AA", "Aa", "aa"}  # letter case is their meaning
    keys = texts if genotypes else list(map(label_key, texts))
    counts = np.bincount(codes[codes >= 0])
    # The commonest spelling of a label stands for the others.
    spelling: dict[str, str] = {}
    for i in sorted(known, key=lambda i: (-counts[i], texts[i])):
        spelling.setdefault(keys[i], texts[i])
    order = list(dict.fromkeys(keys[i] for i in known))
    if not isinstance(series.dtype, pd.CategoricalDtype):
        order.sort(key=_numbers_first)
    position = {key: i for i, key in enumerate(order)}
    values = np.array([*(position.get(key, np.nan) for key in keys), np.nan])[codes]
    merged = len({texts[i] for i in known}) > len(order)
    note = f"In {name!r}, labels that differ only in case or spacing were merged."
    return Column(name, values, tuple(spelling[key] for key in order), (note,) if merged else ())


def _numbers_first(key: str) -> tuple[bool, float, str]:
    number = to_number(key)
    return number is None, number or 0.0, key


def _refuse_disguised_numbers(column: Column) -> None:
    """Stop a numeric column with a flaw in it from passing as a category."""
    levels = column.levels or ()
    # A few labels with a unit are stages or doses: 3a, 10 mg.
    shape = f"{_FORMATTED}|{_WITH_UNIT}" if len(levels) > _PLAUSIBLE_FACTOR else _FORMATTED
    stray = [i for i, level in enumerate(levels) if to_number(level) is None]
    words = [i for i in stray if not re.fullmatch(shape, levels[i], re.I)]
    if _mostly(column, np.isin(range(len(levels)), words, invert=True).tolist()):
        row = np.isin(column.values, words or stray).argmax()
        plain = Words(
            " Write plain numbers, or name their decimal mark in ", Option("decimal"), "."
        )
        raise InputError(
            f"Column {column.name!r} looks numeric but holds "
            f"{listing(levels[i] for i in words or stray)} (first in row {row + 1:,}).",
            (" Correct those cells." + LIST_IN_NA if words else plain) + LIST_AS_CATEGORY,
        )
