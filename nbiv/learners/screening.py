"""Score tests for the curves and products that a linear fit leaves out.

The bars are high, so that in most fits no noise passes them. That matters, since the folds that
validate the fit take part in the choice.
"""

import numpy as np
from scipy.special import chdtrc

from nbiv.arrays import Floats
from nbiv.compile import kernel
from nbiv.learners.design import LINEAR, Basis, Pairs
from nbiv.learners.features import Features
from nbiv.learners.trees import Bins

LEVEL, JOINT_LEVEL = 0.05, 0.02
MOST_SCREENED = 30


def extended(basis: Basis, features: Features, residual: Floats, group: Pairs) -> Basis:
    """`basis` and the terms that the weighted `residual` calls for.

    Many small terms can add up, so the other curves are also tested together, as is `group`.
    """
    curves = {*basis.curves, *_curves(features, residual, basis)}
    left_out = np.triu(np.ones((features.values.shape[1],) * 2, dtype=bool), k=1)
    for pair in basis.products:
        left_out[pair] = False
    if not left_out.any():
        return Basis(tuple(sorted(curves)), basis.products)

    z = np.abs(_product_scores(features, residual)) * left_out
    best = np.argsort(-z, axis=None)[:MOST_SCREENED]
    passed = best[z.flat[best] > np.sqrt(2 * np.log(5 * left_out.sum()))]
    found = tuple(divmod(int(index), len(z)) for index in passed)
    rest = tuple(pair for pair in group if left_out[pair] and pair not in found)
    together = rest and chdtrc(len(rest), sum(z[pair] ** 2 for pair in rest)) < JOINT_LEVEL
    return Basis(tuple(sorted(curves)), basis.products + found + (rest if together else ()))


def _curves(features: Features, residual: Floats, basis: Basis) -> list[int]:
    """Neyman's smooth test of each column, from the residual's totals in its bins."""
    layout = features.layout
    if len(layout.smooths) == len(basis.curves):
        return []
    columns, shapes = np.array(list(layout.smooths)), layout.shapes
    totals = _totals(features.bins, residual, layout.n_bins)[columns, None]
    sums, squares = totals[..., 0], totals[..., 1]
    variance = squares @ shapes**2
    statistics = np.cumsum((sums @ shapes) ** 2 / np.where(variance > 0, variance, np.inf), axis=2)
    p = chdtrc(np.arange(1, shapes.shape[2] + 1), statistics).min(axis=(1, 2))
    passed = (p * len(p) < LEVEL) | np.isin(columns, basis.curves)
    parabolas = statistics[~passed, 0, 0]
    together = parabolas.size and chdtrc(parabolas.size, parabolas.sum()) < JOINT_LEVEL
    return (columns if together else columns[passed]).tolist()


@kernel
def _totals(bins: Bins, values: Floats, n_bins: int) -> Floats:
    """For each column and bin, the sum of `values` and of their squares."""
    totals = np.zeros((bins.shape[1], n_bins, 2))
    for i, value in enumerate(values):
        for j in range(bins.shape[1]):
            totals[j, bins[i, j], 0] += value
            totals[j, bins[i, j], 1] += value**2
    return totals


def _product_scores(features: Features, residual: Floats) -> Floats:
    sums, squares = np.zeros((2, *[1 + features.values.shape[1]] * 2))
    # A test needs few digits.
    unit = (residual / (np.abs(residual).max() or 1.0)).astype(np.float32)[:, None]
    for rows, block in features.design(LINEAR).blocks(features.values):
        x = block[:, : len(sums)].astype(np.float32)
        weighted = x * unit[rows]
        sums += np.dot(weighted.T, x)
        spread = weighted * x
        squares += np.dot(spread.T, spread)
    return (sums / np.sqrt(np.where(squares > 0, squares, np.inf)))[1:, 1:]
