"""Text files of millions of lines, read a block at a time and split into cells by Arrow."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nbiv.errors import InputError
from nbiv.files.source import NAME_THE_ENCODING, expanded, open_file, reading, text_blocks

Advance = Callable[[int, int], None]  # takes the work done and the total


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
    text: str, separator: str, header: list[str], wanted: Collection[str], missing: Sequence[str]
) -> tuple[pa.Table, list[str]]:
    """The `wanted` columns as text, and the lines, remarks aside, that do not fit the header.

    The separator " " stands for any run of spaces and tabs.
    """
    data, ragged = text.encode() + b"\n", []
    if separator == " ":
        data = _single_spaced(data)

    def set_aside(row: Any) -> str:
        ragged.append(row.text)
        return "skip"

    def whole_lines(text: str) -> int:
        return sum(line.count(separator) >= len(header) - 1 for line in text.split("\n"))

    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data), column_names=header),
        pyarrow.csv.ParseOptions(delimiter=separator, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.string()),
            include_columns=list(wanted),
            include_missing_columns=True,
            null_values=missing,
            strings_can_be_null=True,
        ),
    )
    # A cell may hold a line break, but a quote that is never closed swallows whole rows.
    if '"' in text and len(table) + sum(whole_lines(row) > 0 for row in ragged) < whole_lines(
        data.decode()
    ):
        raise InputError("It has a quote that is never closed.")
    padding = f' \t\0\x1a"{separator}'
    return table, [line for line in ragged if line.strip(padding)[:1] not in ("", "#")]


def _single_spaced(data: bytes) -> bytes:
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    space = codes == ord(" ")
    after_gap = np.concatenate([[True], (space | (codes == ord("\n")))[:-1]])
    return codes[~(space & after_gap)].tobytes().replace(b" \n", b"\n")
