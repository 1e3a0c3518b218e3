"""A few columns that stand for very many, in a first search for what a straight line misses."""

import numpy as np

from nbiv.arrays import Floats

KEPT = 10  # columns for their curves, and as many for their products
BINS = 32


def narrowed(table: Floats, line: Floats, residual: Floats) -> Floats:
    """The columns whose curves and products best predict what the linear fit `line` leaves.

    Beside them stand `line` and a sum of squares and products, for what many columns do together.
    All is chosen in the same rows, and so flatters the prediction.
    """
    x = ((table - table.mean(axis=0)) / (table.std(axis=0) + 1e-300)).astype(np.float32)
    unit = ((residual - residual.mean()) / (residual.std() or 1.0)).astype(np.float32)

    bins = np.array_split(unit[np.argsort(x.T)], BINS, axis=1)
    curves = sum(each.sum(axis=1) ** 2 for each in bins)

    squares = x**2
    sums, sizes = (x.T * unit) @ x, np.maximum(squares.T @ squares, 1)
    products, same = sums**2 / sizes, np.eye(x.shape[1], dtype=bool)
    beyond_chance = products > 2 * np.log(products.size)
    quadratic = np.sum(x @ (sums / sizes * (beyond_chance | same)) * x, axis=1)

    best = [np.argsort(score)[-KEPT:] for score in (curves, products.max(axis=1))]
    return np.column_stack([table[:, np.union1d(*best)], line, quadratic])
