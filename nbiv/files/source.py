"""From a path to its bytes, and from those to text."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import webencodings
from xopen import xopen

from nbiv.advice import Option, Words
from nbiv.errors import InputError
from nbiv.files import limits

BLOCK = 2**22  # bytes
NAME_THE_ENCODING = Words(
    "If it is in another encoding, name that with ",
    Option("encoding"),
    ", such as cp1252 (Western, as Excel saves it), cp1250, cp1251, gbk, cp932 or utf-16-le.",
)


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Any failure within becomes an error that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}. ", error.words) from error
    except MemoryError as error:
        raise InputError(f"Cannot read {path}. It does not fit in memory.") from error
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or f"It may be damaged or cut short: {error}"
        raise InputError(f"Cannot read {path}. {cause.rstrip('. ')}.") from error


def open_file(path: Path) -> Any:
    file: Any = path.open("rb")
    file.raw.name = ""  # or xopen would go by the name, and browsers unzip files without renaming
    return file


def expanded(file: Any) -> Any:
    """A stream of the content of a file that may be compressed."""
    return xopen(file, "rb", threads=0)


def rewindable(file: BinaryIO) -> BinaryIO:
    """The file itself, or the content of a compressed file or a pipe, if it fits in memory."""
    content, whole = expanded(file), io.BytesIO()
    if content is file and file.seekable():
        return file
    while whole.write(content.read(BLOCK)):
        limits.check_bytes(whole.tell())
    whole.seek(0)
    return whole


def codec(encoding: str | None) -> Any:
    """The encoding that Python knows by this name. The default is UTF-8."""
    try:
        "".encode(name := encoding or "utf-8")
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(f"Unknown encoding {encoding!r}. Try a name such as cp1252.") from error
    return webencodings.Encoding(name, codecs.lookup(name))


def text_blocks(stream: BinaryIO, encoding: str | None = None) -> Iterator[str]:
    """Blocks of whole lines, with their own endings. A byte-order mark overrides `encoding`."""
    blocks, rest = iter(partial(stream.read, BLOCK), b""), ""
    try:
        texts, used = webencodings.iter_decode(blocks, codec(encoding), errors="strict")
        for text in texts:
            if "\0" in text and "\0" in (text := text.rstrip("\0")):  # some programs pad a file
                raise InputError(f"It is not {used.name} text, as it has NULs. ", NAME_THE_ENCODING)
            # A last "\r" may be half of "\r\n".
            if end := max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1:
                yield rest + text[:end]
                rest = ""
            rest += text[end:]
            limits.check(len(rest), limits.MAX_LINE, "It has a line of too many characters")
    except UnicodeDecodeError as error:
        before = error.object[max(error.start - 30, 0) : error.start].decode("ascii", "replace")
        fault = f"It is not {error.encoding} text after {before!r}. "
        raise InputError(fault, NAME_THE_ENCODING) from error
    if rest:
        yield rest
