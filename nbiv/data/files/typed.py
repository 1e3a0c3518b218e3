"""Read the formats that record each column's type: Parquet, Stata, SPSS, SAS and R's."""

import io
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from nbiv.data import limits
from nbiv.data.cells import ROW_NAME, listing, tidy
from nbiv.data.coding import says_which_is_treated
from nbiv.data.files.source import peek, require
from nbiv.errors import InputError

_READSTAT = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_parquet(stream: BinaryIO) -> pd.DataFrame:
    require("pyarrow")
    limits.check_columns(len(require("pyarrow.parquet").read_schema(stream)))
    # Nullable integers keep every digit of an ID in a column that has gaps.
    frame = pd.read_parquet(stream, engine="pyarrow", dtype_backend="numpy_nullable")
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def read_statistical(
    stream: BinaryIO, kind: str, encoding: str | None, notes: dict[str, str]
) -> pd.DataFrame:
    if _ends_early(stream, kind):
        raise InputError("It is damaged or cut short: its end is missing.")
    frame, meta = getattr(require("pyreadstat"), _READSTAT[kind])(stream, encoding=encoding)
    frame = frame.infer_objects()  # Stata's integers arrive as objects if any is missing
    for name, labels in meta.variable_value_labels.items():
        frame[name] = _labelled(frame[name], labels, notes)
    return frame


def read_r(
    stream: BinaryIO, kind: str, encoding: str | None, notes: dict[str, str]
) -> pd.DataFrame:
    rdata = require("rdata")
    labelled: list[tuple[Any, dict[object, str]]] = []

    def keep_labels(values: Any, attributes: Mapping[str, Any]) -> Any:
        if "labels" in attributes:
            codes = attributes["labels"]
            names = next(iter(codes.coords.values()))
            labelled.append((values, dict(zip(codes.data.tolist(), names.data, strict=True))))
        return values

    def data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        if len(columns) < len(attributes["names"]):
            raise InputError("Two of its columns have the same name.")
        frame = rdata.conversion.dataframe_constructor(columns, attributes).rename(columns=str)
        for name, values in columns.items():
            for labels in (labels for marked, labels in labelled if marked is values):
                frame[name] = _labelled(frame[name], labels, notes)
        return frame

    # Without these, dates would pass for numbers and 64-bit integers for tiny fractions.
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": data_frame,
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s"),
        "integer64": _integer64,
        "haven_labelled": keep_labels,
    }
    parsed = rdata.parser.parse_data(stream.read(), extension=".rds" if kind == "RDS" else ".rda")
    frame = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
    if kind == "RData":
        frame = _only_table(frame)
    if not isinstance(frame, pd.DataFrame):
        raise InputError("It holds an R object that is not a data frame.")
    if frame.index.inferred_type == "string":
        return frame.reset_index(names=ROW_NAME, allow_duplicates=True)
    return frame.reset_index(drop=True)


def _only_table(workspace: Mapping[str, Any]) -> pd.DataFrame:
    tables = [name for name, value in workspace.items() if isinstance(value, pd.DataFrame)]
    if not tables:
        raise InputError("It is an R workspace with no data frame.")
    if len(tables) > 1:
        raise InputError(
            f"It is an R workspace with {len(tables)} data frames: {listing(map(str, tables))}. "
            "Save the one that you want with saveRDS()."
        )
    return workspace[tables[0]]


def _ends_early(stream: BinaryIO, kind: str) -> bool:
    """Cuts that ReadStat lets pass: they lose a transport file's rows or Stata's value labels."""
    tagged = peek(stream).startswith(b"<stata_dta>")
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(size - 80, 0))
    end = stream.read()
    stream.seek(0)
    return b"</stata_dta>" not in end if tagged else kind == "SAS transport" and size % 80 > 0


def _floats(values: Any) -> Any:
    return np.ma.filled(values.astype(np.float64), np.nan)


def _integer64(values: Any, _: object) -> Any:
    integers = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _labelled(column: pd.Series, labels: Mapping[Any, str], notes: dict[str, str]) -> pd.Series:
    """A column whose every code has a label is a category. Other columns keep their numbers."""
    codes = sorted(column.dropna().unique().tolist())
    used = {code: tidy(labels[code]) for code in codes if code in labels}
    names = list(used.values())
    indicator = codes == [0, 1] and not says_which_is_treated(names)
    if used and len(set(names)) == len(codes) and not indicator:
        return column.map(used).astype(pd.CategoricalDtype(names))
    if used:
        pairs = listing(f"{tidy(code)} = {label}" for code, label in used.items())
        notes[str(column.name)] = f"{column.name!r} is used by its codes, which include {pairs}."
    return column
