"""Which categories are kept as codes, and what their levels mean for an analysis."""

from collections.abc import Sequence

import numpy as np

from nbiv.arrays import Flags
from nbiv.data.columns import Column
from nbiv.factors import Coded, Factor

MOST_DUMMIES = 20  # a dummy that few training rows hold cannot be learned
# Folds hold out whole clusters, so the dummy of a level with fewer is often never fitted.
FEWEST_CLUSTERS = 5


def factor(column: Column) -> Factor:
    return Factor(column.name, column.values.astype(np.intp), len(column.levels or ()))


def stays_coded(column: Column, ways: Sequence[Factor], is_instrument: bool) -> bool:
    """Whether a column is a category for which dummies would not do."""
    if column.levels is None or len(column.levels) == 1:
        return False
    if len(column.levels) > MOST_DUMMIES or any(factor(column).nested_in(w.codes) for w in ways):
        return True
    if not ways or is_instrument or len(column.levels) == 2:
        return False
    return bool(np.median(factor(column).spans(ways[0].codes)) < FEWEST_CLUSTERS)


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
    effect = (
        f"Estimates from the instrument leave out {np.sum(~kept):,} rows, and average the effect "
        f"over the {kept.sum():,} in the other strata."
    )
    return " ".join([*counts, effect])
