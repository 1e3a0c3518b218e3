"""The design matrix of a linear learner, made a block of rows at a time.

A whole one would not stay in the processor's cache, and costs more to fetch than to make again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.compile import kernel
from nbiv.learners.layout import ColumnLayout
from nbiv.learners.splines import MOST_KNOTS

BLOCK = 2048
MOST_EXCESS = 3.0  # of a new row, over the greatest in the table
NO_FENCES = (-np.inf, np.inf, -np.inf, np.inf, 0.0)

Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Basis:
    """Terms: an intercept, the columns, the `curves` of some, and `products` of pairs.

    Unless it is `plain`, a value beyond its column's fence is held at the edge, and its excess is a
    term of its own. A true trend then goes on in a long tail, and a slip cannot flatten the slope.
    """

    curves: tuple[int, ...] = ()
    products: Pairs = ()
    plain: bool = False


LINEAR = Basis()


class DesignMatrix:
    """A `basis` for tables with one `layout`. `names` tell its columns apart."""

    def __init__(self, layout: ColumnLayout, basis: Basis) -> None:
        self.basis, smooths = basis, [layout.smooths[j] for j in basis.curves]
        curves = [("curve", j, k) for j in basis.curves for k in range(layout.smooths[j].width)]
        fences, tailed = layout.fences, layout.tailed
        if basis.plain:
            fences, tailed = np.tile(NO_FENCES, (len(fences), 1)), tailed[:0]
        linear = [*range(len(fences)), *(("tail", j) for j in tailed)]
        self.names = ["intercept", *linear, *curves, *basis.products]
        self.width = len(self.names)
        knots = np.full((len(smooths), MOST_KNOTS), np.inf)
        cubics = np.zeros((len(smooths), MOST_KNOTS, 4, MOST_KNOTS))
        ranges, places = np.empty((len(smooths), 2)), np.empty((len(smooths), 2), dtype=np.intp)
        for c, (j, smooth) in enumerate(zip(basis.curves, smooths, strict=True)):
            pieces = len(smooth.spline.x) - 1
            knots[c, :pieces] = smooth.spline.x[:-1]
            cubics[c, :pieces, :, : smooth.width] = smooth.spline.c.swapaxes(0, 1)
            ranges[c], places[c] = (smooth.low, 1 / smooth.span), (j, smooth.width)
        pairs = np.array(basis.products, dtype=np.intp).reshape(-1, 2)
        columns = layout.centre, 1 / layout.scale, fences.T.copy(), tailed
        self._tables = *columns, places, ranges, knots, cubics, pairs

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
    fences: Floats,
    tailed: Ints,
    places: Ints,
    ranges: Floats,
    knots: Floats,
    cubics: Floats,
    pairs: Ints,
) -> Floats:
    """Curve c is `Smooth.basis` of the column `places[c, 0]`, and has `places[c, 1]` terms."""
    n, p = values.shape
    design, held = np.empty((n, width)), np.empty(p)
    low, high, least, greatest, most = fences[0], fences[1], fences[2], fences[3], fences[4]
    for i in range(n):
        design[i, 0] = 1.0
        row, out = values[i], design[i, 1:]
        for j in range(p):
            edge = min(max(row[j], least[j]), greatest[j])
            inside = (low[j] <= row[j]) & (row[j] <= high[j])
            out[j] = ((row[j] if inside else edge) - centre[j]) * inverse_scale[j]
            held[j] = (edge - centre[j]) * inverse_scale[j]  # a product stops at the edge
        for k in range(len(tailed)):
            t, excess = np.uintp(tailed[k]), 0.0
            if not low[t] <= row[t] <= high[t]:
                excess = (row[t] - min(max(row[t], least[t]), greatest[t])) / most[t]
            out[p + k] = min(max(excess, -MOST_EXCESS), MOST_EXCESS)
        products = design[i, width - len(pairs) :]
        for k in range(len(pairs)):
            products[k] = held[np.uintp(pairs[k, 0])] * held[np.uintp(pairs[k, 1])]
    filled = 1 + p + len(tailed)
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
    return design
