"""Value labels, as Stata, SPSS and haven keep them."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nbiv.files.cells import fold, says_which_is_treated, tidy
from nbiv.files.na import MissingCodes, without
from nbiv.files.remarks import Remarks


def labelled(
    column: pd.Series, labels: Mapping[Any, str], na: MissingCodes, found: Remarks
) -> pd.Series:
    """A column whose every code has a label is a category. Other columns keep their numbers."""
    name, codes = str(column.name), sorted(column.dropna().unique().tolist())
    used = {code: tidy(labels[code]) for code in codes if code in labels}
    # First, since 9 = "refused" is all that keeps a 0/1 column from being one.
    if absent := [c for c in codes if c in used and na.among(name, [c, used[c]])]:
        return labelled(without(column, column.isin(absent), found), labels, na, found)
    used = _distinct(_beyond_amounts(used))
    if not used:
        return column
    names = list(used.values())
    found.codes[name] = {label: code for code, label in used.items()}
    if len(used) < len(codes) or (codes == [0, 1] and not says_which_is_treated(names)):
        return column
    return column.map(used).astype(pd.CategoricalDtype(names))


def _beyond_amounts(labels: dict[Any, str]) -> dict[Any, str]:
    """Where most labels only repeat their code, as in "18" or "18 years", the others."""
    units = {
        code: re.sub(r"s\b", "", label.removeprefix(tidy(code)))
        for code, label in labels.items()
        if label.startswith(tidy(code)) and not isinstance(code, str)
    }
    for _, count in Counter(units.values()).most_common(1):
        if 2 * count > max(len(labels), 2):  # "1 child" then passes with "2 children"
            return {code: label for code, label in labels.items() if code not in units}
    return labels


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """Two codes that are both called "Other" stay two."""
    uses = Counter(map(fold, labels.values()))
    return {
        code: label if uses[fold(label)] == 1 else f"{label} ({tidy(code)})"
        for code, label in labels.items()
    }
