"""Read delimited text. `csv` finds the header, and Arrow splits the rows below it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nbiv.errors import InputError
from nbiv.files import limits
from nbiv.files.cells import MISSING, listing, tidy, to_number
from nbiv.files.layout import HEAD, assemble, find_head
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.source import text_blocks
from nbiv.files.table import Only, needed
from nbiv.files.values import plain_decimals, typed_columns

# In order of trust: commas and spaces also turn up inside cells.
_SEPARATORS = "\t;|, "
_HEAD_CHARACTERS = 2**20
_CELLS_AT_ONCE = 200_000
_BLOCKS_AT_ONCE = 8
_NUMERIC = {pa.float64(), pa.int64(), pa.null()}

Numbered = tuple[int, list[str]]  # a row, with the line on which it starts


def read_text(
    stream: BinaryIO,
    encoding: str | None,
    decimal: str | None,
    na: MissingCodes,
    found: Remarks,
    only: Only,
) -> pd.DataFrame:
    def below(lines: int) -> Iterator[str]:
        stream.seek(0)
        return _skipping(text_blocks(stream, encoding), lines)

    start = _start(_lines(below(0)))
    separator = _find_separator(start)
    head = list(islice(_rows(_lines(below(0)), separator), len(start)))
    names, sample, row_names = _split_head(head, found.notes)
    first, kept = sample[0][0], needed(names, stream.seek(0, io.SEEK_END), only, found)
    try:
        cells = _by_arrow(lambda: below(first - 1), separator, names, kept, sample)
    except pa.ArrowInvalid:
        cells = _by_row(_rows(_lines(below(first - 1)), separator, first), separator, names, kept)
    usual = "," if separator == ";" else "."
    columns = typed_columns([names[j] for j in kept], cells, decimal, usual, na, found)
    if row_names:
        if not columns[0].dropna().is_unique:
            raise InputError(f"It has {len(names) - 1} names, but its rows have {len(names)}.")
        found.notes.append("The header is one name short, so the first column holds row names.")
    return assemble(names, dict(zip(kept, columns, strict=True)))


def _skipping(blocks: Iterable[str], lines: int) -> Iterator[str]:
    for block in blocks:
        if lines:
            *skipped, block = re.split(r"\r\n?|\n", block, maxsplit=lines)
            lines -= len(skipped)
        if block:
            yield block


def _lines(blocks: Iterable[str]) -> Iterator[str]:
    for block in blocks:  # StringIO would first copy the whole block, at four bytes a character
        yield from io.TextIOWrapper(io.BytesIO(block.encode()), "utf-8")


def _start(lines: Iterable[str]) -> list[str]:
    """The first lines that are not blank: fewer of them if they are very long."""
    start, size = list[str](), 0
    for line in islice(filter(str.strip, lines), HEAD):
        start.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS and len(start) > 5:
            break
    return start


def _rows(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Numbered]:
    """The rows that are not empty."""
    if separator == " ":
        # R's write.table puts a backslash before a quote inside a cell.
        lines = (line.replace("\t", " ").replace('\\"', '""').strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"Line {line:,} has a quote that is never closed ({error}).") from error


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


def _split_head(head: list[Numbered], notes: list[str]) -> tuple[list[str], list[Numbered], bool]:
    """The columns' names, the first rows of data, and whether those start with a name."""
    width = _usual_width(len(row) for _, row in head)
    limits.check_columns(width)

    def is_data(row: list[str]) -> bool:
        return len(row) == width and any(to_number(cell) is not None for cell in row)

    # A long title can split into more words than the header has, but no data follows it.
    fitting = [
        (line, row)
        for i, (line, row) in enumerate(head)
        if _extent(row) <= width or any(is_data(below) for _, below in head[i + 1 : i + 2])
    ]
    top, last = find_head(fitting, notes)
    header, body = fitting[top][1], [each for each in head if each[0] > fitting[last][0]]
    if not body:
        raise InputError("It has column names but no rows.")
    row_names = (
        len(header) == width - 1 > 1
        and all(len(row) == width for _, row in body)
        and any(_extent(row) == width for _, row in body)
    )
    return list(map(tidy, ["", *header] if row_names else header)), body, row_names


