"""Write files whole or not at all."""

import os
import secrets
import shutil
import stat
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.errors import InputError
from nbiv.files.cells import to_number


def refuse_protected(path: str | os.PathLike[str]) -> None:
    """The system would not: it lets root write anything, and anyone rename over a file."""
    target = Path(path).expanduser()
    if not os.path.exists(target):
        return
    if not (target.stat().st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: it is write-protected.")


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write UTF-8 text or bytes. After a failure, an earlier file at `path` is as it was."""
    refuse_protected(path)
    data = content.encode() if isinstance(content, str) else content
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # a pipe or a device must not be replaced by a file
        else:
            _replace(target.resolve(), data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table without its index. Text that a spreadsheet would run gets a leading `'`."""
    safe = frame.copy(deep=False)
    for i, dtype in enumerate(frame.dtypes):
        if not is_numeric_dtype(dtype):
            cells = [_as_text(cell) for cell in frame.iloc[:, i]]
            safe.isetitem(i, pd.Series(cells, index=frame.index, dtype=object))
    header = [_as_text(str(name)) for name in frame.columns]
    # With this line ending, cells that hold either of its characters are quoted.
    write_whole(path, safe.to_csv(index=False, header=header, lineterminator="\r\n"))


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".nbiv-{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _as_text(cell: object) -> object:
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula and to_number(str(cell).strip()) is None else cell
