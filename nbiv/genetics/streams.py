"""Text files of millions of lines, read a block at a time and split into cells by Arrow."""

import bz2
import codecs
import io
import lzma
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from isal import igzip, isal_zlib

from nbiv.errors import InputError
from nbiv.files.encoding import find_encoding
from nbiv.files.reading import format_of

BLOCK = 2**23  # bytes
Advance = Callable[[int, int], None]  # takes the work done and the total

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": igzip.open,  # about three times as fast as zlib
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_DAMAGE: tuple[Any, ...] = (OSError, EOFError, isal_zlib.error, lzma.LZMAError)


@contextmanager
def _unpacked(path: Path) -> Iterator[tuple[Any, io.BufferedReader]]:
    """The content, and the file beneath it."""
    try:
        with path.open("rb") as file:
            start = file.peek(8)
            unpackers = [unpack for m, unpack in _COMPRESSIONS.items() if start.startswith(m)]
            yield unpackers[0](file) if unpackers else file, file
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from error
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"It may be damaged or cut short: {error}"
        raise InputError(f"Cannot read {path}. {cause.rstrip('. ')}.") from error


def is_text(path: Path) -> bool:
    if path.is_fifo():  # a look at a pipe would use up its start
        return True
    with _unpacked(path) as (content, _):
        return format_of(io.BytesIO(content.read(64))) == "text"


def text_blocks(
    path: Path, advance: Advance, encoding: str | None = None, notes: list[str] | None = None
) -> Iterator[str]:
    """The text in blocks of whole lines. Its first block settles the encoding."""
    with _unpacked(path) as (content, file):
        size, block = os.fstat(file.fileno()).st_size, content.read(BLOCK)
        cut = len(block) == BLOCK and b"\0" not in block[:4096]
        sample = io.BytesIO(block[: block.rfind(b"\n") + 1] if cut else block)
        try:
            encoding = find_encoding(sample, encoding, [] if notes is None else notes)
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Try a name such as cp1252.") from None
        # A stray byte in a gene's name must not stop the file, and spoils any cell that is used.
        decoder, rest = codecs.getincrementaldecoder(encoding)("replace"), ""
        while block:
            text = (rest + decoder.decode(block)).replace("\r", "\n")
            lines, _, rest = text.rpartition("\n")
            if lines:
                yield lines
            if file.seekable():
                advance(file.tell(), size)
            block = content.read(BLOCK)
        if rest:
            yield rest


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
