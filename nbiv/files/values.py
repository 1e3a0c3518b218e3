"""Turn columns of text into numbers where they are numbers, in either decimal convention."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.errors import InputError
from nbiv.files.cells import FOLDED_MISSING, names_an_id, tidy
from nbiv.files.na import MissingCodes, missing_note
from nbiv.files.remarks import Remarks

_CODE = r"^(0\d+|\d{16,})$"  # only text keeps leading zeros, or the digits of a long ID
_DECIMAL = re.compile(r"(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d+\.\d+")  # 1.250 could be thousands
_GROUPING = {".": "[, '’]", ",": "[. '’]"}
_NUMBER = {
    mark: rf"(?i)^[-+−]?((([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
    r"(e[-+−]?\d+)?|inf|infinity)$"
    for mark, group in _GROUPING.items()
}
_UNTIDY = r"[^ -~]|^ | $|  "


@dataclass
class _Readings:
    """A column's numbers under each decimal mark that fits it, and its text if that is needed."""

    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    text: pa.Array | None = None
    note: str = ""

    def clash(self) -> int | None:
        """The first row that the two marks read differently."""
        if len(self.numbers) < 2 or self.text is None:
            return None
        point, comma = self.numbers["."], self.numbers[","]
        rows = np.flatnonzero((point != comma) & ~np.isnan(point))
        return int(rows[0]) if rows.size else None

    def series(self, decimal: str) -> pd.Series:
        if decimal in self.numbers:
            numbers = self.numbers[decimal]
        elif self.text is None or ("." in self.numbers and not _any(self.text, ",")):
            numbers = self.numbers["."]
        else:
            return self.text.to_pandas()
        if numbers.dtype.kind == "f" and _whole(numbers[:100]) and _whole(numbers):
            numbers = numbers.astype(np.int64)
        return pd.Series(numbers, copy=False)


def plain_decimals(name: str, cells: Sequence[str]) -> bool:
    """Whether a column's first cells show that its spelling says no more than its numbers."""
    decimals = any(map(_DECIMAL.fullmatch, cells))
    return decimals and not names_an_id(name) and not any(map(re.compile(_CODE).match, cells))


def typed_columns(
    names: list[str],
    cells: list[pa.ChunkedArray],
    decimal: str | None,
    usual: str,
    na: MissingCodes,
    found: Remarks,
) -> list[pd.Series]:
    """Type each named column of cells. `usual` is the decimal mark that the format suggests."""
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        readings = list(pool.map(partial(_read, na), names, cells))
    for name, reading in zip(names, readings, strict=True):
        if reading.note:
            found.note(name, reading.note)
    decimal = decimal or _decimal_mark(names, readings, usual, found.notes)
    return [reading.series(decimal) for reading in readings]


def _decimal_mark(names: list[str], readings: list[_Readings], usual: str, notes: list[str]) -> str:
    """Numbers that fit only one mark (12,5) settle those that fit both (1,250)."""
    shown = {mark for reading in readings if len(reading.numbers) == 1 for mark in reading.numbers}
    mark = next(iter(shown)) if len(shown) == 1 else usual
    commas = "," in shown
    for name, reading in zip(names, readings, strict=True):
        if (row := reading.clash()) is not None and reading.text is not None:
            commas, cell = True, reading.text[row].as_py()
            # A guess at thousands can be wrong by a factor of 1,000, so it needs both signs.
            if mark not in cell and shown != {usual}:
                raise InputError(
                    f"In column {name!r}, {cell!r} (row {row + 1:,}) could have decimals or "
                    "thousands. Name the file's decimal mark with decimal='.' or decimal=','."
                )
    if mark == "," and commas:
        notes.append("The file's numbers were read with a decimal comma.")
    return mark


def _read(na: MissingCodes, name: str, cells: pa.ChunkedArray) -> _Readings:
    if cells.type == pa.float64():
        return _Readings({".": cells.to_numpy()})
    if _plain_digits(cells):
        return _Readings(dict.fromkeys(".,", cells.cast(pa.int64()).to_numpy()))
    texts, rows = _distinct(cells.combine_chunks())
    texts, reading = _tidied(texts), _Readings()
    if na.of(name) and (codes := na.among(name, texts.drop_null().unique().to_pylist())):
        absent = pc.is_in(texts, pa.array(codes))
        reading.note = missing_note(name, codes, pc.sum(absent.take(rows)).as_py())
        texts = pc.if_else(absent, None, texts)
    reading.text = texts.take(rows)
    marks = [mark for mark in ".," if _all(texts[:100], _NUMBER[mark])]
    # 1.10 and 1.1 are one number but two IDs.
    if not marks or _any(texts, _CODE + r"|\D" * names_an_id(name)):
        return reading
    for mark in marks:
        if _all(texts, _NUMBER[mark]):
            plain = pc.replace_substring_regex(texts, _GROUPING[mark], "")
            plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")
            numbers = plain.cast(pa.float64()).take(rows)
            reading.numbers[mark] = numbers.to_numpy(zero_copy_only=False)
    return reading


def _plain_digits(cells: pa.ChunkedArray) -> bool:
    """The commonest case of whole numbers, without the cost of a pattern."""
    if not (_all(cells[:100], r"^\d+$") and pc.all(pc.ascii_is_decimal(cells)).as_py()):
        return False
    length = pc.binary_length(cells)
    longest = pc.max(length).as_py()
    if longest == 1 or longest > 15:
        return bool(longest == 1)
    return not pc.any(pc.and_(pc.starts_with(cells, "0"), pc.greater(length, 1))).as_py()


def _distinct(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Texts, and each row's position among them. To look for repeats among IDs would be slow."""
    if len(cells[:1000].unique()) > 900:
        return cells, pa.array(np.arange(len(cells)))
    encoded = cells.dictionary_encode()
    return encoded.dictionary, encoded.indices


def _tidied(texts: pa.Array) -> pa.Array:
    """Without stray spaces, and null where a value is missing."""
    untidy = pc.match_substring_regex(texts, _UNTIDY)
    if mended := list(map(tidy, texts.filter(untidy).to_pylist())):
        texts = pc.replace_with_mask(texts, untidy, pa.array(mended))
    return pc.if_else(pc.is_in(pc.ascii_lower(texts), pa.array(FOLDED_MISSING)), None, texts)


def _all(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern), min_count=0).as_py())


def _any(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, pattern)).as_py())


def _whole(numbers: np.ndarray) -> bool:
    return bool(np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)))
