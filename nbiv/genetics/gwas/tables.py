"""A file of summary statistics as batches of text, whatever its format."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from functools import reduce
from itertools import chain, islice, product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nbiv.arrays import Flags
from nbiv.errors import InputError
from nbiv.files.cells import MISSING, listing, tidy
from nbiv.files.reading import format_of, read
from nbiv.files.remarks import FILE_NOTES
from nbiv.files.source import expanded, open_file, reading
from nbiv.genetics.headers import key
from nbiv.genetics.streams import Advance, line_blocks, split_cells

ROW = "\0row"  # the column that numbers the rows from 1, under a name that no file has
_GAPS = (*MISSING, "#NA", "None", "-NaN")
GAPS = sorted({form(mark) for mark in _GAPS for form in (str, str.lower, str.upper)})

_SEPARATORS = "\t;|, "  # in order of trust
_HEAD = 200  # lines searched for the header, remarks aside
_ROWS_AT_ONCE = 50_000
_VCF_VARIANT = ["#CHROM", "POS", "RSID", "ID", "REF", "ALT"]
_VCF_EFFECT = ["ES", "SE", "LP", "AF"]


class GwasTable:
    """Its header is the line that has the most `known` names.

    A GWAS-VCF is unfolded to a row for each variant and trait.
    """

    def __init__(
        self, path: Path, known: Collection[str], encoding: str | None, advance: Advance
    ) -> None:
        self.notes: list[str] = []
        self.ragged, self.first_ragged = 0, ""  # lines with too many or too few cells
        self._path, self._blocks = path, line_blocks(path, encoding, advance)
        if not _is_text(path):
            frame = read(path, encoding=encoding)
            self.notes = frame.attrs.get(FILE_NOTES, [])
            self._blocks = (
                frame[start : start + _ROWS_AT_ONCE].to_csv(sep="\t", index=False, header=not start)
                for start in range(0, len(frame), _ROWS_AT_ONCE)
            )
        first = "".join(islice(self._blocks, 2))
        lines = list(islice(re.finditer(r"(?m)^(?!##).*\S.*$", first), 2 * _HEAD))
        if not lines:
            raise InputError(f"Cannot read {path}. It is empty.")
        place, self._separator = _find_header([line[0] for line in lines], {*map(key, known)})
        self.preamble = first[: lines[place].start()]
        self._blocks = chain([first[lines[place].end() :]], self._blocks)
        header, *body = (_cells(line[0], self._separator) for line in lines[place : place + 50])
        if body and all(len(row) == len(header) + 1 for row in body):
            # R writes row names with no header, and some programs end each row in a separator.
            header.insert(0 if any(row[-1] for row in body) else len(header), "")
        elif body and not header[-1] and all(len(row) == len(header) - 1 for row in body):
            header.pop()
        self._header = header
        self._is_vcf = len(header) > 9 and header[0] == "#CHROM" and header[8] == "FORMAT"
        self.columns = [*_VCF_VARIANT, "trait", *_VCF_EFFECT] if self._is_vcf else header

    def batches(self, headers: list[str]) -> Iterator[pa.Table]:
        wanted, done = self._header if self._is_vcf else headers, 0
        for text in self._blocks:
            with reading(self._path):
                table, ragged = split_cells(text, self._separator, self._header, wanted, GAPS)
                if ragged and text.endswith(ragged[-1]) and self._separator in ragged[-1]:
                    raise InputError(f"It is cut short: it stops at {listing(ragged[-1:])}.")
            self.ragged += len(ragged)
            self.first_ragged = self.first_ragged or next(iter(ragged), "")
            # Rows may be empty, and files that are joined end to end repeat their header.
            filler = reduce(pc.and_, (pc.equal(table[h], h).fill_null(True) for h in wanted))
            table = table.append_column(ROW, [done + 1 + np.arange(len(table))])
            done += len(table)
            table = filtered(table, pc.invert(filler))
            if len(table):
                yield _unfolded(table, self._header[9:]) if self._is_vcf else table


def filtered(table: pa.Table, kept: Flags | pa.Array) -> pa.Table:
    """Arrow would copy the table even where every row is kept."""
    return table if pc.all(kept, skip_nulls=False).as_py() else table.filter(kept)


def _is_text(path: Path) -> bool:
    if path.is_fifo():  # a look at a pipe would use up its start
        return True
    with reading(path), open_file(path) as file:
        return format_of(io.BytesIO(expanded(file).read(64))) == "text"


def _unfolded(table: pa.Table, traits: list[str]) -> pa.Table:
    rsid = pc.struct_field(pc.extract_regex(table["INFO"], "RSID=(?P<id>[^;]+)"), "id")
    table, formats, parts = table.append_column("RSID", rsid), table["FORMAT"].fill_null(""), []
    for format, trait in product(formats.unique().to_pylist(), traits):
        rows, fields = table.filter(pc.equal(formats, format)), format.split(":")
        # A row may leave off its last fields.
        values = pc.split_pattern(
            pc.binary_join_element_wise(rows[trait], ":" * len(fields), ":"), ":"
        )
        part = rows.select([*_VCF_VARIANT, ROW]).append_column("trait", pa.repeat(trait, len(rows)))
        for name in _VCF_EFFECT:
            cells = pc.list_element(values, [*fields, name].index(name))
            part = part.append_column(
                name, pc.if_else(pc.is_in(cells, pa.array(GAPS)), None, cells)
            )
        parts.append(part)
    return pa.concat_tables(parts)


def _cells(line: str, separator: str) -> list[str]:
    line = (" ".join(line.split()) if separator == " " else line)[: csv.field_size_limit()]
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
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
    counts = [len({key(word) for word in words.findall(line)} & known) for line in lines[:_HEAD]]
    likely = [place for place, count in enumerate(counts) if count > 1] or [0]
    return max(product(likely, _SEPARATORS), key=merit)
