"""Who is who, across the files and lists that name people.

A person is an FID and an IID. A file with one ID a person has the IID alone, or FID_IID. So two
people are the same if the whole ID of one is the other's FID_IID or IID. An FID of 0 is none.
Tables of people have the columns `FID` (None where there is none) and `IID`.
"""

import re
from itertools import product, takewhile
from pathlib import Path

import pandas as pd

from nbiv.data.columns import identifiers
from nbiv.errors import InputError
from nbiv.files.cells import fold, listing
from nbiv.genetics.headers import File
from nbiv.genetics.streams import utf8_blocks

_JOINED = re.compile(r"(.+)_(\1)|([^_]+)_([^_]+)")


def has_withdrawn(iids: pd.Series) -> pd.Series:
    """UK Biobank overwrites the ID of someone who has withdrawn with a negative number."""
    return iids.astype("string").str.fullmatch(r"(?:(?:0|-\d+)_)?-\d+").fillna(False).astype(bool)


def same_people(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """The index labels, as `ours` and `theirs`, of each pair that is one person."""
    found = pd.DataFrame({"ours": ours.index[:0], "theirs": theirs.index[:0]})
    spellings = _spellings(ours, "ours"), _spellings(theirs, "theirs")
    for left, right in product(*spellings):  # the fullest first
        pairs = left[~left["ours"].isin(found["ours"])].merge(
            right[~right["theirs"].isin(found["theirs"])], on="name"
        )
        # Two IIDs that have each lost their FID may be of different families.
        found = pd.concat([found, pairs.loc[pairs["whole_x"] | pairs["whole_y"], list(found)]])
        if found["ours"].nunique() == len(ours) or found["theirs"].nunique() == len(theirs):
            break
    return found.reset_index(drop=True)


def _spellings(people: pd.DataFrame, side: str) -> list[pd.DataFrame]:
    """Each person's `name` as FID_IID, as the IID, and as the IID inside a joined one."""
    people = people[people["IID"].notna()].astype({"FID": object, "IID": object})
    family, iid = people["FID"].dropna(), people["IID"]
    forms = [
        (family + "_" + iid[family.index], True),
        (iid, people["FID"].isna() | (people["FID"] == "0")),
        (_inner_ids(iid), False),
    ]
    tables = (pd.DataFrame({"name": name, "whole": whole}) for name, whole in forms if len(name))
    return [table.reset_index(names=side) for table in tables]


def _inner_ids(ids: pd.Series) -> pd.Series:
    """What follows the FID, if every ID is joined. The prefix of sample_1, sample_2 is no FID."""
    found = takewhile(bool, map(_JOINED.fullmatch, ids))
    parts = [(each[1] or each[3], each[2] or each[4]) for each in found if each]
    families = {family for family, _ in parts}
    is_prefix = len(families) == 1 and families != {"0"} and parts[0][0] != parts[0][1]
    if len(parts) < len(ids) or is_prefix:
        return ids.head(0)
    return pd.Series([iid for _, iid in parts], ids.index, object)


def places_in(theirs: pd.DataFrame, ours: pd.DataFrame) -> pd.Series:
    """For each of `ours`, the index label of the same person in `theirs`; NaN if there is none."""
    pairs = same_people(ours, theirs)
    if (unclear := pairs.duplicated("ours") | pairs.duplicated("theirs")).any():
        raise InputError(
            f"The IDs {listing(ours['IID'][pairs['ours'][unclear]].unique())} fit more than one "
            "person. Give each person one row, with both FID and IID or with FID_IID."
        )
    return pairs.set_index("ours")["theirs"].reindex(ours.index)


def spelled_as(ids: pd.Series, iids: pd.Series, fids: pd.Series | None) -> pd.Series:
    """`iids` for a join to a table's `ids`: each as that table writes it, if it has the person."""
    table = pd.DataFrame({"FID": None, "IID": identifiers(ids).drop_duplicates()})
    people = pd.DataFrame({"FID": fids, "IID": iids})
    found = places_in(table, people).map(table["IID"]).astype(object)
    # Those whom the table lacks may share an IID, if their families differ.
    shared = iids.duplicated(keep=False) & people["FID"].notna()
    own = iids.mask(shared, people["FID"].astype(str) + "_" + iids.astype(str))
    return found.where(found.notna(), own)


def read_removal_list(path: File) -> pd.DataFrame:
    """`FID` and `IID` from lines that start with both, or hold an IID alone (FID is then None)."""
    rows = list_fields(path)
    first = fold(rows[0][0]).removeprefix("#") if rows else None
    listed = [
        (None, fields[0]) if first == "iid" or len(fields) == 1 else (fields[0], fields[1])
        for fields in rows[first in ("fid", "iid") :]
    ]
    return pd.DataFrame(listed, columns=["FID", "IID"], dtype=object)


def on_list(people: pd.DataFrame, listed: pd.DataFrame) -> pd.Series:
    """Which of `people` are `listed`."""
    pairs = same_people(people, listed)
    found = pd.Series(people.index.isin(pairs["ours"]), index=people.index)
    # PLINK would pass over these near misses, and someone who failed QC would stay in.
    strays = {iid.lstrip("0") for iid in listed["IID"].drop(pairs["theirs"])}
    near = ~found & people["IID"].str.lstrip("0").isin(strays)
    if near.any() and people["IID"].is_unique:
        raise InputError(
            f"The removal list names {listing(people['IID'][near])} with another family ID, or "
            "other leading zeros. Write the IDs exactly as the other files have them."
        )
    return found


def list_fields(path: File) -> list[list[str]]:
    """The fields of each line that has any."""
    lines = "".join(utf8_blocks(Path(path).expanduser())).splitlines()
    return [fields for line in lines if (fields := re.findall(r'[^\s,;"]+', line))]
