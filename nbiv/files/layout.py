"""Find the table among the titles and totals of a text file or a worksheet."""

import re
from collections.abc import Sequence

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.errors import InputError
from nbiv.files.cells import ROW_NAME, fold, is_missing, listing, looks_numeric, tidy
from nbiv.files.exports import Head, exported_head, source_of

HEAD = 200  # rows searched for the header

Row = Sequence[object]

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|totale|mean|average|合计|总计):?")


def find_head(rows: Sequence[tuple[int, Row]], notes: list[str]) -> Head:
    """Where among numbered rows the header is, and where the data start."""
    cells = [[tidy(cell) for cell in row] for _, row in rows]
    lines = [line for line, _ in rows]
    head = exported_head(cells)
    if head is None:
        header = _most_names(cells, lines)
        head = Head(header, header + 1, source_of(cells[header]))
    elif head.source == "cBioPortal":
        hashed = sum(row[0].startswith("#") for row in cells[: head.header])
        notes.append(f"The {hashed} lines that start with # were skipped.")
    else:
        notes.append(f"The rows in which {head.source} describes its columns were skipped.")
    if lines[head.header] > 1:
        notes.append(f"The column names were taken from line {lines[head.header]} of the file.")
    return head


def _most_names(cells: list[list[str]], lines: list[int]) -> int:
    """The position of the first row that holds the most names.

    A title has fewer cells than the header, and a row of data or of units has fewer words.
    """
    numbers = [sum(map(looks_numeric, row)) for row in cells]
    # The blank above a column of row names counts as a name.
    names = [len(_words(row)) + (row[0] == "") if _words(row) else 0 for row in cells]
    if not any(names):
        raise InputError("It has no header. Its first row must name the columns.")
    # REDCap's labels repeat ("Complete?" ends every form), and its answers are mostly words.
    header = 0 if "Complete?" in cells[0] else names.index(max(names))
    for i in range(header):
        if numbers[i] > 1 and 2 * sum(map(bool, cells[i])) > max(names):
            raise InputError(
                f"Line {lines[i]} looks like data, but no row above it names the columns: "
                f"{listing(cells[i])}. Put the names in the first row."
            )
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


def _words(row: list[str]) -> set[str]:
    return {cell for cell in row if not is_missing(cell) and not looks_numeric(cell)}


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
