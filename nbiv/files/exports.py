"""What cBioPortal, TCGA, Qualtrics and REDCap add to a table: header rows, and marks for gaps."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv.files.cells import fold, is_missing, looks_numeric
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks

_BRACKETED = re.compile(
    r"\[(not (available|applicable|evaluated)|unknown|discrepancy|pending|completed|null)\]", re.I
)
# REDCap's standard list, less OTH ("other") and the infinities, which are answers.
_REDCAP_CODE = "NI|INV|UNK|NASK|ASKU|NAV|NAVU|MSK|NP|QS|QI|TRC|UNC|DER"
_REDCAP_MARK = re.compile(rf"{_REDCAP_CODE}|.* \((NA|{_REDCAP_CODE})\)|\[not completed\]")
_ABBREVIATION = re.compile(r"(?!YES|NO$|OTH)[A-Z]{2,4}")
_UNANSWERED = -99  # what Qualtrics writes, on request, for a question that was seen and skipped


@dataclass(frozen=True)
class Head:
    """The positions of the header and of the first row of data, and who wrote them, if known."""

    header: int
    first: int
    source: str | None = None


def exported_head(rows: Sequence[list[str]]) -> Head | None:
    """The head of a file that has several rows about its columns."""
    if described := _hashed(rows):
        return Head(described, described + 1, "cBioPortal")
    for i, row in enumerate(rows[1:10], 1):
        for source, start in (("Qualtrics", r"\{.ImportId"), ("TCGA", "CDE_ID:")):
            if any(re.match(start, cell) for cell in row):
                return Head(max(i - 2, 0), i + 1, source)
    # Qualtrics' workbooks and older files have the questions alone below the header.
    below = dict(zip(*rows[:2], strict=False)) if len(rows) > 1 else {}
    start = below.get("StartDate", "")
    translated = "ResponseId" in below and not is_missing(start) and not re.search(r"\d", start)
    if start == "Start Date" or translated or below.get("V1") == "ResponseID":
        return Head(0, 2, "Qualtrics")
    return None


def _hashed(rows: Sequence[list[str]]) -> int:
    """The position of a header whose columns are described above it, each row after a `#`.

    One such row alone is itself the header, as PLINK's `#FID` is.
    """
    types = next((i for i, row in enumerate(rows) if row[0] in ("#STRING", "#NUMBER")), 0)
    count = next((i for i in range(types, len(rows)) if not rows[i][0].startswith("#")), 0)
    names = [cell for cell in rows[count] if cell] if count else []
    if len(set(names)) < len(names) or any(looks_numeric(n) or is_missing(n) for n in names):
        return 0
    as_wide = sum(sum(map(bool, row)) >= len(names) > 1 for row in rows[:count])
    return count if as_wide > 1 else 0


def source_of(header: Sequence[str]) -> str | None:
    """The program that a lone header betrays."""
    names = set(map(fold, header))
    if "Complete?" in header or any(name.startswith("redcap_") for name in names):
        return "REDCap"
    if "record_id" in names and any(re.search(r"_complete$|___\w+$", name) for name in names):
        return "REDCap"
    return "TCGA" if "bcr_patient_barcode" in names else None


def marks(source: str | None, texts: Collection[str]) -> list[str]:
    """Those of a column's distinct cells by which its source means a missing value."""
    if source == "REDCap":
        found = [text for text in texts if _REDCAP_MARK.fullmatch(text)]
        # Among other abbreviations, NI is a country.
        rivals = any(map(_ABBREVIATION.fullmatch, set(texts).difference(found)))
        return [text for text in found if not (rivals and _ABBREVIATION.fullmatch(text))]
    found = [text for text in texts if text.startswith("[") and _BRACKETED.fullmatch(text)]
    if not found or source in ("cBioPortal", "TCGA"):
        return found
    # In a file of unknown origin they may be labels, but not among numbers.
    others = set(texts).difference(found)
    return found if others and all(map(looks_numeric, others)) else []


def without_unanswered(frame: pd.DataFrame, source: str | None, found: Remarks) -> pd.DataFrame:
    """Blank Qualtrics' code, except on a scale that has other negative answers."""
    if source != "Qualtrics":
        return frame
    coded = {
        name: _UNANSWERED
        for name, column in frame.loc[:, ~frame.columns.duplicated(keep=False)].items()
        if not is_numeric_dtype(column.dtype) or (column[column < 0] == _UNANSWERED).all()
    }
    frame = MissingCodes(coded).blank(frame, every_column=False)
    for name, note in Remarks.of(frame).column_notes.items():
        found.note(name, note)
    return frame
