"""Turn columns of text into numbers where they are numbers, in either decimal convention."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.advice import Option
from nbiv.arrays import Floats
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


class _Readings(NamedTuple):
    """A column's text, and its numbers under each decimal mark that fits it."""

    text: pa.Array
    numbers: dict[str, Floats]
    note: str = ""

    def series(self, mark: str) -> pd.Series:
        if mark not in self.numbers and ("." not in self.numbers or _any(self.text, ",")):
            return self.text.to_pandas()
        numbers = self.numbers[mark if mark in self.numbers else "."]
        whole = np.all(numbers == np.round(numbers)) and np.all(np.abs(numbers) < 2**53)
        return pd.Series(numbers.astype(np.int64) if whole else numbers, copy=False)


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
    decimal = decimal or _decimal_mark(names, readings, usual, found)
    return [reading.series(decimal) for reading in readings]


def _decimal_mark(names: list[str], readings: list[_Readings], usual: str, found: Remarks) -> str:
    """Numbers that fit only one mark (12,5) settle those that fit both (1,250)."""
    shown = {mark for reading in readings if len(reading.numbers) == 1 for mark in reading.numbers}
    mark = next(iter(shown)) if len(shown) == 1 else usual
    commas = "," in shown
    unseen = found.header and not shown  # a column that was not read may show the other mark
    for name, (text, numbers, _) in zip(names, readings, strict=True):
        if len(numbers) < 2:
            continue
        for row in np.flatnonzero((numbers["."] != numbers[","]) & ~np.isnan(numbers["."]))[:1]:
            commas, cell = True, text[row].as_py()
            # A guess at thousands can be wrong by a factor of 1,000, so it needs both signs.
            if unseen or (mark not in cell and shown != {usual}):
                fault = f"In {name!r}, {cell!r} (row {row + 1:,}) could have decimals or thousands."
                raise InputError(f"{fault} Name the decimal mark with ", Option("decimal"), ".")
    if mark == "," and commas:
        found.notes.append("The file's numbers were read with a decimal comma.")
    return mark


def _read(na: MissingCodes, name: str, cells: pa.ChunkedArray) -> _Readings:
    if cells.type == pa.float64():
        return _Readings(pa.array([], pa.string()), {".": cells.to_numpy()})
    if _plain_digits(cells):
        return _Readings(cells, dict.fromkeys(".,", cells.cast(pa.int64()).to_numpy()))
    encoded = cells.combine_chunks().dictionary_encode()
    texts, rows, note = _tidied(encoded.dictionary), encoded.indices, ""
    if na.of(name) and (codes := na.among(name, texts.drop_null().unique().to_pylist())):
        absent = pc.is_in(texts, pa.array(codes))
        note = missing_note(name, codes, pc.sum(absent.take(rows)).as_py())
        texts = pc.if_else(absent, None, texts)
    marks = [mark for mark in ".," if _all(texts, _NUMBER[mark])]
    # 1.10 and 1.1 are one number but two IDs.
    if _any(texts, rf"{_CODE}|\D" if names_an_id(name) else _CODE):
        marks = []
    numbers = {mark: _numbers(texts, mark).take(rows).to_numpy(False) for mark in marks}
    return _Readings(texts.take(rows), numbers, note)


def _plain_digits(cells: pa.ChunkedArray) -> bool:
    """The commonest case of whole numbers, without the cost of a pattern."""
    length = pc.binary_length(cells)
    padded = pc.and_(pc.starts_with(cells, "0"), pc.greater(length, 1))
    digits = pc.all(pc.ascii_is_decimal(cells)).as_py()
    return bool(digits and pc.max(length).as_py() <= 15 and not pc.any(padded).as_py())


def _numbers(texts: pa.Array, mark: str) -> pa.Array:
    plain = pc.replace_substring_regex(texts, _GROUPING[mark], "")
    return pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-").cast(pa.float64())


def _tidied(texts: pa.Array) -> pa.Array:
    """Without stray spaces, and null where a value is missing."""
    untidy = pc.match_substring_regex(texts, r"[^ -~]|^ | $|  ")
    if mended := list(map(tidy, texts.filter(untidy).to_pylist())):
        texts = pc.replace_with_mask(texts, untidy, pa.array(mended))
    return pc.if_else(pc.is_in(pc.ascii_lower(texts), pa.array(FOLDED_MISSING)), None, texts)


def _all(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern), min_count=0).as_py())


def _any(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, pattern)).as_py())
