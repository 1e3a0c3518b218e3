"""Files with one row a person: PLINK's removal lists, and scores made by other software."""

import re
from pathlib import Path

import pandas as pd

from nbiv.data.cells import fold, listing
from nbiv.data.files.encoding import find_encoding
from nbiv.data.files.source import opened
from nbiv.errors import InputError
from nbiv.genetics.headers import File, Roles, RoleTable

_SCORE_HEADER = re.compile(r"prs|pt_.+|score|scoresum|(?!named_allele_dosage_).+_(avg|sum)")
_PART = re.compile(r"prs_\d+")


def read_score(path: File, column: str | None = None) -> pd.DataFrame:
    """Read a score made by PLINK, PRSice, pgsc_calc or `nbiv prs`, as `IID` and `prs`.

    The score is standardized, and so are the parts `prs_1`, `prs_2`, ... that come with it.
    `column` names the score where the file holds several, side by side or one beneath another.
    `attrs["column"]` is the one read.
    """
    file = RoleTable(path, {"id": ["IID"], "name": ["PGS"], "sum": ["SUM"]})
    if "id" not in file:
        raise InputError(f"{path} has no IID column. It has {listing(file.frame.columns, 20)}.")
    name = None
    if "name" in file and "sum" in file:
        name, column = _keep_one_score(file, column)
    header = _only_score(file) if column is None else _header(file, column)
    ids = file.text("id")
    if (twice := ids.duplicated() & ids.notna()).any():
        raise InputError(f"{path} repeats IDs: {listing(ids[twice].unique())}.")
    scores = pd.DataFrame({"IID": ids, "prs": _standardized(file, header)})
    for part in filter(_PART.fullmatch, file.columns if header == "prs" else []):
        scores[part] = _standardized(file, part)
    scores = scores.reset_index(drop=True)
    scores.attrs["column"] = header if name is None else f"{name}:{header}"
    return scores


def _standardized(file: RoleTable, header: str) -> pd.Series:
    file.headers["score"] = header
    score = file.numbers("score")
    if score.nunique() < 2:
        raise InputError(f"Column {header!r} of {file.path} does not vary.")
    return (score - score.mean()) / score.std()


def _header(file: RoleTable, column: str) -> str:
    return Roles(file.path, file.columns, {"score": []}, {"score": column}).headers["score"]


def _keep_one_score(file: RoleTable, choice: str | None) -> tuple[str, str]:
    """pgsc_calc has a row for each person and score. `choice` is SCORE, COLUMN or SCORE:COLUMN."""
    names = file.text("name")
    known = list(names.dropna().unique())
    name, _, column = (choice, "", "") if choice in known else (choice or "").rpartition(":")
    if not name and len(known) == 1:
        name = known[0]
    if name is None or name not in known:
        raise InputError(
            f"Say with --score-column which of {listing(known, 20)} in {file.path} is the score."
        )
    file.frame = file.frame[names == name]
    return name, column or file.headers["sum"]


def _only_score(file: RoleTable) -> str:
    headers = {fold(header): header for header in file.frame.columns}
    scores = [key for key in headers if _SCORE_HEADER.fullmatch(key)]
    # A sum beside its own average or standardized form is the same score.
    scores = [
        key
        for key in scores
        if not (key.endswith("_sum") and {key[:-4], key[:-3] + "avg"} & {*scores})
    ]
    if len(scores) != 1:
        choices = listing([headers[key] for key in scores] or headers.values(), 20)
        raise InputError(f"Say with --score-column which of {choices} in {file.path} is the score.")
    return headers[scores[0]]


def read_removal_list(path: File) -> pd.DataFrame:
    """`FID` and `IID` from lines that start with both, or hold an IID alone (FID is then None)."""
    lines = [re.findall(r'[^\s,;"]+', line) for line in _text(path).splitlines()]
    rows = [fields for fields in lines if fields]
    first = fold(rows[0][0]).removeprefix("#") if rows else None
    listed = [
        (None, fields[0]) if first == "iid" or len(fields) == 1 else (fields[0], fields[1])
        for fields in rows[first in ("fid", "iid") :]
    ]
    return pd.DataFrame(listed, columns=["FID", "IID"], dtype=object)


def on_list(people: pd.DataFrame, listed: pd.DataFrame) -> pd.Series:
    """Which of `people` are `listed`. Both have `FID` and `IID`."""
    pairs = set(zip(listed["FID"], listed["IID"], strict=True))
    ours = zip(people["FID"], people["IID"], strict=True)
    found = pd.Series([(f, i) in pairs or (None, i) in pairs for f, i in ours], index=people.index)
    # PLINK would pass over these near misses, and someone who failed QC would stay in.
    strays = {iid.lstrip("0") for iid in set(listed["IID"]) - set(people["IID"][found])}
    near = ~found & people["IID"].str.lstrip("0").isin(strays)
    if near.any() and people["IID"].is_unique:
        raise InputError(
            f"The removal list names {listing(people['IID'][near])} with another family ID, or "
            "other leading zeros. Write the IDs exactly as the other files have them."
        )
    return found


def _text(path: File) -> str:
    try:
        with opened(Path(path).expanduser()) as stream:
            encoding = find_encoding(stream, None, notes=[])
            return stream.read().decode(encoding)
    except (OSError, EOFError, InputError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"Cannot read {path}. {cause}.") from error
