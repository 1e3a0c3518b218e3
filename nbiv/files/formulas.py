"""Find formulas that a program wrote into a workbook and no spreadsheet has calculated."""

import re
import zipfile
from collections import defaultdict
from typing import BinaryIO

from nbiv.extras import require
from nbiv.files.cells import tidy
from nbiv.files.layout import Row
from nbiv.files.remarks import Remarks
from nbiv.files.source import BLOCK

EMPTY_RESULT = " "  # of a formula that was calculated and gave "", unlike a cell with no value
_FORMULA = re.compile(rb"</(\w+:)?f>")
_REMEDY = "Open the workbook in Excel or LibreOffice, recalculate it and save it."


def check_formulas(
    stream: BinaryIO, sheet: str, table: list[tuple[int, Row]], found: Remarks
) -> None:
    """`table` has the header and the rows below it, by number, with each formula's saved value."""
    (top, header), rows = table[0], dict(table)
    results: dict[str, dict[str, object]] = defaultdict(dict)
    for row, column, place in _formulas(stream, sheet):
        if row > top and column < len(header):
            cells = rows.get(row, ())
            results[tidy(header[column])][place] = cells[column] if column < len(cells) else ""
    for name, values in results.items():
        if unsaved := [place for place, value in values.items() if value == ""]:
            found.unread[name] = (
                f"In {name!r}, {len(unsaved):,} formulas (the first in {unsaved[0]}) were saved "
                f"without their results, and count as missing. {_REMEDY}"
            )
        elif len(values) > 1 and all(value == 0 for value in values.values()):
            found.doubts[name] = (
                f"In {name!r}, all {len(values):,} formulas have the result 0, which some "
                f"programs write in place of calculating. {_REMEDY}"
            )


def _formulas(stream: BinaryIO, sheet: str) -> list[tuple[int, int, str]]:
    """Each formula's row from 1, column from 0, and name."""
    if not _has_formulas(stream):  # which spares most workbooks a second reading
        return []
    cells = require("openpyxl", "formats").load_workbook(stream, read_only=True)[sheet]
    cells.reset_dimensions()
    return [
        (cell.row, cell.column - 1, cell.coordinate)
        for row in cells.iter_rows()
        for cell in row
        if cell.data_type == "f"
    ]


def _has_formulas(stream: BinaryIO) -> bool:
    with zipfile.ZipFile(stream) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".xml")):
            with archive.open(name) as member:
                block = b""
                while more := member.read(BLOCK):
                    if _FORMULA.search(block := block[-20:] + more):
                        return True
    return False
