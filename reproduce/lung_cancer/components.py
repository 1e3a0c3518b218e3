"""Principal components, from a file with a row a person."""

import re
from itertools import zip_longest
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from nbiv import InputError
from nbiv.files.cells import fold, listing, to_number
from nbiv.genetics.headers import RoleTable
from nbiv.genetics.people import list_fields, spelled_as
from reproduce.lung_cancer.clinical import ALIASES

USUAL_COMPONENTS = 10
_IDS = {"id": ("IID", *ALIASES["id"]), "family": ("FID",)}
_COMPONENT = re.compile(r"(?:pca?|ev)[ _.]?(\d+)(?:_avg)?")  # PC1_AVG is a projection by plink2
_PLINK_MISSING = -9


def read_components(path: Path, ids: pd.Series, count: int | None) -> tuple[pd.DataFrame, str]:
    """`IID` as in `ids` and the first `count` components, named PC1, PC2, ...; and a note."""
    table = _without_header(path, ids)
    if table is None:
        table = _read(path, ids)
    numbers = {h: int(found[1]) for h in table if (found := _COMPONENT.fullmatch(fold(h)))}
    if not numbers or sorted(numbers.values()) != list(range(1, len(numbers) + 1)):
        raise InputError(
            f"{path} must have one column each for PC1, PC2 and so on. It has "
            f"{listing(table.columns[1:], 20)}."
        )
    if count is not None and count > len(numbers):
        raise InputError(f"--n-pcs is {count}, but {path} has {len(numbers)} components.")
    chosen = sorted(numbers, key=numbers.__getitem__)[: count or USUAL_COMPONENTS]
    if text := [header for header in chosen if not is_numeric_dtype(table[header])]:
        raise InputError(f"Column {text[0]!r} of {path} must hold plain numbers.")
    return (
        table[["IID", *chosen]].rename(columns={h: f"PC{numbers[h]}" for h in chosen}),
        f"Principal components: the first {len(chosen)} of the {len(numbers)} in {path.name}.",
    )


def _read(path: Path, ids: pd.Series) -> pd.DataFrame:
    file = RoleTable(path, _IDS)
    if "id" not in file:
        raise InputError(f"{path} has no IID column. It has {listing(file.columns, 20)}.")
    table = file.frame.drop(columns=list(file.headers.values()))
    iids = spelled_as(ids, file.text("id"), file.text("family") if "family" in file else None)
    return pd.concat([iids.rename("IID"), table.mask(table.isin([_PLINK_MISSING]))], axis=1)


def _without_header(path: Path, ids: pd.Series) -> pd.DataFrame | None:
    """PLINK 1.9 and GCTA write FID, IID and the components, with no names. None if it has names."""
    rows = list_fields(path) if ".eigenvec" in path.suffixes else []
    if not rows or to_number(rows[0][-1]) is None:
        return None
    cells = pd.DataFrame(zip_longest(*rows), dtype=object).T
    values = cells.iloc[:, 2:].map(to_number, na_action="ignore").astype(float)
    if (faulty := values.isna().any(axis=1)).any():
        raise InputError(
            f"Every line of {path} must have an FID, an IID and {values.shape[1]} numbers, but "
            f"that of {cells[1][faulty].iloc[0]!r} does not."
        )
    iids = spelled_as(ids, cells[1], cells[0]).rename("IID")
    return pd.concat([iids, values.rename(columns=lambda place: f"PC{place - 1}")], axis=1)
