"""Predictors in the forms that learners need, each computed once and shared."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Floats, Ints
from nbiv.learners.splines import smooths

MANY_ROWS = 10_000
MOST_BINS, SHAPES = 255, 7

Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Basis:
    """A design matrix: an intercept, the columns, the `curves` of some, and `products` of pairs."""

    curves: tuple[int, ...] = ()
    products: Pairs = ()


LINEAR = Basis()


class Layout:
    """How columns are scaled, expanded and binned. It never sees a target."""

    def __init__(self, values: Floats, n_bins: int | None = None) -> None:
        ordered = np.sort(np.ascontiguousarray(values.T))
        starts = [np.flatnonzero(np.r_[True, column[1:] > column[:-1]]) for column in ordered]
        distinct = [column[first] for column, first in zip(ordered, starts, strict=True)]
        self.centre = values.mean(axis=0)
        # Two standard deviations put a continuous column on the scale of a 0/1 one, so that a
        # ridge penalty counts as so many rows of prior weight for either.
        spread = [
            2 * c.std() if len(u) > 2 else np.ptp(u) for c, u in zip(ordered, distinct, strict=True)
        ]
        self.scale = np.array([s or 1.0 for s in spread])
        self.smooths = smooths(ordered[:, :: 1 + len(values) // MANY_ROWS], distinct)
        # A small tree spends its time on the bins, not the rows.
        most = np.clip(len(values) // 100, 64, MOST_BINS)
        self.n_bins = n_bins or int(np.clip(len(values) // 8, 32, most))
        self.edges = [
            _edges(each, np.diff(first, append=len(values)), self.n_bins)
            for each, first in zip(distinct, starts, strict=True)
        ]
        self.shapes = np.zeros((len(self.smooths), self.n_bins, SHAPES))
        for table, j in zip(self.shapes, self.smooths, strict=True):
            found = _shapes(
                (ordered[j] - self.centre[j]) / self.scale[j], ordered[j], self.edges[j]
            )
            table[: len(found), : found.shape[1]] = found


def _shapes(scaled: Floats, ordered: Floats, edges: Floats) -> Floats:
    """Orthogonal departures from a line, by bin: a parabola, then ever faster waves in the rank."""
    ends = np.r_[0, np.searchsorted(ordered, edges, side="right"), len(ordered)]
    counts = np.maximum(np.diff(ends), 1)
    means = np.diff(np.r_[0, np.cumsum(scaled)][ends]) / counts
    waves = np.cos(
        np.outer((ends[1:] + ends[:-1]) / len(ordered), np.arange(1, SHAPES) * np.pi / 2)
    )
    root = np.sqrt(counts)[:, None]
    return np.linalg.qr(root * np.c_[np.vander(means, 3, increasing=True), waves])[0][:, 2:] / root


def _edges(distinct: Floats, counts: Ints, n_bins: int) -> Floats:
    """Cut points midway between observed values, at about equal counts."""
    midpoints = (distinct[1:] + distinct[:-1]) / 2
    if len(distinct) <= n_bins:
        return midpoints
    # A value that fills many bins counts for one, which leaves the others to the rarer values.
    passed = np.minimum(counts, -(-counts.sum() // n_bins)).cumsum()
    places = np.searchsorted(passed, np.arange(1, n_bins) * passed[-1] // n_bins, side="right")
    return midpoints[np.unique(places.clip(max=len(midpoints) - 1))]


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
        self._designs: dict[Basis, Floats] = {}
        if layout is not None:
            self.layout = layout

    def __len__(self) -> int:
        return self.table.shape[0]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.values)

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self.table, dtype=float)

    def binned(self) -> "Features":
        """Itself, with the bins made now: once for all workers, and before a thread pickles it."""
        _ = self.bins
        return self

    def take(self, rows: Ints) -> "Features":
        part = Features(self.values[rows], self.layout, self.instruments)
        part.bins = self.bins[rows]
        return part

    def release(self) -> None:
        """Forget the expansions of a large table, which cost more to keep than to make again."""
        if len(self) > MANY_ROWS:
            self._designs.clear()
            for name in ("linear", "dmatrix"):
                vars(self).pop(name, None)

    @cached_property
    def linear(self) -> Floats:
        """An intercept and the standardized columns."""
        design = np.ones((len(self), 1 + self.values.shape[1]))
        design[:, 1:] = (self.values - self.layout.centre) / self.layout.scale
        return design

    @cached_property
    def pairs(self) -> Pairs:
        return tuple(combinations(range(self.values.shape[1]), 2))

    def width(self, basis: Basis) -> int:
        curves = sum(self.layout.smooths[j].width for j in basis.curves)
        return 1 + self.values.shape[1] + curves + len(basis.products)

    def design(self, basis: Basis) -> Floats:
        """Only the latest is kept: the learners of one stack share it, and the next may differ."""
        if basis == LINEAR:
            return self.linear
        if basis not in self._designs:
            self._designs.clear()
            curves = [self.layout.smooths[j].basis(self.values[:, j]) for j in basis.curves]
            left, right = 1 + np.array(basis.products, dtype=np.intp).reshape(-1, 2).T
            products = self.linear.take(left, axis=1) * self.linear.take(right, axis=1)
            self._designs[basis] = np.hstack([self.linear, *curves, products])
        return self._designs[basis]

    @cached_property
    def bins(self) -> NDArray[np.uint8]:
        codes = np.empty(self.values.shape, dtype=np.uint8)
        for j, edges in enumerate(self.layout.edges):
            codes[:, j] = np.searchsorted(edges, self.values[:, j])
        return codes

    @cached_property
    def dmatrix(self) -> Any:
        from xgboost import DMatrix

        return DMatrix(self.bins, nthread=1)
