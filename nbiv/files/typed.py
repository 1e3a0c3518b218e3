"""Read the formats that record each column's type: Parquet, Stata, SPSS and SAS."""

import io
import re
from typing import BinaryIO

import pandas as pd

from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files import limits
from nbiv.files.labels import labelled
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.source import peek

_READSTAT = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_parquet(stream: BinaryIO) -> pd.DataFrame:
    require("pyarrow", "formats")
    limits.check_columns(len(require("pyarrow.parquet", "formats").read_schema(stream)))
    # Nullable integers keep every digit of an ID in a column that has gaps.
    frame = pd.read_parquet(stream, engine="pyarrow", dtype_backend="numpy_nullable")
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def read_statistical(
    stream: BinaryIO, kind: str, encoding: str | None, na: MissingCodes, found: Remarks
) -> pd.DataFrame:
    if _ends_early(stream, kind):
        raise InputError("It is damaged or cut short: its end is missing.")
    reader = getattr(require("pyreadstat", "formats"), _READSTAT[kind])
    frame, meta = reader(stream, encoding=encoding)
    frame = frame.infer_objects()  # Stata's integers arrive as objects if any is missing
    for name, label in meta.column_names_to_labels.items():
        found.label(name, label)
    for name, shown in meta.original_variable_types.items():
        # ReadStat makes dates of only a few of Stata's formats for them.
        if (dated := re.match("%-?t?([dcC])", shown or "")) and frame[name].dtype.kind in "if":
            found.steps[name] = 86_400.0 if dated[1] == "d" else 0.001
    for name, labels in meta.variable_value_labels.items():
        frame[name] = labelled(frame[name], labels, na, found)
    return frame


def _ends_early(stream: BinaryIO, kind: str) -> bool:
    """Cuts that ReadStat lets pass: they lose a transport file's rows or Stata's value labels."""
    tagged = peek(stream).startswith(b"<stata_dta>")
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(size - 80, 0))
    end = stream.read()
    stream.seek(0)
    return b"</stata_dta>" not in end if tagged else kind == "SAS transport" and size % 80 > 0
