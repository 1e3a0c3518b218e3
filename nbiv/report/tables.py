"""Results as a file for a manuscript: CSV, Markdown, LaTeX, Word or Excel."""

import re
from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from nbiv.analyses.describe import Description
from nbiv.errors import InputError
from nbiv.extras import require
from nbiv.files.output import write_csv, write_whole
from nbiv.findings import Finding, beyond
from nbiv.postestimation.overidentification import Overidentification
from nbiv.printing.result import Layout, check_result
from nbiv.report.columns import Columns
from nbiv.report.style import printable

# A LaTeX table's type, with the characters that fit in a line and between two columns.
ROOMY, TIGHT = (r"\small", 80, 3), (r"\scriptsize\setlength{\tabcolsep}{3pt}", 90, 2)
LIBRARIES = {".csv": "pandas", ".md": "pandas", ".tex": "pandas"}
LIBRARIES |= {".docx": "docx", ".xlsx": "openpyxl"}
# TeX's usual fonts set < > | and " as other signs, and [ or * changes a line break before it.
_TEX = {c: rf"\{c}" for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[*-"}
_TEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_TEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
_TEX |= {'"': r"\texttt{\char34}", "≥": r"$\geq$", "≤": r"$\leq$"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_NAMES = f"{_GREEK} upsilon phi chi psi omega Delta".split()
_TEX |= {c: f"$\\{name}$" for c, name in zip("αβγδεζηθικλμνξπρστυφχψωΔ", _NAMES, strict=True)}


def write_table(result: Any, path: str | PathLike[str]) -> None:
    """Write a result, or a list of them, in the format that the name of `path` ends in.

    A dict of fits is one table, with a column for each under its name.

    ".tex" (for booktabs), ".md" and ".docx" hold tables rounded by the standard errors, with their
    notes and findings. ".csv" holds `to_frame()` in full precision. ".xlsx" has both.

    In ".csv", several results are stacked under the columns `table` and `label`. LaTeX needs
    XeLaTeX or LuaLaTeX for labels in other scripts. Word and Excel need the `formats` extra.
    """
    suffix = check_format(path)
    given = list(result) if isinstance(result, list | tuple) else [result]
    results = [Columns(x) if isinstance(x, Mapping) else check_result(x) for x in given or [None]]
    shown: list[Layout] = []
    said: list[Finding] = []
    for each in results:
        first, *more = each.layouts()
        new = beyond(each.findings, said)
        notes = [finding.plain for finding in new if finding.severity == "note"]
        notes += [f"Warning: {finding.plain}" for finding in new if finding.severity == "warning"]
        shown += [replace(first, notes=first.notes + notes), *more]
        said += new
    if suffix == ".csv":
        write_csv(_values(results), path)
    elif suffix == ".xlsx":
        write_whole(path, _workbook(shown, _values(results)))
    elif suffix == ".docx":
        write_whole(path, _word(shown))
    else:
        write_whole(path, "\n".join(map(_latex if suffix == ".tex" else _markdown, shown)))


def check_format(path: str | PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in LIBRARIES:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(LIBRARIES)}.")
    try:
        require(LIBRARIES[suffix], "formats")
    except InputError as error:
        raise InputError(f"Cannot write {path}. ", error.words) from error
    return suffix


def _values(results: list[Any]) -> pd.DataFrame:
    """Several results are stacked, each row under its table's title and its own label."""
    # A test has no estimate, so it stands in further columns of the result that leads.
    tests = [each for each in results[1:] if isinstance(each, Overidentification)]
    results = [each for each in results if not any(each is test for test in tests)]
    frames = [each.to_frame() for each in results]
    for test in tests:
        frames[0] = frames[0].assign(**test.to_frame().add_prefix("overidentification_").iloc[0])
    if len(frames) == 1:
        return frames[0]
    labelled = [frame.rename(columns={frame.columns[0]: "label"}) for frame in frames]
    titles = [each.layouts()[-1 if isinstance(each, Description) else 0].title for each in results]
    return pd.concat(labelled, keys=titles, names=["table"]).reset_index(0).reset_index(drop=True)


def _markdown(layout: Layout) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"[\\`*_\[\]<>|&#$~^@]", r"\\\g<0>", printable(text))
        return re.sub("^  ", "&emsp;", text)

    header, *rows = ([escaped(cell) for cell in row] for row in layout.table)
    rule = [":--", *["--:"] * (len(header) - 1)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    notes = f"\n*Notes.* {escaped(' '.join(layout.notes))}\n" if layout.notes else ""
    return f"**{escaped(layout.title.strip())}**\n\n{table}\n{notes}"


def _latex(layout: Layout) -> str:
    def escaped(text: str) -> str:
        return printable(text).translate(str.maketrans(_TEX))

    # Many columns get smaller type. Then the longest cells wrap, until the table fits a page.
    widths = [max(map(len, column)) for column in zip(*layout.table, strict=True)]
    size, line, gap = ROOMY if sum(min(w, 17) + ROOMY[2] for w in widths) <= ROOMY[1] else TIGHT
    most = next((k for k in range(line, 9, -1) if sum(min(w, k) + gap for w in widths) <= line), 9)

    def cell(k: int, text: str) -> str:
        shown = re.sub(r"(?<!\w)\{-\}(?=\d)|(?<=\de)\{-\}", "$-$", escaped(text))  # a minus
        if len(text) > most and " " in text.strip():
            ragged = r"\raggedleft" if k else r"\raggedright"
            shown = rf"\parbox[t]{{{most / line:.3f}\linewidth}}{{{ragged} {shown}\strut}}"
        return rf"\quad {shown}" if text.startswith("  ") else shown

    cells = ([cell(k, text) for k, text in enumerate(row)] for row in layout.table)
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    notes = escaped(" ".join(layout.notes))
    lines = [
        r"\begin{table}[htbp]\centering" + size,
        rf"\caption{{{escaped(layout.title)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(widths) - 1)}}}",
        f"\\toprule\n{head}\n\\midrule",
        *body,
        "\\bottomrule\n\\end{tabular}",
    ]
    if notes:
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
    return "\n".join([*lines, "\\end{table}\n"])


def _word(shown: list[Layout]) -> bytes:
    from docx import Document
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt, RGBColor

    document, file = Document(), BytesIO()
    document.core_properties.author = document.core_properties.comments = ""
    document.styles["Caption"].font.color.rgb = RGBColor(0, 0, 0)
    page = document.sections[0]
    page.left_margin = page.right_margin = Inches(1)
    for layout in shown:
        caption = document.add_paragraph(printable(layout.title), "Caption")
        caption.paragraph_format.keep_with_next = True
        table = document.add_table(len(layout.table), len(layout.table[0]), "Table Grid")
        # A long label wraps, so that the numbers need not.
        widths = [6 + min(max(map(len, each)), 24) for each in zip(*layout.table, strict=True)]
        shares = [Inches(6.5 * width / sum(widths)) for width in widths]
        for column, share in zip(table.columns, shares, strict=True):
            column.width = share
        for row, cells in zip(table.rows, layout.table, strict=True):
            for k, (cell, text) in enumerate(zip(row.cells, cells, strict=True)):
                cell.width, paragraph = shares[k], cell.paragraphs[0]
                font = paragraph.add_run(printable(text).removeprefix("  ")).font
                paragraph.paragraph_format.left_indent = Pt(8 if text.startswith("  ") else 0)
                font.size, font.bold = Pt(9), cells is layout.table[0]
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if k else WD_ALIGN_PARAGRAPH.LEFT
                paragraph.paragraph_format.keep_with_next = True  # a table stays on one page
        document.add_paragraph().add_run(printable(" ".join(layout.notes))).font.size = Pt(8)
    document.save(file)
    return file.getvalue()


def _workbook(shown: list[Layout], values: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment

    book, file = Workbook(), BytesIO()
    book.remove(book.active)
    lines = [row for t in shown for row in ([t.title], *t.table, *([n] for n in t.notes), [])]
    known = values.astype(object).where(values.notna(), None)
    known = known.replace({float("inf"): "inf", -float("inf"): "-inf"})  # Excel has no infinity
    for name, rows in ("Table", lines), ("Values", [list(values), *known.to_numpy().tolist()]):
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, start=1):
            for j, value in enumerate(row, start=1):
                cell = sheet.cell(i, j, printable(value) if isinstance(value, str) else value)
                if isinstance(value, str):
                    cell.data_type = "s"  # never a formula
                column = sheet.column_dimensions[cell.column_letter]
                if len(row) > 1:
                    column.width = max(column.width, min(len(str(value)) + 2, 80))
    sheet, width = book["Table"], max(map(len, lines))
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    room = sum(each.width for each in sheet.column_dimensions.values())
    for i, row in enumerate(lines, start=1):
        if len(row) == 1:  # a title or a note wraps to the table's width
            sheet.merge_cells(None, i, 1, i, width)
            sheet.cell(i, 1).alignment = Alignment(wrap_text=True, vertical="top")
            sheet.row_dimensions[i].height = 15 * (1 + len(row[0]) // room)
    book.save(file)
    return file.getvalue()
