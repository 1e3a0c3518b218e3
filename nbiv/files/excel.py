"""Read a worksheet of an Excel workbook."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype

from nbiv.advice import Option
from nbiv.errors import InputError, unknown
from nbiv.extras import require
from nbiv.files import limits
from nbiv.files.cells import fold, listing, tidy
from nbiv.files.layout import HEAD, assemble, find_head
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.values import typed_columns

Cells = dict[int, Any]  # a row's values by position, so that one far cell widens no other row
Rows = dict[int, Cells]  # by the row's number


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
    lines, used = list(rows), sorted(set().union(*rows.values()))
    head = [(line, [rows[line].get(j, "") for j in used]) for line in lines[:HEAD]]
    top, last = find_head(head, found.notes)
    header = [tidy(cell) for cell in head[top][1]]
    if kind == "xlsx":
        results = _formula_results(stream, name, rows, lines[last])
        for j, column in zip(used, header, strict=True):
            if None in results[j] or (len(results[j]) > 1 and set(results[j]) == {0}):
                found.doubts[column] = (
                    f"The formulas in {column!r} were saved without their results, or with 0 for "
                    "all. Open the workbook in Excel or LibreOffice, recalculate it and save it."
                )
    limits.check_bytes(8 * len(lines) * len(used))
    columns = [[rows[line].get(j, "") for line in lines[last + 1 :]] for j in used]
    # Only text cells need a decimal mark; numbers and dates are stored as such.
    texts = [[cell if isinstance(cell, str) else "" for cell in each] for each in columns]
    cells = [pa.chunked_array([each], pa.string()) for each in texts]
    typed = typed_columns(header, cells, decimal, ".", na, found)
    return assemble(header, dict(enumerate(map(_merge, typed, columns))))


def _xlsx_sheets(stream: BinaryIO) -> dict[str, Iterable[Cells]]:
    with zipfile.ZipFile(stream) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("It is a zip archive but not an .xlsx workbook. Unzip or export it.")
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
    book = require("openpyxl", "formats").load_workbook(stream, read_only=True, data_only=True)
    if not book.worksheets:
        raise InputError("Save it as an ordinary Excel workbook. Strict Open XML is not read.")
    return {sheet.title: _xlsx_rows(sheet) for sheet in book.worksheets}


def _xlsx_rows(sheet: Any) -> Iterable[Cells]:
    sheet.reset_dimensions()  # some programs record a size that would cut the table short
    for row in sheet.iter_rows():
        # The type "str" with no value is a formula that was calculated, and gave "".
        filled = (cell for cell in row if cell.value is not None or cell.data_type == "str")
        yield {cell.column - 1: _shown(cell) for cell in filled}


def _shown(cell: Any) -> object:
    """The zeros of a format such as 00000 belong to the value, as they do in an export."""
    if type(cell.value) is int and re.fullmatch("000+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value


def _xls_sheets(stream: BinaryIO) -> dict[str, Iterable[Cells]]:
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

    return {each.name: (dict(enumerate(map(value, row))) for row in each) for each in book.sheets()}


def _choose(sheets: dict[str, Iterable[Cells]], wanted: str | None) -> tuple[str, Rows]:
    """The sheet asked for, or else the only one that holds a table."""
    if not (names := [name for name in sheets if wanted is None or fold(name) == fold(wanted)]):
        raise unknown("sheet", wanted, sheets)
    filled = {
        name: {i: row for i, row in enumerate(sheets[name], 1) if any(map(tidy, row.values()))}
        for name in names
    }
    tables = [n for n in names if _is_table(filled[n])] or [n for n in names if filled[n]]
    if len(tables) > 1:
        raise InputError(f"It has the tables {listing(tables)}. Name one in ", Option("sheet"), ".")
    name = (tables or names)[0]
    return name, filled[name]


def _is_table(rows: Rows) -> bool:
    """Remarks fill one column, or a row or two."""
    start = list(rows.values())[:HEAD]
    return sum(sum(tidy(cell) != "" for cell in row.values()) > 1 for row in start) > 2


def _merge(typed: pd.Series, cells: list[object]) -> pd.Series:
    """Put the cells that were not text back among those that were."""
    if all(isinstance(cell, str) for cell in cells):
        return typed
    pairs = zip(typed.tolist(), cells, strict=True)
    merged = [text if isinstance(cell, str) else cell for text, cell in pairs]
    return pd.Series(merged, dtype=None if is_numeric_dtype(typed.dtype) else object)


def _formula_results(stream: BinaryIO, sheet: str, rows: Rows, top: int) -> dict[int, list[object]]:
    """By column, below the row `top`. A program that writes formulas may not calculate them."""
    results: dict[int, list[object]] = defaultdict(list)
    with zipfile.ZipFile(stream) as archive:  # which spares most workbooks a second reading
        if not any(re.search(rb"</(\w+:)?f>", archive.read(each)) for each in archive.namelist()):
            return results
    cells = require("openpyxl", "formats").load_workbook(stream, read_only=True)[sheet]
    cells.reset_dimensions()
    for cell in (cell for row in cells.iter_rows(min_row=top + 1) for cell in row):
        if cell.data_type == "f":
            results[cell.column - 1].append(rows.get(cell.row, {}).get(cell.column - 1))
    return results
