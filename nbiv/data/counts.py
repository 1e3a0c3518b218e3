"""Tables in which a row stands for several people."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from nbiv.arrays import Ints
from nbiv.data.columns import Column
from nbiv.errors import InputError
from nbiv.factors import as_factor, crossed
from nbiv.files import limits
from nbiv.files.cells import ROW_NAME, fold, listing
from nbiv.files.table import locate
from nbiv.findings import Finding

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


def weights_like_counts(weights: Column, frame: pd.DataFrame) -> list[Finding]:
    """Whole numbers that are named as counts, or that stand beside a row for each combination."""
    values = weights.as_numbers().values
    if np.any(values % 1) or values.max() == 1:
        return []
    own = locate(frame, weights.name)
    others = (frame.iloc[:, j] for j in range(frame.shape[1]) if j != own)
    if fold(weights.name) not in _COUNT_NAMES and not _tabulated(others, len(frame)):
        return []
    message = (
        f"The weights {weights.name!r} look like counts, but are used as sampling weights: the "
        f"standard errors are those of {len(values):,} people, not {values.sum():,.0f}."
    )
    advice = "If each row stands for that many people, give the column as counts=."
    return [Finding("weights-like-counts", message, advice, values.sum(), "note")]


def _tabulated(columns: Iterable[pd.Series], n: int) -> bool:
    """Whether every column repeats its values, and yet no two rows are alike."""
    cells = as_factor(np.zeros(n))
    for column in columns:
        if str(column.name) != ROW_NAME:
            if 2 * (values := as_factor(column.map(str).to_numpy())).levels > n:
                return False
            cells = crossed(cells, values)
    return cells.levels == n
