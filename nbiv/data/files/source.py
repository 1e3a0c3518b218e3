"""Open a file, compressed or not, and tell its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from nbiv.data import limits
from nbiv.extras import require

BLOCK = 2**22


def _unzstd(stream: BinaryIO) -> BinaryIO:
    """Whole, since Arrow's stream cannot be rewound."""
    expanded = require("pyarrow", "formats").CompressedInputStream(stream, "zstd")
    return io.BytesIO(b"".join(_blocks(expanded)))


_COMPRESSIONS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _unzstd,
}
_FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb".{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "RDS": rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "RData": rb"RD[XA][23]\r?\n",
}


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """The file's content as a stream that can be rewound, within the limit on size."""
    with ExitStack() as stack:
        stream: BinaryIO = stack.enter_context(path.open("rb"))
        limits.check_bytes(path.stat().st_size)
        if not stream.seekable():
            stream = io.BytesIO(b"".join(_blocks(stream)))
        start = peek(stream)
        for magic, decompress in _COMPRESSIONS.items():
            if re.match(magic, start):
                stream = stack.enter_context(decompress(stream))
                for _ in _blocks(stream):  # finds an archive that is cut short or too large
                    pass
                stream.seek(0)
        yield stream


def format_of(stream: BinaryIO) -> str:
    """Names mislead: many an `.xls` export is text."""
    start = peek(stream)
    return next((name for name, magic in _FORMATS.items() if re.match(magic, start, re.S)), "text")


def peek(stream: BinaryIO, size: int = 64) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    size = 0
    while block := stream.read(BLOCK):
        size += len(block)
        limits.check_bytes(size)
        yield block
