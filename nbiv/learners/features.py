"""A table of predictors, with the layout and the bins that all its learners share."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.design import Basis, Design, Pairs
from nbiv.learners.layout import Layout
from nbiv.learners.trees import Bins


class Features:
    """Some rows of a table of predictors.

    Parameters
    ----------
    table : array or DataFrame of shape (n, p)
        Members from scikit-learn receive it as it is.
    layout : Layout, optional
        By default it is learned from `table`.
    instruments : int
        How many of the leading columns are instruments.
    """

    def __init__(self, table: Any, layout: Layout | None = None, instruments: int = 0) -> None:
        self.table = table
        self.instruments = instruments
        if layout is not None:
            self.layout = layout

    def __len__(self) -> int:
        return self.table.shape[0]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.values)

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(self.table, dtype=float)

    @cached_property
    def bins(self) -> Bins:
        return self.layout.bins(self.values)

    @cached_property
    def pairs(self) -> Pairs:
        return tuple(combinations(range(self.values.shape[1]), 2))

    def design(self, basis: Basis) -> Design:
        return Design(self.layout, basis)

    def binned(self) -> "Features":
        """Itself, with the bins made now: once for all workers, and before a thread pickles it."""
        _ = self.bins
        return self

    def take(self, rows: Ints) -> "Features":
        part = Features(self.values.take(rows, axis=0), self.layout, self.instruments)
        part.bins = self.bins.take(rows, axis=0)
        return part

    def with_instrument(self, z: Floats, layout: Layout) -> "Features":
        """This table after the columns of `z`, which count as instruments. `layout` is for both."""
        both = Features(np.hstack([z, self.values]), layout, z.shape[1] + self.instruments)
        both.bins = np.hstack([layout.bins(z), self.bins])
        return both
