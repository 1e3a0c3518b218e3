"""Accept a data frame, find its columns by name, and keep some of them."""

import re
from difflib import get_close_matches
from typing import Any

import narwhals
import numpy as np
import pandas as pd
import pyarrow as pa

from nbiv.advice import Option, Words
from nbiv.errors import InputError
from nbiv.files import limits
from nbiv.files.cells import fold, listing, names_a_clue
from nbiv.files.remarks import Remarks

R_MISSING = -(2**31)  # R's missing integer, which reticulate hands over as it is
SMALL = 20 * 10**6  # bytes. Such a table is cheap to read whole, and every check then sees it all
Only = list[str] | None  # the names of the columns to read, with * for any text
_TRIMMED = "nbiv.trimmed"


def as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return _without_r_missing(frame)
    table = narwhals.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(table, narwhals.DataFrame):
        raise InputError(f"Expected a table, as nbiv.read gives, not {type(frame).__name__}.")
    columns, found = {}, Remarks()
    for name in table.columns:
        try:
            columns[name] = _from_arrow(table[name])
        except pa.ArrowException:
            found.unread[name] = f"Column {name!r} has the type {table[name].dtype}. Cast it."
            columns[name] = np.full(len(table), np.nan)
    return found.attach(pd.DataFrame(columns))


def _from_arrow(column: Any) -> Any:
    if column.dtype in (narwhals.Categorical, narwhals.Enum):
        return pd.Categorical(column.to_list(), getattr(column.dtype, "categories", None))
    # As floats, long IDs beside a gap would lose digits.
    exact = column.dtype.is_integer() and column.null_count()
    return column.to_arrow().to_pandas(types_mapper=pd.ArrowDtype if exact else None)


def _without_r_missing(frame: pd.DataFrame) -> pd.DataFrame:
    for position in np.flatnonzero([dtype in (np.int32, np.int64) for dtype in frame.dtypes]):
        column = frame.iloc[:, position]
        if (hit := column.to_numpy() == R_MISSING).any():
            frame = frame.copy(deep=False)
            frame.isetitem(position, column.astype("Int64").mask(hit))
    return frame


def locate(frame: pd.DataFrame, name: object) -> int:
    """A column's position: by its exact name, or else ignoring letter case and stray spaces."""
    headers = [str(header) for header in frame.columns.tolist()]
    found = [i for i, header in enumerate(headers) if header == str(name)]
    found = found or [i for i, header in enumerate(headers) if fold(header) == fold(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns answer to {name!r}. Give each its own name.")
    if not found:
        whole = Remarks.of(frame).header
        headers = whole + [header for header in headers if header not in whole]
        if fold(name) in (folded := {fold(header): header for header in headers}):
            raise InputError(f"Column {name!r} is in the file, but was left out of the table.")
        nearest = get_close_matches(fold(name), folded, n=1)
        hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
        if re.fullmatch(r"i\.\w+|(C|factor)\(\w+\)|\w+[#*]+\w+", str(name)):
            hint = Words(" Use plain names, or a:b to cross two, with ", Option("categorical"), ".")
        hint += f" The table has {listing(headers, 20)}."
        if _TRIMMED in frame.attrs:
            hint += " A pickle keeps only the columns that have a role."
            hint += " For others, make the study anew."
        raise InputError(f"Unknown column {name!r}.", hint)
    return found[0]


def needed(header: list[str], size: int, only: Only, found: Remarks) -> list[int]:
    """The positions to read, in a table of `size` bytes. The first may hold IDs by any name."""
    kept = list(range(len(header)))
    if only is not None and size > SMALL:
        named = re.compile("|".join(re.escape(fold(each)).replace(r"\*", ".*") for each in only))
        asked = {name for name in header if named.fullmatch(fold(name)) or names_a_clue(name)}
        kept = [j for j, name in enumerate(header) if j == 0 or not name or name in asked]
    if len(kept) < len(header):
        found.header, size = list(filter(None, header)), size * len(kept) // len(header)
    limits.check_bytes(size)
    return kept


def select(frame: pd.DataFrame, name: object) -> pd.Series:
    column = frame[frame.columns[locate(frame, name)]].copy(deep=False)
    column.attrs = frame.attrs  # pandas 2 may hand out a column that it cached without them
    if (cause := Remarks.of(frame).unread.get(str(column.name))) and column.isna().all():
        raise InputError(cause)
    return column


def trimmed(frame: pd.DataFrame, positions: list[int], attrs: list[str]) -> pd.DataFrame:
    """Some columns, for a pickle, with no trace of the table's other columns and rows.

    So it has no index, no labels of values that no row has, and only the `attrs` named.
    """
    kept = pd.DataFrame({frame.columns[j]: _bare(frame.iloc[:, j]) for j in positions})
    kept.attrs = {key: frame.attrs[key] for key in attrs if key in frame.attrs} | {_TRIMMED: True}
    found, remarks = Remarks.of(frame), Remarks()
    for name, column in kept.items():
        header = str(name)
        remarks.label(header, found.labels.get(header))
        if codes := found.codes.get(header):
            held = set(map(fold, column.unique()))
            remarks.codes[header] = {k: v for k, v in codes.items() if {fold(k), fold(v)} & held}
    return remarks.attach(kept)


def _bare(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if str(column.dtype).startswith("dictionary"):  # Arrow's categorical
        return column.astype(object).astype("category")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column
