"""The rows that a study uses, with all their columns and what became of the other rows."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from nbiv.data.amounts import doubt_amounts
from nbiv.data.columns import Column, clean, label_key
from nbiv.data.doubts import Doubts
from nbiv.data.roles import Role
from nbiv.data.where import FAILED, KEPT
from nbiv.errors import InputError
from nbiv.files.cells import fold, tidy
from nbiv.files.remarks import Remarks
from nbiv.files.table import locate, trimmed
from nbiv.findings import Finding

# Columns beside a score that nbiv built, with one value each, so that they outlive any join.
RECIPE = ("prs_variants", "prs_p", "prs_r2", "prs_kb")


@dataclass(frozen=True, eq=False)
class UsedTable:
    frame: pd.DataFrame
    roles: list[Role]
    as_is: tuple[str, ...]
    categories: set[int]  # the positions of the columns that were declared to be categories
    computed: dict[int, Column]  # by position, what stands in for a column: a time for its dates
    flow: dict[str, int]
    notes: list[str]
    findings: list[Finding]
    source: pd.DataFrame | None = None  # the whole table, if rows of it were dropped

    def __getstate__(self) -> dict[str, Any]:
        """A pickle, for a file or for a worker, has only the columns with a role."""
        names = [name for _, name in self.roles] + list(score_recipe(self.frame))
        kept = sorted({locate(self.frame, name) for name in names})
        return vars(self) | {
            "frame": trimmed(self.frame, kept, attrs=[KEPT, FAILED]),
            "source": None,
            "categories": {kept.index(j) for j in self.categories if j in kept},
            "computed": {kept.index(j): column for j, column in self.computed.items()},
        }

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and a copy would be trimmed as a pickle is

    def role(self, column: str) -> str | None:
        """Such as "outcome" or "covariate", or None for a column that has no role."""
        position = locate(self.frame, column)
        return next((r for r, name in self.roles if locate(self.frame, name) == position), None)

    def column(self, name: str) -> Column:
        """A column of `frame`, cleaned as covariates are. It may have gaps."""
        found = self.computed.get(locate(self.frame, name))
        column = found or clean(self.frame, name, self.categories)
        if column.levels is None and self.role(name) is None:
            with Doubts(self.as_is) as doubts:
                doubt_amounts(column, "column", None, doubts)
        return column


def score_recipe(frame: pd.DataFrame) -> dict[str, float]:
    """It is empty if the rows were not all scored in one way."""
    found = {k: pd.to_numeric(frame[k], "coerce").dropna().unique() for k in RECIPE if k in frame}
    agreed = "prs_variants" in found and all(len(values) == 1 for values in found.values())
    return {name: float(values[0]) for name, values in found.items()} if agreed else {}


def column_label(frame: pd.DataFrame, roles: list[Role], name: str) -> str:
    labels, header = Remarks.of(frame).labels, header_of(frame, name)
    if header not in labels:
        return str(name)
    others = {header_of(frame, other) for _, other in roles} - {header}
    taken = {fold(labels.get(other, other)) for other in others}
    return str(name) if fold(labels[header]) in taken else labels[header]


def code_label(frame: pd.DataFrame, name: str, code: object) -> str | None:
    codes = Remarks.of(frame).codes.get(header_of(frame, name), {})
    by_code = {label_key(tidy(each)): label for label, each in codes.items()}
    return ({label_key(label): label for label in codes} | by_code).get(label_key(tidy(code)))


def header_of(frame: pd.DataFrame, name: str) -> str:
    try:
        return str(frame.columns[locate(frame, name)])
    except InputError:  # such as the name of a dummy
        return str(name)
