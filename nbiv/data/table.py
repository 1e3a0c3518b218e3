"""Accept a data frame, and find its columns by name."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import pandas as pd

from nbiv.data.cells import fold, listing
from nbiv.errors import InputError

# Keys of `frame.attrs` under which `read` records its choices.
FILE_NOTES = "nbiv.notes"
COLUMN_NOTES = "nbiv.column_notes"


def as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame
    if type(frame).__module__.startswith("polars") and hasattr(frame, "get_columns"):
        # Polars' own `to_pandas` needs pyarrow, and rounds long integer IDs beside a null.
        return pd.DataFrame({column.name: _from_polars(column) for column in frame.get_columns()})
    raise InputError(
        f"Expected a pandas or Polars DataFrame, not {type(frame).__name__}. "
        "nbiv.read(path) reads one from a file."
    )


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
    else:
        hint = f" Did you mean {headers[folded.index(nearest[0])]!r}?" if nearest else ""
    raise InputError(f"Unknown column {name!r}.{hint} The table has {listing(headers, 20)}.")


def reading_notes(frame: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """What `read` recorded about the file and about these columns."""
    used = {fold(name) for name in names}
    by_column = frame.attrs.get(COLUMN_NOTES, {})
    relevant = [note for name, note in by_column.items() if fold(name) in used]
    return [*frame.attrs.get(FILE_NOTES, []), *relevant]


def select(frame: pd.DataFrame, name: object) -> pd.Series:
    return frame[frame.columns[locate(frame, name)]]
