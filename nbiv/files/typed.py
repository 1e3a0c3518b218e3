"""Read the formats that record each column's type: Parquet, Stata, SPSS and SAS."""

import io
import re
from collections.abc import Callable
from datetime import time
from typing import Any, BinaryIO

import pandas as pd
import pyarrow.parquet

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files import limits
from nbiv.files.labels import labelled
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.source import NAME_THE_ENCODING, contains, peek

_READSTAT = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
# In seconds. Stata counts milliseconds, days, and 52 weeks, 12 months and so on to the year.
_STEPS = {"c": 0.001, "C": 0.001, "d": 86_400.0}
_STEPS |= {
    key: 365.25 * 86_400 / parts for key, parts in zip("wmqhy", (52, 12, 4, 2, 1), strict=True)
}


def read_parquet(stream: BinaryIO) -> pd.DataFrame:
    about = pyarrow.parquet.read_metadata(stream)
    limits.check_columns(about.num_columns)
    packed = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    limits.check_bytes(max(packed, 4 * about.num_rows * about.num_columns))
    # Nullable integers keep every digit of an ID beside a gap. Nanoseconds end in the year 2262.
    frame = pd.read_parquet(
        stream, engine="pyarrow", dtype_backend="numpy_nullable", coerce_int96_timestamp_unit="us"
    )
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def read_statistical(
    stream: BinaryIO, kind: str, encoding: str | None, na: MissingCodes, found: Remarks
) -> pd.DataFrame:
    _check_whole(stream, kind)
    pyreadstat = require("pyreadstat", "formats")
    # A transport file names no encoding. Its bytes are decoded later, a column at a time.
    raw = kind == "SAS transport" and encoding is None
    options = {} if kind == "SPSS portable" else {"encoding": "latin1" if raw else encoding}

    def load(**more: Any) -> Any:
        stream.seek(0)
        try:
            return getattr(pyreadstat, _READSTAT[kind])(stream, **options, **more)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise InputError(f"Its text cannot be decoded. {NAME_THE_ENCODING}") from error
            raise

    frame, meta = load()
    frame = frame.infer_objects()  # Stata's integers arrive as objects if any is missing
    if kind != "Stata":
        _as_durations(frame, load)
    for name, label in meta.column_names_to_labels.items():
        found.label(name, _utf8(label) if raw and label else label)
        if raw and meta.readstat_variable_types[name] == "string":
            frame[name] = frame[name].map(_utf8, na_action="ignore")
            if frame[name].isna().any():
                found.unread[name] = f"Column {name!r} is not UTF-8 text. {NAME_THE_ENCODING}"
    for name, shown in meta.original_variable_types.items():
        # ReadStat makes dates of only a few of Stata's formats for them.
        dated = re.match("%-?(?:t([cCdwmqhy])|(d))", shown or "")
        if dated and frame[name].dtype.kind in "if":
            found.steps[name] = _STEPS[dated[1] or dated[2]]
    for name, labels in meta.variable_value_labels.items():
        frame[name] = labelled(frame[name], labels, na, found)
    return frame


def _utf8(text: str) -> str | None:
    try:
        return text.encode("latin1").decode()
    except UnicodeError:
        return None


def _as_durations(frame: pd.DataFrame, load: Callable[..., Any]) -> None:
    """SPSS's and SAS's times are lengths in seconds, of which ReadStat's clock drops whole days."""
    objects = frame.select_dtypes(object, exclude="string")
    if names := [name for name in objects if any(isinstance(c, time) for c in objects[name])]:
        lengths, _ = load(usecols=names, disable_datetime_conversion=True)
        for name in names:
            frame[name] = pd.to_timedelta(lengths[name], unit="s")


def _check_whole(stream: BinaryIO, kind: str) -> None:
    """ReadStat takes a second table for rows of the first, and lets some cut files pass."""
    tagged, transport = peek(stream).startswith(b"<stata_dta>"), kind == "SAS transport"
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(size - 80, 0))
    if b"</stata_dta>" not in stream.read() if tagged else transport and size % 80:
        raise InputError("It is damaged or cut short: its end is missing.")
    stream.seek(4 * 80)  # past the first table's own header
    if transport and contains(stream, rb"HEADER RECORD\*{7}MEMB"):
        raise InputError("It holds several tables. In SAS, save the one to analyse on its own.")
