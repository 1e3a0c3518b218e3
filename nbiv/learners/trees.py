"""Weighted regression trees on binned columns.

scikit-learn spends over a millisecond on each small tree, nearly all of it outside the fit. An
estimate grows thousands.
"""

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Floats, Ints
from nbiv.compile import kernel

Bins = NDArray[np.uint8]
Nodes = NDArray[np.int32]

# The columns of a node table. A leaf has LEFT = 0; the right child follows the left.
FEATURE, THRESHOLD, LEFT = 0, 1, 2
BLOCK = 1024  # rows that go down a tree together, and stay in the processor's cache
SEEDS = 2**31 - 1  # a tree's seed is above 0 and below this


@kernel
def grow(
    bins: Bins, w: Floats, wy: Floats, own: Ints, tries: int, least: float, noise: float, seed: int
) -> tuple[Nodes, Floats]:
    """One tree on the rows `own`: its table of nodes, and each node's totals of `w` and `wy`.

    Each split is the best among `tries` random columns that leaves weight `least` on both sides.
    `noise` is the variance of `wy`, by which a gain is told from rounding.
    """
    bins, pairs = bins[own], w[own] + 1j * wy[own]  # a complex number adds both in one step
    p, whole = bins.shape[1], pairs.sum()
    rows, columns, room = np.arange(len(own)), np.arange(p), 2 * int(whole.real / least) + 3
    nodes, spans = np.zeros((room, 3), dtype=np.int32), np.zeros((room, 2), dtype=np.intp)
    histogram, sums = np.zeros(256, dtype=np.complex128), np.empty((room, 2))
    spans[0, 1], sums[0, 0], sums[0, 1] = len(rows), whole.real, whole.imag

    node, count = -1, 1
    while node + 1 < count:
        node += 1
        weight, moment = sums[node, 0], sums[node, 1]
        if weight < 2 * least or count + 2 > room:
            continue
        start, stop = spans[node, 0], spans[node, 1]
        # The margins on `best` keep rounding from choosing between equal splits.
        best, feature, threshold, tried = 1e-12 * weight * noise, -1, 0, 0
        for drawn in range(p):
            # A private generator, because numba's global one is shared with the caller's code.
            seed = (seed * 48271) % SEEDS
            pick = drawn + seed % (p - drawn)
            columns[drawn], columns[pick] = columns[pick], columns[drawn]
            j = columns[drawn]
            low, high = 255, 0
            for position in range(np.uintp(start), np.uintp(stop)):
                i = np.uintp(rows[position])
                code = int(bins[i, np.uintp(j)])
                histogram[np.uintp(code)] += pairs[i]
                low, high = min(low, code), max(high, code)
            left_weight = left_moment = 0.0
            for place in range(np.uintp(low), np.uintp(high + 1)):
                left_weight += histogram[place].real
                left_moment += histogram[place].imag
                histogram[place] = 0
                right_weight = weight - left_weight
                if left_weight >= least and right_weight >= least:
                    contrast = left_moment * weight - moment * left_weight
                    spread = left_weight * right_weight * weight
                    if contrast**2 > best * spread:
                        best = contrast**2 / spread * (1 + 1e-9)
                        feature, threshold = j, int(np.intp(place))
                        sums[count, 0], sums[count, 1] = left_weight, left_moment
            tried += high > low
            if tried == tries:
                break
        if feature < 0:
            continue

        middle = start
        for position in range(np.uintp(start), np.uintp(stop)):
            row = rows[position]
            rows[position] = rows[np.uintp(middle)]
            rows[np.uintp(middle)] = row
            middle += bins[np.uintp(row), np.uintp(feature)] <= threshold
        nodes[node, FEATURE], nodes[node, THRESHOLD], nodes[node, LEFT] = feature, threshold, count
        sums[count + 1, 0], sums[count + 1, 1] = weight - sums[count, 0], moment - sums[count, 1]
        spans[count, 0], spans[count, 1] = start, middle
        spans[count + 1, 0], spans[count + 1, 1] = middle, stop
        count += 2
    return nodes[:count].copy(), sums


@kernel
def shrink(nodes: Nodes, sums: Floats, priors: Floats) -> Floats:
    """Each node's mean, pulled toward its parent's value by each of `priors` in weight."""
    values = np.full((len(nodes), len(priors)), sums[0, 1] / sums[0, 0] if sums[0, 0] > 0 else 0.0)
    for node in range(len(nodes)):
        if nodes[node, LEFT]:
            for child in range(nodes[node, LEFT], nodes[node, LEFT] + 2):
                for k in range(len(priors)):
                    pulled = sums[child, 1] + priors[k] * values[node, k]
                    values[child, k] = pulled / (sums[child, 0] + priors[k])
    return values


@kernel
def add_leaves(bins: Bins, rows: Ints, nodes: Nodes, values: Floats, out: Floats) -> None:
    """Add to `out` the values of the leaf that each of `rows` falls in."""
    # All rows go down a level at a time. Walking each to its leaf would stall the processor on a
    # branch that it cannot predict. Unsigned indices spare the test for a negative one.
    at, moving = np.empty(BLOCK, dtype=np.uint32), np.empty(BLOCK, dtype=np.uint32)
    for start in range(0, len(rows), BLOCK):
        block = rows[start : start + BLOCK]
        for r in range(len(block)):
            at[r], moving[r] = 0, r
        count = len(block) if nodes[0, LEFT] else 0
        while count:
            kept = 0
            for position in range(count):
                r = moving[position]
                node = at[r]
                code = bins[np.uintp(block[r]), np.uintp(nodes[node, FEATURE])]
                child = np.uint32(nodes[node, LEFT] + (code > nodes[node, THRESHOLD]))
                at[r], moving[np.uintp(kept)] = child, r
                kept += nodes[child, LEFT] != 0
            count = kept
        for r in range(len(block)):
            for k in range(values.shape[1]):
                out[np.uintp(block[r]), k] += values[at[r], k]
