"""Join a second table, such as a table of scores, to a cohort by ID."""

from typing import Any, NamedTuple

import pandas as pd
from pandas.api.types import is_float_dtype

from nbiv.data.columns import identifiers
from nbiv.errors import InputError
from nbiv.files.cells import fold, listing
from nbiv.files.remarks import Remarks
from nbiv.files.table import as_pandas, locate, select


class Joined(NamedTuple):
    frame: pd.DataFrame  # every row of the cohort, in its order, with the new columns
    unmatched: int  # rows of the cohort that found no partner: their new cells are missing
    unused: int  # rows of the other table that found none


def join_by_id(frame: Any, other: Any, on: str, other_on: str | None = None) -> Joined:
    """Add the columns of `other` to `frame`, matching IDs as text: `007` is not `7`.

    Every row of `frame` is kept, in order. It returns the joined table, the number of those rows
    that found no partner, and the number of unused rows of `other`. The join is refused if an ID is
    repeated, if none matches, if two differ only by leading zeros, or if the tables share another
    column's name.
    """
    frame, other = as_pandas(frame), as_pandas(other)
    other_on = on if other_on is None else other_on
    ours = _unique_ids(frame, on, "the cohort")
    theirs = _unique_ids(other, other_on, "the joined table")
    added = other.drop(columns=other.columns[locate(other, other_on)])
    taken = {fold(name) for name in frame.columns}
    if shared := [name for name in added.columns if fold(name) in taken]:
        raise InputError(f"Both tables have {listing(shared)}. Rename or remove it in one of them.")

    theirs = theirs.dropna()
    matched = int(ours.isin(theirs).sum())
    if not matched:
        raise InputError(
            f"No ID in {on!r} ({listing(ours.dropna(), 3)}) is among those in the joined table's "
            f"{other_on!r} ({listing(theirs, 3)})."
        )
    _refuse_lost_zeros(ours[~ours.isin(theirs)].dropna(), theirs[~theirs.isin(ours)], on)
    added = added.take(theirs.index).set_axis(pd.Index(theirs, dtype=object))
    added = added.reindex(pd.Index(ours, dtype=object)).reset_index(drop=True)
    joined = pd.concat([frame.reset_index(drop=True), added], axis=1).set_axis(frame.index)
    joined.attrs, found = frame.attrs, Remarks.of(frame)
    found.add_columns(Remarks.of(other))
    return Joined(found.attach(joined), len(frame) - matched, len(other) - matched)


def _unique_ids(frame: pd.DataFrame, name: str, table: str) -> pd.Series:
    column = select(frame, name)
    if is_float_dtype(column.dtype) and (column.abs() >= 2**53).any():
        raise InputError(f"As decimals, the IDs in {name!r} of {table} lost their last digits.")
    ids = identifiers(column)
    if len(repeated := ids[ids.duplicated() & ids.notna()].unique()):
        raise InputError(f"Column {name!r} of {table} repeats IDs: {listing(repeated)}.")
    return ids


def _refuse_lost_zeros(ours: pd.Series, theirs: pd.Series, name: str) -> None:
    """A spreadsheet strips zeros from some IDs only, which would pass as a partial match."""
    stripped = {text.lstrip("0"): text for text in theirs}
    for text in ours:
        if (twin := stripped.get(text.lstrip("0"))) is not None:
            raise InputError(
                f"The ID {text!r} in {name!r} is {twin!r} in the joined table. One of the tables "
                "has lost its leading zeros: store the IDs as text in both."
            )
