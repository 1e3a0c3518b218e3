"""The design matrix of a linear learner, made a block of rows at a time.

A whole one would not stay in the processor's cache, and costs more to fetch than to make again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.compile import kernel
from nbiv.learners.layout import Layout
from nbiv.learners.splines import MOST_KNOTS

BLOCK = 2048

Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Basis:
    """Terms: an intercept, the columns, the `curves` of some, and `products` of pairs."""

    curves: tuple[int, ...] = ()
    products: Pairs = ()


LINEAR = Basis()


class Design:
    """A `basis` for tables with one `layout`. `names` tell its columns apart."""

    def __init__(self, layout: Layout, basis: Basis) -> None:
        self.basis, smooths = basis, [layout.smooths[j] for j in basis.curves]
        curves = [("curve", j, k) for j in basis.curves for k in range(layout.smooths[j].width)]
        self.names = ["intercept", *range(len(layout.centre)), *curves, *basis.products]
        knots = np.full((len(smooths), MOST_KNOTS), np.inf)
        cubics = np.zeros((len(smooths), MOST_KNOTS, 4, MOST_KNOTS))
        ranges, places = np.empty((len(smooths), 2)), np.empty((len(smooths), 2), dtype=np.intp)
        for c, (j, smooth) in enumerate(zip(basis.curves, smooths, strict=True)):
            pieces = len(smooth.spline.x) - 1
            knots[c, :pieces] = smooth.spline.x[:-1]
            cubics[c, :pieces, :, : smooth.width] = smooth.spline.c.swapaxes(0, 1)
            ranges[c], places[c] = (smooth.low, 1 / smooth.span), (j, smooth.width)
        pairs = 1 + np.array(basis.products, dtype=np.intp).reshape(-1, 2)
        self._tables = layout.centre, 1 / layout.scale, places, ranges, knots, cubics, pairs

    @property
    def width(self) -> int:
        return len(self.names)

    def matrix(self, values: Floats) -> Floats:
        return _expand(values, self.width, *self._tables)

    def blocks(self, values: Floats) -> Iterator[tuple[slice, Floats]]:
        """Sum over them by `np.dot`: `@` stops other threads when its result is small."""
        for start in range(0, len(values), BLOCK):
            rows = slice(start, start + BLOCK)
            yield rows, self.matrix(values[rows])

    def margins(self, values: Floats, coefficients: Floats) -> Floats:
        """The linear predictor in every row, for one vector of coefficients or each of several."""
        margins = np.empty((*coefficients.shape[:-1], len(values)))
        for rows, block in self.blocks(values):
            margins[..., rows] = coefficients @ block.T
        return margins


@kernel
def _expand(
    values: Floats,
    width: int,
    centre: Floats,
    inverse_scale: Floats,
    places: Ints,
    ranges: Floats,
    knots: Floats,
    cubics: Floats,
    pairs: Ints,
) -> Floats:
    """Curve c is `Smooth.basis` of the column `places[c, 0]`, and has `places[c, 1]` terms."""
    n, p = values.shape
    design = np.empty((n, width))
    for i in range(n):
        design[i, 0] = 1.0
        for j in range(p):
            design[i, 1 + j] = (values[i, j] - centre[j]) * inverse_scale[j]
    filled = 1 + p
    for c in range(len(places)):
        column, terms = np.uintp(places[c, 0]), places[c, 1]
        for i in range(n):
            unit, passed = min(max((values[i, column] - ranges[c, 0]) * ranges[c, 1], 0.0), 1.0), 0
            for k in range(1, MOST_KNOTS):
                passed += knots[c, k] <= unit
            piece = np.uintp(passed)
            t = unit - knots[c, piece]
            for k in range(terms):
                value = cubics[c, piece, 0, k] * t + cubics[c, piece, 1, k]
                value = (value * t + cubics[c, piece, 2, k]) * t + cubics[c, piece, 3, k]
                design[i, np.uintp(filled + k)] = value
        filled += terms
    for i in range(n):
        for k in range(len(pairs)):
            left, right = np.uintp(pairs[k, 0]), np.uintp(pairs[k, 1])
            design[i, np.uintp(filled + k)] = design[i, left] * design[i, right]
    return design
