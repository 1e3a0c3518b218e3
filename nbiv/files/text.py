"""Read delimited text.

The csv module splits the rows, because pandas' parser fills a short row with missing values
and shifts every column when the header is short, both without a word.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import BinaryIO

import pandas as pd

from nbiv.errors import InputError
from nbiv.files import limits
from nbiv.files.cells import listing, tidy, to_number
from nbiv.files.encoding import find_encoding
from nbiv.files.exports import Head, without_unanswered
from nbiv.files.layout import HEAD, assemble, find_head
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.values import typed_columns

# In order of trust: commas and spaces also turn up inside cells.
_SEPARATORS = "\t;|, "
_HEAD_CHARACTERS = 2**20
_CELLS_AT_ONCE = 20_000

Numbered = tuple[int, list[str]]


def read_text(
    stream: BinaryIO, encoding: str | None, decimal: str | None, na: MissingCodes, found: Remarks
) -> pd.DataFrame:
    notes = found.notes
    with io.TextIOWrapper(stream, find_encoding(stream, encoding, notes)) as file:
        start = file.readlines(_HEAD_CHARACTERS) + list(islice(file, 2))
        separator = _find_separator(start[:HEAD])
        rows = _rows(chain(start, file), separator)
        head = list(islice(rows, min(HEAD, len(start))))
        if not head:
            raise InputError("It is empty.")
        header, where, row_names = _split_head(head, notes)
        chunks = _gather(chain(head[where.first :], rows), header, separator)
    if not chunks[0]:
        raise InputError("It has column names but no rows.")
    cells = ("\0".join(parts).split("\0") for parts in chunks)
    usual = "," if separator == ";" else "."
    named = zip(map(tidy, header), cells, strict=True)
    columns = typed_columns(named, decimal, usual, where.source, na, found)
    if row_names:
        if not columns[0].is_unique:
            raise InputError(
                f"Its header has {len(header) - 1} names, but its rows have {len(header)} cells."
            )
        notes.append("The header is one name short, so the first column was read as row names.")
    return without_unanswered(assemble(header, columns), where.source, found)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Numbered]:
    """The rows that are not empty, each with the line on which it starts."""
    lines = (line.replace("\0", "") for line in lines)
    if separator == " ":
        # R's write.table puts a backslash before a quote inside a cell.
        lines = (line.replace("\t", " ").replace('\\"', '""').strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line:,} has a quote that is never closed, or a cell of more than "
            f"{csv.field_size_limit():,} characters."
        ) from error


def _find_separator(lines: list[str]) -> str:
    """The separator that gives the most rows the same number of cells."""
    if lines and (declared := re.match(r'"?sep=([^"\n])', lines[0], re.I)):
        return declared[1]
    lines = [line for line in lines if not line.startswith("#")] or lines

    def agreement(separator: str) -> int:
        try:
            widths = [len(row) for _, row in _rows(lines, separator)]
        except InputError:
            return 0
        usual = _usual_width(widths)
        if usual == 1 or 2 * widths.count(1) > len(widths) + 2 * widths.index(usual):
            return 0
        above = widths[: widths.index(usual)]
        return widths.count(usual) + (usual > 2 and above[-1:] == [usual - 1])

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def _usual_width(widths: Iterable[int]) -> int:
    counts = Counter(width for width in widths if width > 1)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def _extent(row: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def _is_data(row: list[str], width: int) -> bool:
    return len(row) == width and any(to_number(cell) is not None for cell in row)


def _split_head(head: list[Numbered], notes: list[str]) -> tuple[list[str], Head, bool]:
    """The header, where it and the data are, and whether rows start with a name."""
    width = _usual_width(len(row) for _, row in head)
    limits.check_columns(width)
    # A long title can split into more words than the header has, but no data follows it.
    fitting = [
        i
        for i, (_, row) in enumerate(head)
        if _extent(row) <= width or any(_is_data(below, width) for _, below in head[i + 1 : i + 2])
    ]
    among = find_head([head[i] for i in fitting], notes)
    where = Head(fitting[among.header], fitting[among.first - 1] + 1, among.source)
    header, body = head[where.header][1], [row for _, row in head[where.first :]]
    row_names = (
        len(header) == width - 1 > 1
        and all(len(row) == width for row in body)
        and any(_extent(row) == width for row in body)
    )
    return [""] * row_names + header, where, row_names


def _gather(rows: Iterator[Numbered], header: list[str], separator: str) -> list[list[str]]:
    """Each column as a few long strings, which take a fraction of the memory of single cells."""
    width, named = len(header), _extent(header)

    def checked(line: int, row: list[str]) -> list[str]:
        whole = separator.join(row)
        if "\n" in whole and all(
            part.count(separator) >= max(named - 1, 1) for part in whole.strip("\n").split("\n")
        ):
            raise InputError(f"Line {line:,} has a quote that is never closed.")
        if len(row) == width:
            return row
        if len(row) < named or _extent(row) > width:
            raise InputError(
                f"The header has {_count(named, 'name')}, but line {line:,} has "
                f"{_count(len(row), 'cell')}: {listing(row)}. The line may be cut short, be a "
                "remark, or have a separator inside a cell without quotes."
            )
        return (row + [""] * width)[:width]

    chunks: list[list[str]] = [[] for _ in header]
    while block := [checked(*row) for row in islice(rows, _CELLS_AT_ONCE // width + 10)]:
        for parts, cells in zip(chunks, zip(*block, strict=True), strict=True):
            parts.append("\0".join(cells))
    return chunks
