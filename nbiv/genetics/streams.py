"""Text files of millions of lines, read a block at a time and split into cells by Arrow."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nbiv.errors import InputError
from nbiv.files.reading import format_of
from nbiv.files.source import NAME_THE_ENCODING, expanded, open_file, reading, text_blocks

Advance = Callable[[int, int], None]  # takes the work done and the total


def is_text(path: Path) -> bool:
    if path.is_fifo():  # a look at a pipe would use up its start
        return True
    with reading(path), open_file(path) as file:
        return format_of(io.BytesIO(expanded(file).read(64))) == "text"


def line_blocks(path: Path, encoding: str | None, advance: Advance | None) -> Iterator[str]:
    """The text in blocks of whole lines, some of them empty. Only line feeds end them."""
    with reading(path), open_file(path) as file:
        for text in text_blocks(expanded(file), encoding):
            if advance and file.seekable():
                advance(file.tell(), path.stat().st_size)
            yield text.replace("\r", "\n")


def utf8_blocks(path: Path, advance: Advance | None = None) -> Iterator[str]:
    with without_encoding_option():
        yield from line_blocks(path, None, advance)


@contextmanager
def without_encoding_option() -> Iterator[None]:
    """For the files that `encoding=` does not reach, whose errors must not advise it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(NAME_THE_ENCODING, "Save it as UTF-8.")) from error


def split_cells(
    text: str, separator: str, width: int, wanted: Mapping[str, int], missing: Sequence[str]
) -> tuple[pa.Table, list[str]]:
    """The `wanted` columns as text, and the lines, remarks aside, without `width` cells.

    The separator " " stands for any run of spaces and tabs.
    """
    data = text.encode() + b"\n"
    if separator == " ":
        data = _single_spaced(data)
    names, ragged = [str(place) for place in range(width)], []

    def set_aside(row: Any) -> str:
        ragged.append(row.text)
        return "skip"

    def parse(data: bytes) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data), column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, invalid_row_handler=set_aside),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[place] for place in wanted.values()],
                null_values=missing,
                strings_can_be_null=True,
            ),
        )

    def is_whole(line: bytes) -> bool:
        return line.count(separator.encode()) >= width - 1

    table = parse(data)
    if b'"' in data:
        lines = [line for line in data.split(b"\n") if line]
        # A cell may hold a line break, but a quote that is never closed swallows whole rows.
        if len(table) < len(lines) and len(table) < sum(map(is_whole, lines)):
            ragged[:] = [line.decode() for line in lines if line.count(b'"') % 2]
            table = parse(b"\n".join(x for x in lines if x.count(b'"') % 2 == 0) + b"\n")
    padding = f' \t\0\x1a"{separator}'
    faulty = [line for line in ragged if line.strip(padding)[:1] not in ("", "#")]
    return table.rename_columns(list(wanted)), faulty


def _single_spaced(data: bytes) -> bytes:
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    space = codes == ord(" ")
    after_gap = np.concatenate([[True], (space | (codes == ord("\n")))[:-1]])
    return codes[~(space & after_gap)].tobytes().replace(b" \n", b"\n")
