"""Predictors in the forms that learners need, each computed once and shared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Floats, Ints
from nbiv.learners.splines import Smooth, smooths

MOST_PRODUCTS = 60
MANY_ROWS = 10_000


@dataclass(frozen=True)
class Basis:
    """A design matrix: one that `Features` keeps, and the products of some further column pairs."""

    name: Literal["linear", "pairwise", "additive", "interacted"]
    products: tuple[tuple[int, int], ...] = ()


class Layout:
    """How columns are scaled, expanded and binned. It never sees a target."""

    def __init__(self, values: Floats) -> None:
        ordered = np.sort(values, axis=0).T
        distinct = [column[np.r_[True, column[1:] > column[:-1]]] for column in ordered]
        self.centre = values.mean(axis=0)
        # Two standard deviations put a continuous column on the scale of a 0/1 one, so that a
        # ridge penalty counts as so many rows of prior weight for either.
        spread = [
            2 * c.std() if len(u) > 2 else np.ptp(u) for c, u in zip(ordered, distinct, strict=True)
        ]
        self.scale = np.array([s or 1.0 for s in spread])
        self.smooths: list[Smooth] = smooths(ordered[:, :: 1 + len(values) // MANY_ROWS], distinct)
        self.n_bins = int(np.clip(len(values) // 8, 32, 255))
        self.edges = [_edges(c, u, self.n_bins) for c, u in zip(ordered, distinct, strict=True)]


def _edges(ordered: Floats, distinct: Floats, n_bins: int) -> Floats:
    """Cut points midway between observed values, at about equal counts."""
    midpoints = (distinct[1:] + distinct[:-1]) / 2
    if len(distinct) <= n_bins:
        return midpoints
    quantiles = ordered[np.arange(1, n_bins) * len(ordered) // n_bins]
    return midpoints[np.unique(np.searchsorted(distinct, quantiles).clip(max=len(midpoints) - 1))]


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
        return np.asarray(self.table, dtype=float)

    def take(self, rows: Ints) -> "Features":
        return Features(self.values[rows], self.layout, self.instruments)

    def release(self) -> None:
        """Forget the expansions of a large table, which cost more to keep than to make again."""
        if len(self) > MANY_ROWS:
            for name in ("linear", "pairwise", "additive", "interacted", "dmatrix"):
                vars(self).pop(name, None)

    @cached_property
    def linear(self) -> Floats:
        """An intercept and the standardized columns."""
        design = np.ones((len(self), 1 + self.values.shape[1]))
        design[:, 1:] = (self.values - self.layout.centre) / self.layout.scale
        return design

    @cached_property
    def pairwise(self) -> Floats:
        """`linear`, and the product of every two columns."""
        return np.hstack([self.linear, self._products(*np.triu_indices(self.values.shape[1], k=1))])

    @cached_property
    def additive(self) -> Floats:
        """`linear`, and the curved part of each column's spline."""
        return self._with_curves()

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The pairs of columns with an instrument, and those without: each kind, if it is few."""
        left, right = np.triu_indices(self.values.shape[1], k=1)
        kept = np.zeros(len(left), dtype=bool)
        for kind in (left < self.instruments, left >= self.instruments):
            kept[kind] = kind.sum() <= MOST_PRODUCTS
        return left[kept], right[kept]

    @cached_property
    def interacted(self) -> Floats:
        """`additive`, and the products of `pairs`."""
        return self._with_curves(self._products(*self.pairs))

    def design(self, basis: Basis) -> Floats:
        kept = getattr(self, basis.name)
        if not basis.products:
            return kept
        return np.hstack([kept, self._products(*np.transpose(basis.products))])

    def _products(self, left: Ints, right: Ints) -> Floats:
        return self.linear[:, 1 + left] * self.linear[:, 1 + right]

    def _with_curves(self, *more: Floats) -> Floats:
        curves = [smooth.basis(self.values[:, smooth.column]) for smooth in self.layout.smooths]
        return np.hstack([self.linear, *curves, *more])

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