def _by_arrow(
    blocks: Callable[[], Iterator[str]],
    separator: str,
    names: list[str],
    kept: list[int],
    sample: list[Numbered],
) -> list[pa.ChunkedArray]:
    """Each column as text, or as numbers if they can be nothing else. The rows must be regular."""
    if separator == " " or not separator.isascii():
        raise pa.ArrowInvalid("Arrow takes each space for a separator")
    places = [str(j) for j in range(len(names))]
    read = [places[j] for j in kept]
    shown = zip(places, names, zip(*(row for _, row in sample), strict=False), strict=False)
    types = {place: pa.string() for place, name, cells in shown if not plain_decimals(name, cells)}

    def split(block: str) -> pa.Table:
        data = block.encode()
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data), column_names=places),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                null_values=MISSING,
                strings_can_be_null=True,
                include_columns=read,
            ),
        )
        texts = (each for each in table.columns if each.type == pa.string() and '"' in block)
        if any(pc.any(pc.match_substring_regex(each, r'[\r\n]|^ +"')).as_py() for each in texts):
            raise pa.ArrowInvalid("A quote may have swallowed rows, or was taken for a letter")
        if len(read) < len(places):  # only the lines then show a swallowed row, or an empty one
            lines = [line.strip(f'{separator} "'.encode()) for line in data.splitlines() if line]
            if len(lines) != table.num_rows or not all(lines):
                raise pa.ArrowInvalid("A row is empty, or a cell has several lines")
        return table

    def columns() -> dict[str, list[pa.ChunkedArray]]:
        tables, remaining = list[pa.Table](), blocks()
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            while some := list(islice(remaining, _BLOCKS_AT_ONCE)):  # `map` would load them all
                tables += pool.map(split, some)
        return {place: [table[place] for table in tables] for place in read}

    found = columns()
    # One word makes text of a column, and the blocks that took 250.10 for a number must respell it.
    for place, parts in found.items():
        if not {part.type for part in parts} <= _NUMERIC:
            types[place] = pa.string()
    if any(part.type != types[place] for place in types for part in found.get(place, [])):
        found.clear()  # or both readings would be in memory
        found = columns()
    return [_joined(found[place], types.get(place, pa.float64())) for place in read]


def _joined(parts: list[pa.ChunkedArray], kind: pa.DataType) -> pa.ChunkedArray:
    return pa.chunked_array([each for part in parts for each in part.cast(kind).chunks], kind)


def _by_row(
    rows: Iterator[Numbered], separator: str, names: list[str], kept: list[int]
) -> list[pa.ChunkedArray]:
    """For aligned or ragged rows and cells of several lines. It can name the line at fault."""
    width, named = len(names), _extent(names)

    def checked(line: int, row: list[str]) -> list[str]:
        whole = separator.join(row)
        if "\n" in whole and all(
            part.count(separator) >= max(named - 1, 1) for part in whole.strip("\n").split("\n")
        ):
            raise InputError(f"Line {line:,} has a quote that is never closed.")
        if len(row) < named or _extent(row) > width:
            cells = "1 cell" if len(row) == 1 else f"{len(row):,} cells"
            raise InputError(
                f"The header has {named:,} names, but line {line:,} has {cells}: "
                f"{listing(row)}. It may be cut short, be a remark, or have a stray separator."
            )
        return [row[j] if j < len(row) else "" for j in kept]

    chunks = []
    while block := [checked(*row) for row in islice(rows, _CELLS_AT_ONCE // width + 100)]:
        chunks.append([pa.array(cells, pa.string()) for cells in zip(*block, strict=True)])
    return [pa.chunked_array(parts) for parts in zip(*chunks, strict=True)]
