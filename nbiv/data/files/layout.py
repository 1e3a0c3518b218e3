"""Find the table among the titles and totals of a text file or a worksheet."""

import re
from collections.abc import Sequence

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.data.cells import ROW_NAME, fold, is_missing, listing, tidy
from nbiv.errors import InputError

HEAD = 200  # rows searched for the header

Row = Sequence[object]

_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|totale|mean|average|合计|总计):?")


def find_header(rows: Sequence[tuple[int, Row]], notes: list[str]) -> int:
    """The position among numbered rows of the first that holds the most names.

    A title has fewer cells than the header, and a row of data or of units has fewer words.
    """
    cells = [[tidy(cell) for cell in row] for _, row in rows]
    numbers = [sum(map(bool, map(_NUMERIC.fullmatch, row))) for row in cells]
    # The blank above a column of row names counts as a name.
    names = [len(_words(row)) + (row[0] == "") if _words(row) else 0 for row in cells]
    if not any(names):
        raise InputError("It has no header. Its first row must name the columns.")
    if described := _descriptions(cells, names):
        notes.append(
            f"The {described} lines that start with # describe the columns and were skipped. "
            f"The column names were taken from line {rows[described][0]} of the file."
        )
        return described
    header = names.index(max(names))
    for i in range(header):
        if numbers[i] > 1 and 2 * sum(map(bool, cells[i])) > max(names):
            raise InputError(
                f"Line {rows[i][0]} looks like data, but no row above it names the columns: "
                f"{listing(cells[i])}. Put the names in the first row."
            )
    if rows[header][0] > 1:
        notes.append(f"The column names were taken from line {rows[header][0]} of the file.")
    return header


def assemble(header: Row, columns: Sequence[pd.Series]) -> pd.DataFrame:
    """Name the columns. Those with neither a name nor a value are left out."""
    names: list[str] = []
    kept: list[pd.Series] = []
    for i, (name, column) in enumerate(zip(map(tidy, header), columns, strict=True)):
        if name or column.notna().any():
            names.append(name or (f"column_{i + 1}" if kept else ROW_NAME))
            kept.append(column)
    frame = pd.concat(kept, axis=1, ignore_index=True).set_axis(names, axis=1)
    _refuse_totals(frame)
    return frame


def _descriptions(cells: list[list[str]], names: list[int]) -> int:
    """How many rows above the header describe its columns after a `#`, as in cBioPortal's files.

    One such row alone is itself the header, as PLINK's `#FID` is.
    """
    count = next((i for i, row in enumerate(cells) if not row[0].startswith("#")), 0)
    filled = [sum(map(bool, row)) for row in cells[: count + 1]]
    full = sum(cells_filled >= filled[count] > 1 for cells_filled in filled[:count])
    return count if full > 1 and names[count] >= filled[count] else 0


def _words(row: list[str]) -> set[str]:
    return {cell for cell in row if not is_missing(cell) and not _NUMERIC.fullmatch(cell)}


def _refuse_totals(frame: pd.DataFrame) -> None:
    """A row of sums or means would pass for one more person."""
    for _, column in frame.items():
        if is_numeric_dtype(column.dtype):
            continue
        for row, cell in column.tail(3).dropna().items():
            # In a column of labels, "total" can be an answer; then other rows have it too.
            if _SUMMARY.fullmatch(fold(cell)) and (column == cell).sum() == 1:
                raise InputError(
                    f"Row {row + 1:,} of the table, marked {cell!r}, looks like a summary of the "
                    "other rows. Delete it."
                )
