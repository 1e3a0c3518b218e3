"""A table of predictors, with the layout and the bins that all its learners share."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.design import Basis, DesignMatrix, Pairs
from nbiv.learners.layout import ColumnLayout
from nbiv.learners.trees import Bins


class Features:
    """Some rows of an array or DataFrame, whose leading columns may be `instruments`.

    The `layout` is by default learned from `table`. Other libraries' learners receive `table` as it
    is, or else `given`: the same rows before any dummies were made.
    """

    def __init__(
        self,
        table: Any,
        layout: ColumnLayout | None = None,
        instruments: int = 0,
        given: Any = None,
    ) -> None:
        self.table, self.given = table, table if given is None else given
        self.instruments = instruments
        if layout is not None:
            self.layout = layout

    def __getstate__(self) -> dict[str, Any]:
        return vars(self).copy()  # another thread may fill a cache while this one pickles

    def __len__(self) -> int:
        return self.table.shape[0]

    @cached_property
    def layout(self) -> ColumnLayout:
        return ColumnLayout(self.values)

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(self.table, dtype=float)

    @cached_property
    def bins(self) -> Bins:
        return self.layout.bins(self.values)

    @cached_property
    def pairs(self) -> Pairs:
        return tuple(combinations(range(self.values.shape[1]), 2))

    def design(self, basis: Basis) -> DesignMatrix:
        return DesignMatrix(self.layout, basis)

    def binned(self) -> "Features":
        """Itself, with the bins made now, and so once for all workers."""
        _ = self.bins
        return self

    def take(self, rows: Ints) -> "Features":
        part = Features(self.values.take(rows, axis=0), self.layout, self.instruments)
        part.bins = self.bins.take(rows, axis=0)
        return part

    def with_instrument(self, z: Floats, layout: ColumnLayout) -> "Features":
        """This table after the columns of `z`, which count as instruments. `layout` is for both."""
        both = Features(np.hstack([z, self.values]), layout, z.shape[1] + self.instruments)
        both.bins = np.hstack([layout.bins(z), self.bins])
        return both
