"""Read the formats that record each column's type: Parquet, Stata, SPSS and SAS."""

import io
import re
from datetime import time
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow.parquet

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files import limits
from nbiv.files.labels import labelled
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.source import NAME_THE_ENCODING
from nbiv.files.table import Only, needed

_READSTAT = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_parquet(stream: BinaryIO, only: Only, found: Remarks) -> pd.DataFrame:
    about = pyarrow.parquet.read_metadata(stream)
    limits.check_columns(about.num_columns)
    packed = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    size = max(packed, 4 * about.num_rows * about.num_columns)
    header = about.schema.to_arrow_schema().names
    kept = [header[j] for j in needed(header, size, only, found)]
    names = None if kept == header else kept
    # Nullable integers keep every digit of an ID beside a gap. Nanoseconds end in the year 2262.
    frame = pd.read_parquet(
        stream, "pyarrow", names, dtype_backend="numpy_nullable", coerce_int96_timestamp_unit="us"
    )
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def read_statistical(
    stream: BinaryIO, kind: str, encoding: str | None, na: MissingCodes, found: Remarks, only: Only
) -> pd.DataFrame:
    _check_whole(stream.read(), kind)
    pyreadstat = require("pyreadstat", "formats")
    # A transport file names no encoding. Its bytes are decoded later, so that none stops the rest.
    raw = kind == "SAS transport" and encoding is None
    options = {} if kind == "SPSS portable" else {"encoding": "latin1" if raw else encoding}

    def load(**more: Any) -> Any:
        stream.seek(0)
        try:
            return getattr(pyreadstat, _READSTAT[kind])(stream, **options, **more)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise InputError("Its text cannot be decoded. ", NAME_THE_ENCODING) from error
            raise

    size, header = stream.seek(0, io.SEEK_END), load(metadataonly=True)[1].column_names
    frame, meta = load(usecols=[header[j] for j in needed(header, size, only, found)])
    frame = frame.infer_objects()  # Stata's integers arrive as objects if any is missing
    for name, label in meta.column_names_to_labels.items():
        column, shown = frame[name], meta.original_variable_types.get(name) or ""
        found.label(name, _utf8(label) if raw and label else label)
        if raw and meta.readstat_variable_types[name] == "string":
            frame[name] = column.map(_utf8, na_action="ignore")
        elif kind != "Stata" and column.dtype == object and time in map(type, column):
            # SPSS's and SAS's times are lengths, of which ReadStat's clock drops whole days.
            lengths, _ = load(usecols=[name], disable_datetime_conversion=True)
            frame[name] = pd.to_timedelta(lengths[name], unit="s")
        elif (dated := re.match("%-?(d|t[dcC])", shown)) and column.dtype.kind in "if":
            # ReadStat makes dates of only a few of Stata's formats for them.
            step = 86_400_000.0 if "d" in dated[1] else 1.0
            frame[name] = (step * column).to_numpy().astype("m8[ms]") + np.datetime64("1960")
        elif re.match("%-?tw", shown):  # or they would pass for a spreadsheet's days
            found.units[name] = "weeks"
    for name, labels in meta.variable_value_labels.items():
        frame[name] = labelled(frame[name], labels, na, found)
    return frame


def _utf8(text: str) -> str:
    return text.encode("latin1").decode(errors="backslashreplace")


def _check_whole(data: bytes, kind: str) -> None:
    """ReadStat takes a second table for rows of the first, and lets some cut files pass."""
    tagged, transport = data.startswith(b"<stata_dta>"), kind == "SAS transport"
    if (tagged and b"</stata_dta>" not in data[-80:]) or (transport and len(data) % 80):
        raise InputError("It is damaged or cut short: its end is missing.")
    if transport and data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("It holds several tables. In SAS, save the one to analyse on its own.")
