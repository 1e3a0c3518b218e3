"""Categories kept as codes, and what their levels mean for an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.coding import matrix
from nbiv.data.columns import Column

MOST_DUMMIES = 20
# Folds hold out whole clusters, so the dummy of a level with fewer is often never fitted.
FEWEST_CLUSTERS = 5


@dataclass(frozen=True)
class Factor:
    """A category as codes 0, ..., `levels` - 1."""

    name: str
    codes: Ints
    levels: int

    def take(self, rows: Ints) -> "Factor":
        """These rows, and only the levels that they hold."""
        codes, held = pd.factorize(self.codes[rows])
        return Factor(self.name, codes, len(held))

    def spans(self, units: Ints) -> Ints:
        """For each row, over how many of `units` its level is spread."""
        pairs = pd.unique(units.astype(np.int64) * self.levels + self.codes)
        return np.bincount(pairs % self.levels)[self.codes]

    def nested_in(self, units: Ints | None) -> bool:
        """Whether most rows have a level that lies within one of `units`."""
        return units is not None and bool(np.mean(self.spans(units) == 1) > 0.5)


@dataclass(frozen=True)
class Coded:
    """Columns for a regression: numbers and dummies of shape (n, p), and the other categories."""

    dense: Floats
    factors: tuple[Factor, ...] = ()

    @classmethod
    def of(cls, columns: Sequence[Column], as_codes: Sequence[bool], n: int) -> "Coded":
        pairs = list(zip(columns, as_codes, strict=True))
        dense = matrix([column for column, kept in pairs if not kept], n)[0]
        return cls(dense, tuple(factor(column) for column, kept in pairs if kept))

    def __add__(self, other: "Coded") -> "Coded":
        return Coded(np.hstack([self.dense, other.dense]), self.factors + other.factors)


def factor(column: Column) -> Factor:
    return Factor(column.name, column.values.astype(np.intp), len(column.levels or ()))


def stays_coded(column: Column, clusters: Ints | None, is_instrument: bool) -> bool:
    """Whether a column is a category for which dummies would not do."""
    if column.levels is None or len(column.levels) == 1:
        return False
    if len(column.levels) > MOST_DUMMIES or factor(column).nested_in(clusters):
        return True
    if clusters is None or is_instrument or len(column.levels) == 2:
        return False
    return bool(np.median(factor(column).spans(clusters)) < FEWEST_CLUSTERS)


def informative_rows(strata: Sequence[Factor], instrument: Coded) -> Flags:
    """The rows whose every stratum holds two or more values of the instrument."""
    columns = [*instrument.dense.T, *(each.codes for each in instrument.factors)]
    kept = np.ones(len(instrument.dense), dtype=bool)
    while True:  # setting a stratum aside can leave one of another column with a single value
        before = kept.sum()
        for stratum in strata:
            rows = np.flatnonzero(kept)
            codes = stratum.codes[rows]
            member = np.zeros(stratum.levels, dtype=np.intp)
            member[codes] = rows
            differs = np.any([column[rows] != column[member[codes]] for column in columns], axis=0)
            kept[rows] = np.bincount(codes, differs)[codes] > 0
        if kept.sum() in (before, 0):
            return kept


def uninformative_note(strata: Sequence[Factor], kept: Flags) -> str:
    counts = []
    for stratum in strata:
        idle = np.bincount(stratum.codes, kept, stratum.levels) == 0
        single = np.count_nonzero(np.bincount(stratum.codes) == 1)
        if idle.any():
            counts.append(
                f"{idle.sum():,} of the {stratum.levels:,} strata of {stratum.name!r} say nothing "
                f"of the effect: {single:,} with one row, and {idle.sum() - single:,} with one "
                "value of the instrument."
            )
    return " ".join(
        [
            *counts,
            f"Estimates from the instrument leave out {np.sum(~kept):,} rows, and average the "
            f"effect over the {kept.sum():,} in the other strata.",
        ]
    )
