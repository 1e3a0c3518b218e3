"""Read a table from a file of any supported format."""

import os
import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from nbiv.advice import Option
from nbiv.errors import InputError
from nbiv.files import limits
from nbiv.files.excel import read_excel
from nbiv.files.na import MissingCodes
from nbiv.files.r import read_r
from nbiv.files.remarks import Remarks
from nbiv.files.source import codec, open_file, reading, rewindable
from nbiv.files.text import read_text
from nbiv.files.typed import read_parquet, read_statistical

_FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s:.{0,100})ASCII SPSS PORT FILE",
    "SAS": rb".{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "RDS": rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "RData": rb"RD[XA][23]\r?\n",
}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    na: Any = None,
    frame: str | None = None,
    columns: str | list[str] | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Parquet, Stata, SPSS, SAS or an R data frame, compressed or not.

    The format, the separator and the header row are found from the content. An option is needed
    only where the file is ambiguous, and then the error asks for it.

    Parameters
    ----------
    path : str or path
        A local file.
    encoding : str, optional
        That of text which is not UTF-8, such as "cp1252". A byte-order mark overrides it.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are written as text.
    sheet : str, optional
        The name of a worksheet.
    na : number, str, list or dict, optional
        Further codes for a missing value, such as `[-9, "refused"]`, or `{"age": 999}` for one
        column.
    frame : str, optional
        Which data frame of an R file, if it holds several. One inside a list is "list$name".
    columns : str or list of str, optional
        The columns needed, with `*` for any text. Others of a large file may be left out.

    Returns
    -------
    DataFrame
        Choices made in reading travel in its `attrs`, and appear in a study's `notes`.

    Notes
    -----
    - The separator is the one that gives most rows the same number of cells. A first line such as
      `sep=;` overrides it. A mark is read as thousands only if the other numbers and the separator
      agree.
    - Leading zeros that an `.xlsx` cell shows through a format of three or more digits, such as
      `00000`, are kept. Those in `.xls` are not. A formula gives its saved result.
    - The rows in which cBioPortal, TCGA and Qualtrics describe their columns are skipped. Their
      marks for a gap, such as `[Not Available]` or -99, go in `na`.
    - R: factors, dates, time differences, 64-bit integers, haven's labels and one-column matrices
      are read. Any other column, such as a `Surv` object, is left empty and is an error only if it
      has a role. Data frames in lists are passed over if one stands alone. A time without a zone is
      on this machine's clock, as in R. A file with raw bytes or a fitted `glm` is refused.
    - A column keeps its codes if it is partly labelled, or if most labels repeat their code, as
      ages do. So does a 0/1 column, unless its labels are words such as yes/no. As an outcome or a
      dose, three or more labels are used by their codes, and an ordered factor by its ranks.
      `treated` and `event` take a code or its label.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(Option("decimal"), f" must be '.' or ',', not {decimal!r}.")
    codec(encoding)
    codes, found, source = MissingCodes(na), Remarks(), Path(os.path.expanduser(path))
    only = None if columns is None else [*np.atleast_1d(columns), *map(str, codes.named)]
    with reading(path), open_file(source) as file, warnings.catch_warnings():
        # The readers warn of cell styles, and of R objects that matter only in a role.
        warnings.filterwarnings("ignore", module="openpyxl|rdata")
        kind = format_of(stream := rewindable(file))
        if kind not in ("text", "Parquet"):  # those count only the columns that are read
            limits.check_bytes(source.stat().st_size)
        if sheet is not None and kind not in ("xlsx", "xls"):
            raise InputError(Option("sheet"), f" is for workbooks, and this is a {kind} file.")
        if frame is not None and kind not in ("RDS", "RData"):
            raise InputError(Option("frame"), f" is for R's files, and this is a {kind} file.")
        match kind:
            case "text":
                table = read_text(stream, encoding, decimal, codes, found, only)
            case "xlsx" | "xls":
                table = read_excel(stream, kind, sheet, decimal, codes, found)
            case "Parquet":
                table = read_parquet(stream, only, found)
            case "RDS" | "RData":
                table = read_r(stream, kind, encoding, codes, found, frame)
            case _:
                table = read_statistical(stream, kind, encoding, codes, found, only)
        limits.check_columns(table.shape[1])
        table.attrs = {}
        return codes.blank(found.attach(table))


def format_of(stream: BinaryIO) -> str:
    """Names mislead: many an `.xls` export is text."""
    start = stream.read(128)
    stream.seek(0)
    return next((name for name, magic in _FORMATS.items() if re.match(magic, start, re.S)), "text")
