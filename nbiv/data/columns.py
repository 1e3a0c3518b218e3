"""A column of any dtype, reduced to numbers or to labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_integer_dtype, is_numeric_dtype

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError
from nbiv.files.cells import is_missing, listing, tidy, to_number
from nbiv.files.remarks import Remarks
from nbiv.privacy import FEWEST_PEOPLE

# Text that would be misread as a category: 1,5  $1,200  45%  70.5 kg  2024-02-01  1/2/24
_FORMATTED = re.compile(
    r"[-+(−]?[$€£¥]? ?[-−]?\d[\d.,'’ ]*(e[-+]?\d+)? ?[%$€£)-]?|-?\d+[.,]\d+ ?[^\W\d]\S*", re.I
)
_WITH_UNIT = re.compile(r"\d+ ?[^\W\d]\S*")
_DATE = re.compile(
    r"\d{1,4}([-/. ]?)([a-z]{3})\1\d{2,4}|\d{1,4}([-/.])\d\d?\3\d{1,4}(\b|T).*", re.I
)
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

    def take(self, rows: Ints) -> "Column":
        """These rows, and only the levels that they hold."""
        values = self.values[rows]
        if self.levels is None:
            return replace(self, values=values)
        used = np.unique(values[~np.isnan(values)])
        levels = tuple(self.levels[int(i)] for i in used)
        return replace(self, values=_positions(values, used), levels=levels)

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
        if self.levels is None:
            return self
        numbers = [to_number(level) for level in self.levels]
        return self if None in numbers else self._numbered(numbers)

    def as_scale(self) -> "Column":
        """Three or more labels that stand for numbers, as on a Likert scale, as those numbers."""
        levels = self.as_numbers().levels or ()
        if len(levels) < 3 or not self.codes.keys() >= set(levels):
            return self
        pairs = listing((f"{tidy(self.codes[level])} = {level}" for level in self.common), most=12)
        note = (
            f"{self.name!r} is used by its codes, as if their steps were equal: {pairs or '...'}."
        )
        numbered = self._numbered([self.codes[level] for level in levels])
        return replace(numbered, notes=(*self.notes, note))

    def _numbered(self, numbers: Sequence[float | None]) -> "Column":
        codes = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return replace(self, values=np.array([*numbers, np.nan])[codes], levels=None)


def parse(series: pd.Series, name: str, *, categorical: bool = False) -> Column:
    """Clean a column. Text is numbers if all of it is, and refused if only some of it is."""
    codes = Remarks.of(series).codes.get(str(series.name), {})
    column = _parse(series, name, categorical)
    if not codes and isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered:
        ranks = {tidy(label): rank for rank, label in enumerate(series.cat.categories, 1)}
        return replace(column, codes=dict(ranks), ranked=True)
    return replace(column, codes={k: v for k, v in codes.items() if not isinstance(v, str)})


def _parse(series: pd.Series, name: str, categorical: bool) -> Column:
    if is_complex_dtype(series.dtype):
        raise InputError(f"Column {name!r} holds complex numbers.")
    if categorical and is_integer_dtype(series.dtype):  # as floats, long IDs would merge
        codes, distinct = pd.factorize(series, sort=True)
        return Column(name, np.where(codes < 0, np.nan, codes), tuple(map(str, distinct)))
    if is_numeric_dtype(series.dtype) or series.dtype.kind == "b":
        column = _finite(Column(name, series.to_numpy(dtype=np.float64, na_value=np.nan)))
        return column.as_labels() if categorical else column
    if str(series.dtype).startswith("dictionary"):  # Arrow's categorical
        series = series.astype(object).astype("category")
    factor = isinstance(series.dtype, pd.CategoricalDtype)
    column = _parse_labels(series, name, allow_dates=categorical or factor)
    levels, numbers = column.levels or (), column.as_numbers()
    if categorical or (factor and len(levels) <= _PLAUSIBLE_FACTOR):
        return column
    if numbers.levels is not None:
        _refuse_disguised_numbers(column, levels)
        return column
    # Leading zeros mark codes, such as those of sites or postal districts.
    if factor or any(re.fullmatch(r"0\d+", level) for level in levels):
        return column
    return _finite(numbers)


def identifiers(series: pd.Series) -> pd.Series:
    """IDs as text, None where missing. Letter case and leading zeros tell IDs apart."""
    codes, distinct = factorize(series, str(series.name))
    texts = [None if is_missing(text) else text for text in map(tidy, distinct)]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object)


def holds_dates(series: pd.Series) -> bool:
    """Whether most of a column's distinct values are dates, as such or as text."""
    if is_numeric_dtype(series.dtype):
        return False
    cells = factorize(series, str(series.name))[1]
    return 2 * sum(isinstance(c, date) or _is_date(tidy(c)) for c in cells) > len(cells)


