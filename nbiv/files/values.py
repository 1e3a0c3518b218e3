"""Turn columns of text into numbers where they are numbers, in either decimal convention."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError
from nbiv.files.cells import MISSING, is_missing, names_an_id, tidy
from nbiv.files.exports import marks
from nbiv.files.na import MissingCodes, missing_note
from nbiv.files.remarks import Remarks

_GAPS = frozenset(MISSING)
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
# Only text keeps leading zeros, or the digits of a long ID.
_CODE = re.compile(r"\n(?:0\d+|\d{16,})\n")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})?|0")
_STATA_MISSING = re.compile(r"\.[a-z]")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[-+]?\d+)?|[-+]?inf(inity)?",
        re.I | re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


@dataclass
class _Readings:
    """A column's numbers under each decimal mark that fits it, and its text if that is needed."""

    name: str
    numbers: dict[str, Floats]
    text: pd.Series | None = None

    def clash(self) -> tuple[str, int, str] | None:
        """The name, row and text of the first cell that the two marks read differently."""
        if len(self.numbers) < 2 or self.text is None:
            return None
        point, comma = self.numbers["."], self.numbers[","]
        rows = np.flatnonzero((point != comma) & ~np.isnan(point))
        return (self.name, int(rows[0]), self.text[rows[0]]) if rows.size else None


def typed_columns(
    columns: Iterable[tuple[str, Sequence[str]]],
    decimal: str | None,
    usual: str,
    source: str | None,
    na: MissingCodes,
    found: Remarks,
) -> list[pd.Series]:
    """Type each named column of cells. `usual` is the decimal mark that the format suggests."""

    def blank(name: str, texts: list[str | None], rows: Ints) -> list[str | None]:
        distinct = dict.fromkeys(filter(None, texts))
        gaps = dict.fromkeys([*marks(source, distinct), *na.among(name, distinct)])
        if not gaps:
            return texts
        count = np.array([text in gaps for text in texts])[rows].sum()
        found.note(name, missing_note(name, gaps, int(count)))
        return [None if text in gaps else text for text in texts]

    readings = [_plain(name, cells) or _read_closely(name, cells, blank) for name, cells in columns]
    decimal = decimal or _decimal_mark(readings, usual, found.notes)
    return [_series(reading, decimal) for reading in readings]


def _decimal_mark(readings: list[_Readings], usual: str, notes: list[str]) -> str:
    """Numbers that fit only one mark (12,5) settle those that fit both (1,250)."""
    shown = {mark for reading in readings if len(reading.numbers) == 1 for mark in reading.numbers}
    mark = next(iter(shown)) if len(shown) == 1 else usual
    clashes = [clash for reading in readings if (clash := reading.clash())]
    for name, row, cell in clashes:
        # A guess at thousands can be wrong by a factor of 1,000, so it needs both signs.
        if mark not in cell and shown != {usual}:
            raise InputError(
                f"In column {name!r}, {cell!r} (row {row + 1:,}) could have decimals or thousands. "
                "Name the file's decimal mark with decimal='.' or decimal=','."
            )
    if mark == "," and ("," in shown or clashes):
        notes.append("The file's numbers were read with a decimal comma.")
    return mark


def _series(reading: _Readings, decimal: str) -> pd.Series:
    # A column without text is in plain numbers, which can be read in one way only.
    numbers = reading.numbers.get(decimal if reading.text is not None else ".")
    if numbers is None:
        return reading.text
    whole = np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
    return pd.Series(numbers.astype(np.int64) if whole else numbers)


def _plain(name: str, cells: Sequence[str]) -> _Readings | None:
    filled = cells if _GAPS.isdisjoint(cells) else [cell for cell in cells if cell not in _GAPS]
    joined = "\n".join(["", *filled, ""])
    plain = not (_NOT_PLAIN.search(joined) or _CODE.search(joined) or names_an_id(name))
    if plain and not ("." in joined and all(map(_COULD_BE_THOUSANDS.fullmatch, filled))):
        try:
            texts = cells if filled is cells else ("nan" if c in _GAPS else c for c in cells)
            numbers = np.fromiter(map(float, texts), np.float64, len(cells))
        except ValueError:
            pass  # digits and dashes, such as dates
        else:
            return _Readings(name, dict.fromkeys("." if "." in joined else ".,", numbers))
    return None


def _read_closely(
    name: str, cells: Sequence[str], blank: Callable[..., list[str | None]]
) -> _Readings:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    texts = blank(name, [None if is_missing(t) else t for t in map(tidy, distinct)], codes)
    reading = _Readings(name, {}, pd.Series(np.array(texts, dtype=object)[codes]))
    joined = "\n".join(["", *filter(None, texts), ""])
    # 1.10 and 1.1 are one number but two IDs.
    if _CODE.search(joined) or (names_an_id(name) and re.search(r"[^\d\n]", joined)):
        return reading
    for mark in ".,":
        numbers = _numbers(texts, mark)
        if numbers is not None:
            reading.numbers[mark] = numbers[codes]
    return reading


def _numbers(texts: list[str | None], mark: str) -> Floats | None:
    numbers = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        if text is None:
            continue
        text = text.replace("\N{MINUS SIGN}", "-")
        if _NUMBER[mark].fullmatch(text):
            numbers[i] = float(text.translate(_TO_PLAIN[mark]))
        elif not _STATA_MISSING.fullmatch(text):
            return None
    return numbers
