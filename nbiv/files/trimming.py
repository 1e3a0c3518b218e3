"""Some columns of a table, for a pickle, with no trace of its other columns and rows."""

import pandas as pd

from nbiv.errors import InputError
from nbiv.files.cells import fold
from nbiv.files.remarks import Remarks
from nbiv.files.table import locate

_TRIMMED = "nbiv.trimmed"


def trimmed(frame: pd.DataFrame, positions: list[int], attrs: list[str]) -> pd.DataFrame:
    """Without the index, or labels of values that no row has. Only the `attrs` named are kept."""
    kept = pd.DataFrame({frame.columns[j]: _bare(frame.iloc[:, j]) for j in positions})
    kept.attrs = {key: frame.attrs[key] for key in attrs if key in frame.attrs} | {_TRIMMED: True}
    found, remarks = Remarks.of(frame), Remarks()
    for name, column in kept.items():
        header = str(name)
        remarks.label(header, found.labels.get(header))
        if codes := found.codes.get(header):
            held = set(map(fold, column.unique()))
            remarks.codes[header] = {k: v for k, v in codes.items() if {fold(k), fold(v)} & held}
    return remarks.attach(kept)


def locate_kept(frame: pd.DataFrame, name: object) -> int:
    """As `locate`, but it says why a trimmed table may lack the column."""
    try:
        return locate(frame, name)
    except InputError as error:
        if _TRIMMED not in frame.attrs:
            raise
        cause = "A pickle keeps only the columns that have a role. For others, make the study anew."
        raise InputError(f"{error} {cause}") from None


def _bare(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if str(column.dtype).startswith("dictionary"):  # Arrow's categorical
        return column.astype(object).astype("category")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column
