"""Value labels, as Stata, SPSS and haven keep them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nbiv.data.coding import says_which_is_treated
from nbiv.files.cells import listing, tidy
from nbiv.files.na import MissingCodes, missing_note
from nbiv.files.remarks import Remarks


def labelled(
    column: pd.Series, labels: Mapping[Any, str], na: MissingCodes, found: Remarks
) -> pd.Series:
    """A column whose every code has a label is a category. Other columns keep their numbers."""
    name, codes = str(column.name), sorted(column.dropna().unique().tolist())
    used = {code: tidy(labels[code]) for code in codes if code in labels}
    # First, since 9 = "refused" is all that keeps a 0/1 column from being one.
    if absent := [c for c in codes if c in used and na.among(name, [c, used[c]])]:
        hit = column.isin(absent)
        found.note(name, missing_note(name, absent, int(hit.sum())))
        return labelled(column.mask(hit), labels, na, found)
    names = list(used.values())
    if used:
        found.codes[name] = {label: code for code, label in used.items()}
    indicator = codes == [0, 1] and not says_which_is_treated(names)
    if used and len(set(names)) == len(codes) and not indicator:
        return column.map(used).astype(pd.CategoricalDtype(names))
    if used:
        pairs = listing(f"{tidy(code)} = {label}" for code, label in used.items())
        found.note(name, f"{name!r} is used by its codes, which include {pairs}.")
    return column
