"""The shallow trees of gradient boosting, with XGBoost's splits and leaves.

The library's trees cost a quarter of an estimate, mostly in the calls around them. These are grown
on bins that every fit shares.

A tree is complete. Node 1 is the root, and node k has the children 2k and 2k + 1, so a tree with L
leaves has its splits at 1, ..., L - 1. A node that is not split sends every row left.
"""

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.compile import kernel
from nbiv.learners.trees import BLOCK, FEATURE, THRESHOLD, Bins

NO_SPLIT = 255


@kernel
def grow(
    bins: Bins,
    columns: Bins,
    starts: Ints,
    pull: Floats,
    weight: Floats,
    least: float,
    least_gain: float,
    splits: Ints,
    leaves: Floats,
) -> Floats:
    """Write one tree to `splits` and `leaves`, and return its value in every row.

    `pull` is minus the loss's gradient and `weight` its curvature; a row with neither is only
    predicted. `least` is both a leaf's least weight and the ridge penalty on its value. Column j's
    bins take the places from `starts[j]` to `starts[j + 1]` in a histogram. `columns` is `bins`
    transposed.
    """
    n, width = len(bins), len(leaves)
    sums = np.zeros((2 * width, 2))
    histograms = np.zeros((width, starts[-1]), dtype=np.complex128)  # a bin's weight, and its pull
    at, rows = np.ones(n, dtype=np.uint8), np.empty(n + 1, dtype=np.uint32)
    # Only the lighter of two children is counted. The other is what that leaves of their parent.
    counted = np.zeros(2 * width, dtype=np.bool_)
    counted[1], sums[1, 0], sums[1, 1] = True, weight.sum(), pull.sum()
    first, used = 1, (weight != 0) | (pull != 0)
    while first < width:
        count = 0
        for i in range(n):
            rows[np.uintp(count)] = i
            count += counted[at[i]] & used[i]
        for i in rows[:count]:
            own, pair = np.uintp(at[i]), complex(weight[i], pull[i])
            for j in range(bins.shape[1]):
                histograms[own, np.uintp(starts[j] + bins[i, j])] += pair
        for node in range(first, 2 * first):
            if not counted[node]:
                np.subtract(histograms[node // 2], histograms[node ^ 1], histograms[node])
            _split(node, histograms[node], starts, least, least_gain, sums, splits)
            counted[2 * node + (sums[2 * node + 1, 0] < sums[2 * node, 0])] = True
            _descend(at, node, columns[splits[node, FEATURE]], splits[node, THRESHOLD])
        first *= 2
    values = sums[:, 1] / (sums[:, 0] + least)
    for leaf in range(width):
        leaves[leaf] = values[width + leaf]
    fitted = np.empty(n)
    for i in range(n):
        fitted[i] = values[at[i]]
    return fitted


@kernel
def _split(
    node: int,
    histogram: np.ndarray,
    starts: Ints,
    least: float,
    least_gain: float,
    sums: Floats,
    splits: Ints,
) -> None:
    """Write the node's best split, and its children's totals of the weight and the pull."""
    weight, pull, left = sums[node, 0], sums[node, 1], 2 * node
    splits[node, FEATURE], splits[node, THRESHOLD] = 0, NO_SPLIT
    sums[left, 0], sums[left, 1] = weight, pull
    # The margins on `best` and `enough` keep rounding from choosing between equal splits.
    best, enough = pull**2 / (weight + least) + least_gain, least * (1 - 1e-9)
    for j in range(len(starts) - 1 if weight >= 2 * enough else 0):
        w = g = 0.0
        for place in range(np.uintp(starts[j]), np.uintp(starts[j + 1] - 1)):
            w += histogram[place].real
            g += histogram[place].imag
            below, above = w + least, weight - w + least
            fit = g**2 * above + (pull - g) ** 2 * below
            if fit > best * below * above and enough <= w <= weight - enough:
                best = fit / (below * above) * (1 + 1e-9)
                splits[node, FEATURE], splits[node, THRESHOLD] = j, np.intp(place) - starts[j]
                sums[left, 0], sums[left, 1] = w, g
    sums[left + 1, 0], sums[left + 1, 1] = weight - sums[left, 0], pull - sums[left, 1]


@kernel
def _descend(at: Bins, node: int, column: Bins, threshold: int) -> None:
    """Move the rows that are `at` the node to its children.

    Asking every row, in single bytes, lets the processor take dozens at once.
    """
    here, limit = np.uint8(node), np.uint8(threshold)
    for i in range(len(at)):
        child = np.uint8(2 * here + (column[i] > limit))
        at[i] = child if at[i] == here else at[i]


@kernel
def total(bins: Bins, splits: Ints, leaves: Floats) -> Floats:
    """Each row's total over the trees, which run along the first axis."""
    (n, p), width = bins.shape, leaves.shape[1]
    out = np.zeros(n)
    block, at = np.empty((p, BLOCK), dtype=np.uint8), np.empty(BLOCK, dtype=np.uint8)
    for start in range(0, n, BLOCK):
        part, size = out[start:], min(BLOCK, n - start)
        for r in range(size):
            for j in range(p):
                block[j, r] = bins[start + r, j]
        for tree in range(len(leaves)):
            at[:size] = 1
            for node in range(1, width):
                column, threshold = splits[tree, node, FEATURE], splits[tree, node, THRESHOLD]
                _descend(at[:size], node, block[column], threshold)
            for r in range(size):
                part[r] += leaves[tree, np.uint8(at[r] - width)]
    return out
