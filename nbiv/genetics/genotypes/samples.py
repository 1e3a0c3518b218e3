"""The lists of people that come with genotypes: PLINK's .fam and .psam, and Oxford's .sample."""

import re
from itertools import takewhile
from pathlib import Path

import pandas as pd

from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.genetics.streams import utf8_blocks

_FAM = ["FID", "IID", "PAT", "MAT", "SEX"]
_OXFORD = {"ID": "IID", "ID_1": "FID", "ID_2": "IID", "FATHER": "PAT", "MOTHER": "MAT"}


def read_fam(path: Path) -> pd.DataFrame:
    """A .fam, or a .psam, which may name its columns among the remarks that open it."""
    rows = _fields(path)
    opening = list(takewhile(_is_header, rows))
    named = [row for row in opening if row[0] in ("#FID", "#IID")]
    header = [name.removeprefix("#") for name in named[-1]] if named else _FAM
    return _people(path, header, rows[len(opening) :])


def _is_header(row: list[str]) -> bool:
    """PLINK 1.9 allows a # in an FID, and to skip that person would shift all the others."""
    is_person = re.fullmatch(r"#\S+( \S+){3} (-?\d|NA) (-?[\d.]+|NA)( .*)?", " ".join(row))
    return row[0].startswith("#") and not is_person


def read_sample(path: Path) -> pd.DataFrame:
    rows = _fields(path)
    if len(rows) < 2 or rows[1][0] != "0":
        raise InputError(
            f"{path} is not a .sample file, which has a line of column names and then a line of "
            "their types that starts with 0."
        )
    header = [_OXFORD.get(name.upper(), name) for name in rows[0]]
    return _people(path, header if "IID" in header else ["IID", *header[1:]], rows[2:])


def _fields(path: Path) -> list[list[str]]:
    """These files have no quotes or missing marks: `NA` is a valid ID."""
    lines = "".join(utf8_blocks(path)).split("\n")
    rows = [line.split() for line in lines if line.strip() and not line.startswith("##")]
    if not rows:
        raise InputError(f"Cannot read {path}. It is empty.")
    return rows


def _people(path: Path, header: list[str], rows: list[list[str]]) -> pd.DataFrame:
    if "IID" not in header or not rows:
        raise InputError(f"{path} lists no IID.")
    needed = header[: 1 + max(header.index(name) for name in _FAM if name in header)]
    if short := [" ".join(row) for row in rows if len(row) < len(needed)]:
        raise InputError(
            f"Every line of {path} must have the fields {' '.join(needed)}, but one is "
            f"{listing(short[:1])}."
        )
    places = {name: header.index(name) for name in _FAM[:4] if name in header}
    cells = {name: [row[place] for row in rows] for name, place in places.items()}
    table = pd.DataFrame(dict.fromkeys(_FAM[:4]) | cells, dtype=object)
    parents = table[["PAT", "MAT"]]
    return table.assign(**parents.where(~parents.isin(["0", "NA"]), None))
