"""Accept a data frame, and find its columns by name."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.errors import InputError
from nbiv.files.cells import fold, listing, tidy
from nbiv.files.remarks import Remarks

R_MISSING = -(2**31)  # R's missing integer, which reticulate hands over as it is


def as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return _without_r_missing(frame)
    if type(frame).__module__.startswith("polars") and hasattr(frame, "get_columns"):
        # Polars' own `to_pandas` needs pyarrow, and rounds long integer IDs beside a null.
        return pd.DataFrame({column.name: _from_polars(column) for column in frame.get_columns()})
    raise InputError(
        f"Expected a pandas or Polars DataFrame, not {type(frame).__name__}. "
        "nbiv.read(path) reads one from a file."
    )


def _without_r_missing(frame: pd.DataFrame) -> pd.DataFrame:
    given = frame
    for position in np.flatnonzero([dtype in (np.int32, np.int64) for dtype in frame.dtypes]):
        column = frame.iloc[:, position]
        if (hit := column.to_numpy() == R_MISSING).any():
            frame = frame.copy(deep=False) if frame is given else frame
            frame.isetitem(position, column.astype("Int64").mask(hit))
    return frame


def _from_polars(column: Any) -> Any:
    kind = str(column.dtype.base_type())
    if kind in ("Categorical", "Enum"):
        order = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Categorical(column.to_list(), categories=order)
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list())
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def locate(frame: pd.DataFrame, name: object) -> int:
    """A column's position: by its exact name, or else ignoring letter case and stray spaces."""
    headers = [str(header) for header in frame.columns.tolist()]
    found = [i for i, header in enumerate(headers) if header == str(name)]
    if not found:
        folded = [fold(header) for header in headers]
        found = [i for i, header in enumerate(folded) if header == fold(name)]
    if len(found) > 1:
        raise InputError(
            f"{len(found)} columns answer to {name!r}: {listing(headers[i] for i in found)}. "
            "Give each its own name."
        )
    if found:
        return found[0]
    nearest = get_close_matches(fold(name), folded, n=1)
    if name in frame.index.names and name is not None:
        hint = " It is the frame's index: call reset_index() first."
    elif formula := re.fullmatch(r"i\.(\w+)|(?:C|factor)\((\w+)\)|(\w+)[#*]+(\w+)", str(name)):
        hint = f" To cross two categories, write {formula[3]}:{formula[4]}."
        if not formula[3]:
            column = formula[1] or formula[2]
            hint = f" For fixed effects, list {column!r} in both covariates= and categorical=."
    else:
        hint = f" Did you mean {headers[folded.index(nearest[0])]!r}?" if nearest else ""
    raise InputError(f"Unknown column {name!r}.{hint} The table has {listing(headers, 20)}.")


def reading_notes(frame: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """What `read` recorded about the file and about these columns."""
    found = Remarks.of(frame)
    used = {str(frame.columns[locate(frame, name)]) for name in names}
    return [*found.notes, *(note for name, note in found.column_notes.items() if name in used)]


def select(frame: pd.DataFrame, name: object) -> pd.Series:
    column = frame[frame.columns[locate(frame, name)]].copy(deep=False)
    column.attrs = frame.attrs  # pandas 2 may hand out a column that it cached without them
    if (cause := Remarks.of(frame).unread.get(str(column.name))) and column.isna().all():
        raise InputError(cause)
    return column


def as_shown(column: pd.Series) -> pd.Series:
    """A column of IDs or codes, with any leading zeros that its worksheet showed."""
    width = Remarks.of(column).widths.get(str(column.name))
    if width is None or not is_numeric_dtype(column.dtype):
        return column
    return column.map(lambda number: tidy(number).zfill(width), na_action="ignore")
