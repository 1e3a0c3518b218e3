"""A file of summary statistics as batches of text, whatever its format."""

import csv
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_float_dtype

from nbiv.data.columns import identifiers
from nbiv.errors import InputError
from nbiv.files.cells import MISSING, listing, tidy
from nbiv.files.reading import read
from nbiv.files.remarks import FILE_NOTES
from nbiv.genetics.headers import key
from nbiv.genetics.identifiers import as_text
from nbiv.genetics.streams import Advance, is_text, line_blocks, split_cells

ROW = "\0row"  # the column that numbers the rows, under a name that no file has
GAPS = sorted({form(mark) for mark in (*MISSING, "#NA", "None") for form in (str, str.lower)})

_SEPARATORS = "\t;|, "  # in order of trust
_HEAD = 1_000  # lines searched for the header, remarks aside
_VCF_FIXED = 9  # columns before the first trait


class TextTable:
    """Delimited text. Its header is the line that has the most `known` names."""

    def __init__(
        self, path: Path, known: Collection[str], encoding: str | None, advance: Advance
    ) -> None:
        self.notes: list[str] = []
        self.ragged, self.first_ragged = 0, ""  # lines with too many or too few cells
        self._path, self._blocks = path, line_blocks(path, encoding, advance)
        first = "".join(islice(self._blocks, 2))
        lines = _head(first)
        if not lines:
            raise InputError(f"Cannot read {path}. It is empty.")
        place, self._separator = _find_header([line[0] for line in lines], {*map(key, known)})
        self.preamble, self._body = first[: lines[place].start()], first[lines[place].end() :]
        self.columns = _cells(lines[place][0], self._separator)
        body = [_cells(line[0], self._separator) for line in lines[place + 1 : place + 50]]
        if body and all(len(row) == len(self.columns) + 1 for row in body):
            # R writes row names with no header, and some programs end each row in a separator.
            self.columns.insert(0 if any(row[-1] for row in body) else len(self.columns), "")
        elif body and not self.columns[-1] and all(len(r) == len(self.columns) - 1 for r in body):
            self.columns.pop()

    def batches(self, headers: Collection[str]) -> Iterator[pa.Table]:
        wanted, done = {header: self.columns.index(header) for header in headers}, 0
        for text in chain([self._body], self._blocks):
            self._body = ""
            table, ragged = split_cells(text, self._separator, len(self.columns), wanted, GAPS)
            if ragged and text.endswith(ragged[-1]) and self._separator in ragged[-1]:
                raise InputError(f"{self._path} is cut short: it stops at {listing(ragged[-1:])}.")
            self.ragged += len(ragged)
            self.first_ragged = self.first_ragged or next(iter(ragged), "")
            yield table.append_column(ROW, pa.array(np.arange(done, done + len(table))))
            done += len(table)


class WholeTable:
    """A workbook, or the file of a statistics package."""

    preamble, ragged, first_ragged = "", 0, ""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._frame = read(path, encoding=encoding).rename(columns=str)
        self.notes = self._frame.attrs.get(FILE_NOTES, [])
        self.columns = list(self._frame.columns)

    def batches(self, headers: Collection[str]) -> Iterator[pa.Table]:
        def text(column: pd.Series) -> pa.Array:
            if is_float_dtype(column.dtype):
                return pa.array(column.to_numpy(float, na_value=np.nan), from_pandas=True).cast(
                    "string"
                )
            cells = identifiers(column)
            return as_text(cells.mask(cells.isin(GAPS)))

        cells = {header: text(self._frame[header]) for header in headers}
        yield pa.table(cells | {ROW: np.arange(len(self._frame))})


class VcfTable:
    """GWAS-VCF, unfolded to a row for each variant and trait."""

    columns = ("#CHROM", "POS", "RSID", "ID", "REF", "ALT", "trait", "ES", "SE", "LP", "AF")

    def __init__(self, text: TextTable) -> None:
        self._text = text

    def __getattr__(self, name: str) -> Any:
        return getattr(self._text, name)

    def batches(self, headers: Collection[str]) -> Iterator[pa.Table]:
        for batch in self._text.batches(self._text.columns):
            rsid = pc.struct_field(pc.extract_regex(batch["INFO"], "RSID=(?P<id>[^;]+)"), "id")
            batch = batch.append_column("RSID", rsid)
            parts = [
                _unfolded(batch.filter(pc.equal(batch["FORMAT"], layout)), layout.as_py(), trait)
                for layout in batch["FORMAT"].unique().drop_null()
                for trait in self._text.columns[_VCF_FIXED:]
            ]
            if parts:
                yield pa.concat_tables(parts).select([*headers, ROW])


def _unfolded(batch: pa.Table, layout: str, trait: str) -> pa.Table:
    fields = layout.split(":")
    # A row may leave off its last fields.
    padded = pc.binary_join_element_wise(batch[trait], ":" * len(fields), ":")
    values = pc.split_pattern(padded, ":")
    columns = {name: batch[name] for name in (*VcfTable.columns[:6], ROW)}
    columns["trait"] = pa.repeat(trait, len(batch))
    for name in VcfTable.columns[7:]:
        cells = pc.list_element(values, fields.index(name) if name in fields else len(fields))
        columns[name] = pc.if_else(pc.is_in(cells, pa.array(GAPS)), None, cells)
    return pa.table(columns)


Table = TextTable | WholeTable | VcfTable


def open_table(path: Path, known: Collection[str], encoding: str | None, advance: Advance) -> Table:
    if not is_text(path):
        return WholeTable(path, encoding)
    text = TextTable(path, known, encoding, advance)
    is_vcf = text.columns[:2] == ["#CHROM", "POS"] and text.columns[7:9] == ["INFO", "FORMAT"]
    return VcfTable(text) if is_vcf else text


def _head(text: str) -> list[re.Match[str]]:
    lines = []
    for line in re.finditer(r"(?m)^(?!##).*\S.*$", text):
        lines.append(line)
        if len(lines) == _HEAD:
            break
    return lines


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    row = next(
        csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True)
    )
    return [tidy(cell) for cell in row]


def _find_header(lines: list[str], known: set[str]) -> tuple[int, str]:
    """The header's place and the separator. A title can have its words, but not its rows' width."""

    def merit(choice: tuple[int, str]) -> tuple[bool, bool, int, int]:
        place, separator = choice
        header, *below = (_cells(line, separator) for line in lines[place : place + 11])
        names = len({key(cell) for cell in header} & known)
        excess = [abs(len(row) - len(header)) for row in below if names and len(header) > 1]
        exact, near = excess.count(0), excess.count(0) + excess.count(1)
        return 2 * near > len(below), 2 * exact > len(below), names, exact

    words = re.compile(r"[^\t;|, \"]+")
    counts = [len({key(word) for word in words.findall(line)} & known) for line in lines[:200]]
    likely = [place for place, count in enumerate(counts) if count > 1] or [0]
    return max(((place, separator) for place in likely for separator in _SEPARATORS), key=merit)
