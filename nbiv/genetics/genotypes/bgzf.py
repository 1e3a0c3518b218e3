"""Lines of a text file, each with an offset to return to. In bgzip that is a virtual offset.

cyvcf2 gives no unparsed lines and gzip cannot go to an index's offsets. pysam's BGZFile does both,
but takes 1.5 to 3 times as long on a VCF of 20,000 people.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from isal import igzip, isal_zlib

from nbiv.errors import InputError

_HEADER = struct.Struct("<4s8x2s2xH")  # gzip's magic, bgzip's own, and the block's size less 1
_MAGIC = b"\x1f\x8b\x08\x04", b"BC"
_CLOSING = b"BC\x02\x00\x1b\x00\x03" + bytes(9)  # how the empty last block ends
_GZIP = 31  # zlib's code for a stream with a header and a checksum


class Bgzf:
    """An offset is a block's place in the file × 2¹⁶, plus a place in that block's text."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._load(0)

    def _load(self, start: int) -> None:
        self._file.seek(start)
        block = self._file.read(_HEADER.size)
        if block:
            *magic, size = _HEADER.unpack(block)
            if tuple(magic) != _MAGIC:
                raise ValueError(f"no bgzip block starts at byte {start:,}")
            block += self._file.read(size + 1 - _HEADER.size)
        self._text = isal_zlib.decompress(block, _GZIP) if block else b""
        self._start, self._next, self._place = start, start + len(block), 0

    def seek(self, offset: int) -> None:
        if offset >> 16 != self._start:
            self._load(offset >> 16)
        self._place = offset & 0xFFFF
        if self._place > len(self._text):
            raise ValueError(f"the block at byte {self._start:,} is too short")

    def tell(self) -> int:
        return (
            self._start << 16 | self._place if self._place < len(self._text) else self._next << 16
        )

    def readline(self) -> bytes:
        parts = []
        while self._start < self._next:
            end = self._text.find(b"\n", self._place) + 1
            parts.append(memoryview(self._text)[self._place : end or None])
            if end:
                self._place = end
                break
            self._load(self._next)
        return b"".join(parts)


@contextmanager
def open_lines(path: Path) -> Iterator[tuple[Any, BinaryIO]]:
    """A reader with `readline`, `tell` and `seek`, and the file beneath it."""
    with path.open("rb", buffering=2**17) as file:
        start = file.read(_HEADER.size)
        file.seek(0)
        if len(start) < _HEADER.size or _HEADER.unpack(start)[:2] != _MAGIC:
            yield igzip.open(file) if start.startswith(b"\x1f\x8b") else file, file
            return
        file.seek(-len(_CLOSING), 2)
        if file.read() != _CLOSING:
            raise InputError(f"{path} is cut short: it lacks bgzip's closing block.")
        yield Bgzf(file), file