def _is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def _positions(values: Floats, used: Floats) -> Floats:
    return np.where(np.isnan(values), np.nan, np.searchsorted(used, values))


def factorize(series: pd.Series, name: str) -> tuple[Ints, list[object]]:
    """Each row's position among the distinct values, or -1 where it is missing."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(np.intp), series.cat.categories.tolist()
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"Column {name!r} holds lists or records, not single values.") from error
    return codes, distinct.tolist()


def _parse_labels(series: pd.Series, name: str, allow_dates: bool) -> Column:
    codes, distinct = factorize(series, name)
    if not allow_dates and any(
        isinstance(value, date | time | timedelta | pd.Period) for value in distinct
    ):
        raise _dates(name)
    texts = [tidy(value) for value in distinct]
    keys = [label_key(text) for text in texts]
    counts = np.bincount(codes[codes >= 0], minlength=len(texts))
    if {"AA", "Aa", "aa"} == set(texts) - {text for text in texts if is_missing(text)}:
        keys = texts  # genotypes, where letter case is the whole meaning

    # The commonest spelling of a label stands for the others.
    spelling: dict[str, str] = {}
    merged = 0
    for i in sorted(range(len(texts)), key=lambda i: (-counts[i], texts[i])):
        if counts[i] and not is_missing(texts[i]):
            usual = spelling.setdefault(keys[i], texts[i])
            merged += usual != texts[i]
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = [key for key in dict.fromkeys(keys) if key in spelling]
    else:
        order = sorted(spelling, key=_numbers_first)
    position = {key: i for i, key in enumerate(order)}
    values = np.array([*(position.get(key, np.nan) for key in keys), np.nan])[codes]

    notes = []
    if merged:
        notes.append(f"In {name!r}, labels that differ only in case or spacing were merged.")
    return Column(name, values, tuple(spelling[key] for key in order), tuple(notes))


def label_key(text: str) -> str:
    """Equal for the spellings of one label: `Male` and `male`, `2` and `2.0`."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text).casefold()


def _numbers_first(key: str) -> tuple[bool, float, str]:
    number = to_number(key)
    return number is None, number or 0.0, key


def _finite(column: Column) -> Column:
    infinite = np.flatnonzero(np.isinf(column.values))
    if infinite.size:
        raise InputError(
            f"Column {column.name!r} is infinite in {infinite.size:,} of its rows, first in row "
            f"{infinite[0] + 1:,}. Correct those values or leave them empty."
        )
    return column


def _dates(name: str) -> InputError:
    return InputError(
        f"Column {name!r} holds dates or times. Turn them into numbers, such as a year or a "
        "count of days, or list the column in categorical=."
    )


def _refuse_disguised_numbers(column: Column, levels: tuple[str, ...]) -> None:
    """Stop a numeric column with a flaw in it from passing as a category."""
    name, values = column.name, column.values
    counts = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=len(levels))

    def mostly(chosen: list[bool]) -> bool:
        return 2 * sum(chosen) >= len(chosen) or 2 * counts[chosen].sum() >= counts.sum()

    if mostly(list(map(_is_date, levels))):
        raise _dates(name)
    plain = [to_number(level) is not None for level in levels]
    formatted = [_FORMATTED.fullmatch(level) is not None for level in levels]
    if len(levels) > _PLAUSIBLE_FACTOR:  # a few such labels are stages or doses: 3a, 10 mg
        formatted = [
            a or bool(_WITH_UNIT.fullmatch(b)) for a, b in zip(formatted, levels, strict=True)
        ]
    if not mostly([a or b for a, b in zip(plain, formatted, strict=True)]):
        return
    words = [i for i in range(len(levels)) if not plain[i] and not formatted[i]]
    stray = words or [i for i in range(len(levels)) if not plain[i]]
    row = np.flatnonzero(np.isin(values, stray))[0]
    fix = (
        "Correct those cells, or list in na= any that mean missing"
        if words
        else "Write plain numbers, without units or thousands separators, or read the file with "
        "decimal= set to its decimal mark"
    )
    raise InputError(
        f"Column {name!r} looks numeric but holds {listing(levels[i] for i in stray)} (first in "
        f"row {row + 1:,}). {fix}. If it is a category, list it in categorical=."
    )
