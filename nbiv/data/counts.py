"""Tables in which a row stands for several people."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from nbiv.arrays import Ints
from nbiv.data.columns import Column
from nbiv.data.doubts import Doubts
from nbiv.errors import InputError
from nbiv.factors import as_factor, crossed
from nbiv.files import limits
from nbiv.files.cells import ROW_NAME, fold, listing
from nbiv.files.table import locate

_COUNT_NAMES = ("n", "count", "counts", "freq", "frequency", "_freq", "fweight", "fw")


def people(counts: Column) -> Ints:
    """The position of each person's row. A table is analysed as those rows."""
    counts = counts.as_numbers()
    if counts.levels is not None:
        raise InputError(
            f"The counts {counts.name!r} must be numbers, not {listing(counts.levels)}."
        )
    if (bad := np.flatnonzero(~(counts.values >= 0) | (counts.values % 1 != 0))).size:
        raise InputError(
            f"The counts {counts.name!r} must be whole numbers of at least 0, but are not in "
            f"{bad.size:,} of the rows, first in row {bad[0] + 1:,}. For sampling weights, use "
            "weights=."
        )
    if not counts.values.any():
        raise InputError(f"The counts {counts.name!r} are all zero.")
    limits.check_people(counts.name, counts.values.sum())
    return np.repeat(np.arange(len(counts.values)), counts.values.astype(np.intp))


def doubt_means(counts: Column, outcome: Column, doubts: Doubts) -> None:
    """Copies of a cell's mean lack the spread of the people in it."""
    if np.nanmax(counts.values, initial=0) > 1 and _like_means(outcome):
        doubts.add(
            counts.name,
            f"The outcome {outcome.name!r} looks like means or shares, but counts= takes each row "
            f"for people who all had that very value. For means, give weights={counts.name!r}.",
            "they all had it",
        )


def doubt_weights(weights: Column, outcome: Column, frame: pd.DataFrame, doubts: Doubts) -> None:
    """Whole numbers that are named as counts, or that stand beside a row for each combination."""
    values = weights.as_numbers().values
    if np.any(values % 1) or values.max() == 1 or _like_means(outcome):
        return
    own = locate(frame, weights.name)
    others = (frame.iloc[:, j] for j in range(frame.shape[1]) if j != own)
    if fold(weights.name) in _COUNT_NAMES or _tabulated(others, len(frame)):
        doubts.add(
            weights.name,
            f"The weights {weights.name!r} look like counts. As weights they give the standard "
            f"errors of {len(values):,} people, not {values.sum():,.0f}. If each row stands for "
            "that many people, give the column as counts=.",
            "they are sampling weights",
        )


def _like_means(outcome: Column) -> bool:
    distinct = outcome.as_numbers().distinct
    if len(distinct) <= 2:
        return False
    return bool(2 * len(distinct) > len(outcome.values) or 0 <= distinct[0] < distinct[-1] <= 1)


def _tabulated(columns: Iterable[pd.Series], n: int) -> bool:
    """Whether every column repeats its values, and yet no two rows are alike."""
    cells = as_factor(np.zeros(n))
    for column in columns:
        if str(column.name) != ROW_NAME:
            if 2 * (values := as_factor(column.map(str).to_numpy())).levels > n:
                return False
            cells = crossed(cells, values)
    return cells.levels == n
