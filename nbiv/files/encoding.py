"""Find the character encoding of a text file."""

import codecs
import io
import re
from typing import BinaryIO

from nbiv.errors import InputError
from nbiv.files.source import BLOCK, peek

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has a few accents among ASCII letters. These are signs of something else.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # bytes that Windows-1252 leaves undefined
    rb"|[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z])"  # another script
    rb"|[\xc2-\xc5][\x80-\xbf]|\xe2\x80"  # UTF-8 mixed in
)


def find_encoding(stream: BinaryIO, given: str | None, notes: list[str]) -> str:
    """An encoding that decodes the whole stream: the marked one, the given one, or a safe one."""
    start = peek(stream, 4096)
    declared = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    if declared is None:
        if re.match(rb"([^\0]\0){4}", start):
            declared = "utf-16-le"
        elif re.match(rb"(\0[^\0]){4}", start):
            declared = "utf-16-be"
        elif len(re.findall(rb"[\x00-\x08]", start)) > len(start) / 100 and b"\0" in start:
            raise InputError(
                "It is not text, nor an Excel, Parquet, Stata, SPSS, SAS or RDS file. "
                "Save it in one of these formats."
            )
    encoding = declared or "utf-8"
    if _decodes(stream, encoding):
        return encoding
    if declared is None and _looks_western(stream):
        notes.append(
            "The file is not UTF-8 and was read as Windows-1252. "
            "If its labels look wrong, set encoding=."
        )
        return "cp1252"
    raise InputError(
        f"Line {_first_bad_line(stream, encoding):,} is not {encoding} text. Save the file as "
        "UTF-8, or name its encoding with encoding=, such as cp1252 (Western), cp1250 (Central "
        "European), cp1251 (Cyrillic), gbk (Chinese), cp932 (Japanese) or cp949 (Korean)."
    )


def _decodes(stream: BinaryIO, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while block := stream.read(BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    finally:
        stream.seek(0)
    return True


def _looks_western(stream: BinaryIO) -> bool:
    western = not any(_NOT_WESTERN.search(line) for line in stream if not line.isascii())
    stream.seek(0)
    return western


def _first_bad_line(stream: BinaryIO, encoding: str) -> int:
    with io.TextIOWrapper(stream, encoding, errors="replace") as lines:
        return next((i for i, line in enumerate(lines, 1) if "\ufffd" in line), 1)
