"""A user's own codes for missing values."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.errors import InputError
from nbiv.files.cells import fold, listing, names_an_id, tidy, to_number
from nbiv.files.remarks import Remarks
from nbiv.files.table import locate
from nbiv.privacy import FEWEST_PEOPLE

LIST_IN_NA = Words(" List any that mean missing in ", Option("na"), ".")


class MissingCodes:
    """The argument `na=`: a code, a dict of codes by column, or a list of either."""

    def __init__(self, na: Any = None) -> None:
        self.any_column: set[object] = set()
        self.by_column: dict[str, set[object]] = {}
        self.named: list[object] = []
        for item in [] if na is None else _listed(na):
            if isinstance(item, Mapping):
                self.named += item
                for name, codes in item.items():
                    self.by_column.setdefault(fold(name), set()).update(map(_code, _listed(codes)))
            else:
                self.any_column.add(_code(item))

    def among(self, name: object, values: Iterable[Any]) -> list[Any]:
        """Those of a column's values that are codes."""
        codes = self.of(name)
        return [value for value in values if _key(value) in codes] if codes else []

    def of(self, name: object) -> set[object]:
        # Person 999 is no less a person.
        common = set() if names_an_id(str(name)) else self.any_column
        return common | self.by_column.get(fold(name), set())

    def blank(self, frame: pd.DataFrame, *, every_column: bool = True) -> pd.DataFrame:
        """`frame` with gaps for the codes. With `every_column`, it must have all that are named."""
        if not self.any_column and not self.by_column:
            return frame
        for name in self.named if every_column else ():
            locate(frame, name)
        blanked, found = frame.copy(deep=False), Remarks.of(frame)
        for position, (name, column) in enumerate(frame.items()):
            codes, labels = self.of(name), found.codes.get(str(name), {})
            codes |= {_key(label) for label, code in labels.items() if _key(code) in codes}
            if codes:
                blanked.isetitem(position, without(column, _matches(column, codes), found))
        return found.attach(blanked)


def without(column: pd.Series, hit: Any, found: Remarks) -> pd.Series:
    """`column` with gaps in the rows that are `hit`, which are noted."""
    if not hit.any():
        return column
    found.note(column.name, missing_note(column.name, column[hit].unique(), int(hit.sum())))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(list(column[hit].unique()))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        column = column.astype("Int64")  # as floats, long IDs would lose digits
    return column.mask(hit)


def missing_note(name: object, marks: Iterable[object], count: int) -> str:
    cells = "1 cell was" if count == 1 else f"{count:,} cells were"
    shown = f": {listing(marks)}" if count >= FEWEST_PEOPLE else ""  # or it may be someone's own
    return f"In {str(name)!r}, {cells} read as missing{shown}."


def _listed(codes: Any) -> list[Any]:
    single = isinstance(codes, str | Mapping) or not isinstance(codes, Iterable)
    return [codes] if single else list(codes)


def _code(code: object) -> object:
    if not isinstance(code, str | Real) or isinstance(code, bool):
        raise InputError(Option("na"), f" takes numbers and text, or a dict of them, not {code!r}.")
    return _key(code)


def _key(value: object) -> object:
    """Equal for the spellings of one code: -9, "-9" and "-9.0"; "Refused" and "refused"."""
    number = to_number(tidy(value))
    return fold(value).removesuffix(" 00:00:00") if number is None else number


def _matches(column: pd.Series, codes: set[object]) -> np.ndarray:
    if column.dtype.kind in "iuf":
        numbers = [code for code in codes if isinstance(code, float)]
        # Stata keeps 99.9 in single precision, and so does whatever was read from it.
        numbers += [float(np.float32(code)) for code in numbers if not code.is_integer()]
        return column.isin(numbers).to_numpy(dtype=bool)
    try:
        positions, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists, which no code equals
        return np.zeros(len(column), dtype=bool)
    return np.array([*(_key(value) in codes for value in distinct), False])[positions]
