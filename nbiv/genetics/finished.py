"""Scores that are already made, by `nbiv prs` or by other software."""

import re

import pandas as pd

from nbiv.advice import Option
from nbiv.data.used import RECIPE
from nbiv.errors import InputError
from nbiv.files.cells import fold, listing
from nbiv.files.table import locate
from nbiv.genetics.headers import File, RoleTable
from nbiv.genetics.people import has_withdrawn, spelled_as

_SCORE_HEADER = re.compile(r"prs|pt_.+|score|scoresum|(?!named_allele_dosage_).+_(avg|sum)")
_PART = re.compile(r"prs_\d+")


def read_score(
    path: File, column: str | None = None, *, ids: pd.Series | None = None
) -> pd.DataFrame:
    """Read a score made by PLINK, PRSice, pgsc_calc or `nbiv prs`, as `IID` and `prs`.

    The score is standardized, and so are the parts `prs_1`, `prs_2`, ... that come with it.
    `column` names the score where the file holds several, side by side or one beneath another.
    `attrs["column"]` is the one read, and `attrs["withdrawn"]` counts the people left out for a
    negative ID. Given the `ids` of a table to join, `IID` is written as they are: alone, or as
    FID_IID.

    It reads `.sscore`, `.profile`, `.best` and `.all_score` files. For pgsc_calc, `column` is a
    value of `PGS`, whose `SUM` is read; `PGS000001:Z_norm1` reads another column.
    """
    file = RoleTable(path, {"id": ["IID"], "family": ["FID"], "name": ["PGS"], "sum": ["SUM"]})
    if "id" not in file:
        raise InputError(f"{path} has no IID column. It has {listing(file.frame.columns, 20)}.")
    name = None
    if "name" in file and "sum" in file:
        name, column = _keep_one_score(file, column)
    header = _only_score(file) if column is None else file.columns[locate(file.frame, column)]
    withdrawn = has_withdrawn(file.text("id"))
    file.frame = file.frame[~withdrawn]
    iids = file.text("id")
    if ids is not None:
        iids = spelled_as(ids, iids, file.text("family") if "family" in file else None)
    if (twice := iids.duplicated() & iids.notna()).any():
        raise InputError(f"{path} repeats IDs: {listing(iids[twice].unique())}.")
    scores = pd.DataFrame({"IID": iids, "prs": _standardized(file, header)})
    for part in filter(_PART.fullmatch, file.columns if header == "prs" else []):
        scores[part] = _standardized(file, part)
    for each in RECIPE if header in ("prs", "prs_sum") else ():
        if each in file.columns:
            file.headers["recipe"] = each
            scores[each] = file.numbers("recipe")
    scores = scores.reset_index(drop=True)
    scores.attrs["column"] = header if name is None else f"{name}:{header}"
    scores.attrs["withdrawn"] = int(withdrawn.sum())
    return scores


def _standardized(file: RoleTable, header: str) -> pd.Series:
    file.headers["score"] = header
    score = file.numbers("score")
    if score.nunique() < 2:
        raise InputError(f"Column {header!r} of {file.path} does not vary.")
    return (score - score.mean()) / score.std()


def _keep_one_score(file: RoleTable, choice: str | None) -> tuple[str, str]:
    """pgsc_calc has a row for each person and score. `choice` is SCORE, COLUMN or SCORE:COLUMN."""
    names = file.text("name")
    known = list(names.dropna().unique())
    name, _, column = (choice, "", "") if choice in known else (choice or "").rpartition(":")
    if not name and len(known) == 1:
        name = known[0]
    if name is None or name not in known:
        raise _undecided(known)
    file.frame = file.frame[names == name]
    return name, column or file.headers["sum"]


def _only_score(file: RoleTable) -> str:
    headers = {fold(header): header for header in file.frame.columns}
    scores = [key for key in headers if _SCORE_HEADER.fullmatch(key)]
    # A sum beside its own average or standardized form is the same score.
    sums = {key.removesuffix("_avg") + "_sum" for key in scores}
    scores = [key for key in scores if key not in sums]
    if len(scores) != 1:
        raise _undecided([headers[key] for key in scores] or list(headers.values()))
    return headers[scores[0]]


def _undecided(choices: list[str]) -> InputError:
    option = Option("column", flag="--score-column")
    return InputError("Say with ", option, f" which of {listing(choices, 20)} is the score.")
