"""Read a worksheet of an Excel workbook."""

import io
import re
import zipfile
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, BinaryIO

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.errors import InputError, unknown
from nbiv.extras import require
from nbiv.files import limits
from nbiv.files.cells import fold, listing, names_a_code, tidy
from nbiv.files.exports import without_unanswered
from nbiv.files.formulas import EMPTY_RESULT, check_formulas
from nbiv.files.layout import HEAD, Row, assemble, find_head
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.values import typed_columns

Sheets = dict[str, Iterable[Row]]

_CHANCE_DISTINCT = 50  # more whole numbers than this, with no two alike, are IDs


class _Padded(str):
    """A whole number as a format such as 000 shows it."""


def read_excel(
    stream: BinaryIO,
    kind: str,
    sheet: str | None,
    decimal: str | None,
    na: MissingCodes,
    found: Remarks,
) -> pd.DataFrame:
    sheets = _xlsx_sheets(stream) if kind == "xlsx" else _xls_sheets(stream)
    name, rows = _choose(sheets, sheet)
    if len(sheets) > 1:
        found.notes.append(f"The table was read from the sheet {name!r}.")
    head = find_head(rows[:HEAD], found.notes)
    table = [rows[head.header], *rows[head.first :]]
    columns = list(zip_longest(*(row for _, row in table), fillvalue=""))
    header = [tidy(column[0]) for column in columns]
    if kind == "xlsx":
        check_formulas(stream, name, table, found)
    if len(table) == 1:
        raise InputError(next(iter(found.unread.values()), "It has column names but no rows."))
    bodies = [_unpadded(n, column[1:], found) for n, column in zip(header, columns, strict=True)]
    # Only text cells need a decimal mark; numbers and dates are stored as such.
    texts = ([cell if isinstance(cell, str) else "" for cell in body] for body in bodies)
    typed = typed_columns(zip(header, texts, strict=True), decimal, ".", head.source, na, found)
    frame = assemble(header, list(map(_merge, typed, bodies)))
    return without_unanswered(frame, head.source, found)


def _unpadded(name: str, cells: Row, found: Remarks) -> Row:
    """Zeros that only the format shows belong to an ID or a code, but not to an age."""
    padded = [cell for cell in cells if isinstance(cell, _Padded)]
    if not padded:
        return cells
    if names_a_code(name) or len(set(padded)) == len(cells) > _CHANCE_DISTINCT:
        return [str(cell) if isinstance(cell, _Padded) else cell for cell in cells]
    if shown := next((cell for cell in padded if cell.startswith("0")), None):
        found.widths[name] = len(shown)
        found.note(name, f"{name!r} is stored as numbers, which the sheet shows like {shown}.")
    return [int(cell) if isinstance(cell, _Padded) else cell for cell in cells]


def _xlsx_sheets(stream: BinaryIO) -> Sheets:
    with zipfile.ZipFile(stream) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("It is a zip archive but not an .xlsx workbook. Unzip or export it.")
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
    book = require("openpyxl", "formats").load_workbook(stream, read_only=True, data_only=True)
    return {sheet.title: _xlsx_rows(sheet) for sheet in book.worksheets}


def _xlsx_rows(sheet: Any) -> Iterable[Row]:
    sheet.reset_dimensions()  # some programs record a size that would cut the table short
    for row in sheet.iter_rows():
        # One empty cell with a format, far to the right, would widen every row.
        width = len(row)
        while width and row[width - 1].value is None and row[width - 1].data_type != "str":
            width -= 1
        yield [_xlsx_value(cell) for cell in row[:width]]


def _xlsx_value(cell: Any) -> object:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return _Padded(str(cell.value).zfill(len(cell.number_format)))
    if cell.value is None:
        return EMPTY_RESULT if cell.data_type == "str" else ""
    return cell.value


def _xls_sheets(stream: BinaryIO) -> Sheets:
    xlrd = require("xlrd", "formats")
    book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
    # The format stores each of these as a number.
    meanings = {
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_DATE: lambda days: xlrd.xldate_as_datetime(days, book.datemode),
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def value(cell: Any) -> object:
        return meanings[cell.ctype](cell.value) if cell.ctype in meanings else cell.value

    return {sheet.name: (list(map(value, row)) for row in sheet) for sheet in book.sheets()}


def _filled(rows: Iterable[Row]) -> list[tuple[int, Row]]:
    return [(i, row) for i, row in enumerate(rows, 1) if any(map(tidy, row))]


def _choose(sheets: Sheets, wanted: str | None) -> tuple[str, list[tuple[int, Row]]]:
    """The sheet asked for, or else the only one that holds a table."""
    if wanted is not None:
        matches = {name: rows for name, rows in sheets.items() if fold(name) == fold(wanted)}
        if not matches:
            raise unknown("sheet", wanted, sheets)
        sheets = matches
    filled = {name: rows for name, sheet in sheets.items() if (rows := _filled(sheet))}
    if not filled:
        raise InputError("It is empty." if wanted is None else f"The sheet {wanted!r} is empty.")
    tables = [name for name, rows in filled.items() if _is_table(rows)] or list(filled)
    if len(tables) > 1:
        raise InputError(f"It has tables on the sheets {listing(tables)}. Choose one with sheet=.")
    return tables[0], filled[tables[0]]


def _is_table(rows: list[tuple[int, Row]]) -> bool:
    """Remarks fill one column, or a row or two."""
    return sum(sum(tidy(cell) != "" for cell in row) > 1 for _, row in rows[:HEAD]) > 2


def _merge(typed: pd.Series, cells: Row) -> pd.Series:
    """Put the cells that were not text back among those that were."""
    if all(isinstance(cell, str) for cell in cells):
        return typed
    pairs = zip(typed.tolist(), cells, strict=True)
    merged = [text if isinstance(cell, str) else cell for text, cell in pairs]
    return pd.Series(merged, dtype=None if is_numeric_dtype(typed.dtype) else object)
