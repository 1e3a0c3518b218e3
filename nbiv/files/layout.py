"""Find the table among the titles and totals of a text file or a worksheet."""

import re
from collections.abc import Sequence

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.errors import InputError
from nbiv.files.cells import ROW_NAME, fold, is_missing, listing, looks_numeric, tidy

HEAD = 200  # rows searched for the header

Row = Sequence[object]

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|totale|mean|average|合计|总计):?")


def find_head(rows: Sequence[tuple[int, Row]], notes: list[str]) -> tuple[int, int]:
    """Where among numbered rows the header is, and the last row that is not yet data."""
    if not rows:
        raise InputError("It is empty.")
    cells = [[tidy(cell) for cell in row] for _, row in rows]
    lines = [line for line, _ in rows]
    if described := _described_below(cells):
        top, last = described
        notes.append("The rows below the header that describe the columns were skipped.")
    else:
        top = last = _described_above(cells) or _most_names(cells, lines)
    if lines[top] > 1:
        notes.append(f"The column names were taken from line {lines[top]} of the file.")
    return top, last


def _described_below(rows: list[list[str]]) -> tuple[int, int] | None:
    """Qualtrics and TCGA put up to two more rows of words below the names."""
    for i, row in enumerate(rows[1:10], 1):
        if any(re.match(r"\{.ImportId|CDE_ID:", cell) for cell in row):
            return max(i - 2, 0), i
    # Qualtrics' workbooks and older files have the questions alone.
    below = dict(zip(*rows[:2], strict=False)) if len(rows) > 1 else {}
    start = below.get("StartDate", "")
    translated = "ResponseId" in below and not is_missing(start) and not re.search(r"\d", start)
    asked = start == "Start Date" or translated or below.get("V1") == "ResponseID"
    return (0, 1) if asked else None


def _described_above(rows: list[list[str]]) -> int:
    """The position of a header below rows that start with `#`, as in cBioPortal. Otherwise 0.

    One such row alone is itself the header, as PLINK's `#FID` is.
    """
    types = next((i for i, row in enumerate(rows) if row[0] in ("#STRING", "#NUMBER")), 0)
    count = next((i for i in range(types, len(rows)) if not rows[i][0].startswith("#")), 0)
    names = [cell for cell in rows[count] if cell] if count else []
    if len(_words(names)) < len(names):
        return 0
    as_wide = sum(sum(map(bool, row)) >= len(names) > 1 for row in rows[:count])
    return count if as_wide > 1 else 0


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


def assemble(header: list[str], columns: dict[int, pd.Series]) -> pd.DataFrame:
    """Name columns by position. Empty rows are left out, as are empty columns without a name."""
    names: list[str] = []
    kept: list[pd.Series] = []
    for i, column in columns.items():
        if (name := header[i]) or column.notna().any():
            names.append(name or (f"column_{i + 1}" if kept else ROW_NAME))
            kept.append(column)
    frame = pd.concat(kept, axis=1, ignore_index=True).set_axis(names, axis=1)
    whole = len(columns) == len(header)  # or a row may have values in the columns not read
    if whole and all(column.hasnans for column in kept):
        frame = frame.dropna(how="all", ignore_index=True)
    if frame.empty:
        raise InputError("It has column names but no rows.")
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
