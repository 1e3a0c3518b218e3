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


@kernel
def grow(
    bins: Bins,
    w: Floats,
    wy: Floats,
    rows: Ints,
    tries: int,
    least: float,
    seed: int,
    nodes: Nodes,
    sums: Floats,
) -> int:
    """Grow one tree on `rows`, which it reorders, and return its number of nodes.

    Each split is the best among `tries` random columns that leaves weight `least` on both sides.
    The tree is written to `nodes`, and each node's totals of `w` and `wy` to `sums`.
    """
    p = bins.shape[1]
    columns = np.arange(p)
    # A weight and its product with the target, as one complex number, are added in one step.
    histogram, pairs = np.zeros(256, dtype=np.complex128), w + 1j * wy
    spans = np.empty((len(nodes), 2), dtype=np.intp)
    spans[0, 0], spans[0, 1] = 0, len(rows)
    sums[0, 0] = sums[0, 1] = 0.0
    for row in rows:
        sums[0, 0] += w[row]
        sums[0, 1] += wy[row]

    node, count = -1, 1
    while node + 1 < count:
        node += 1
        nodes[node, LEFT] = 0
        weight, moment = sums[node, 0], sums[node, 1]
        if weight < 2 * least or count + 2 > len(nodes):
            continue
        start, stop = spans[node, 0], spans[node, 1]
        # The margins on `best` keep rounding from choosing between equal splits.
        best, feature, threshold, tried = 1e-12 * weight, -1, 0, 0
        for drawn in range(p):
            # A private generator, because numba's global one is shared with the caller's code.
            seed = (seed * 48271) % 2147483647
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
    return count


@kernel
def shrink(nodes: Nodes, sums: Floats, priors: Floats, values: Floats) -> None:
    """Write each node's mean, pulled toward its parent's value by each of `priors` in weight."""
    for k in range(len(priors)):
        values[0, k] = sums[0, 1] / sums[0, 0] if sums[0, 0] > 0 else 0.0
    for node in range(len(nodes)):
        if nodes[node, LEFT]:
            for child in range(nodes[node, LEFT], nodes[node, LEFT] + 2):
                for k in range(len(priors)):
                    pulled = sums[child, 1] + priors[k] * values[node, k]
                    values[child, k] = pulled / (sums[child, 0] + priors[k])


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


@kernel
def plant(
    bins: Bins,
    w: Floats,
    wy: Floats,
    sides: np.ndarray,
    used: np.ndarray,
    tries: int,
    least: float,
    priors: Floats,
    seeds: Ints,
) -> tuple[Nodes, Floats, Ints, Floats]:
    """Grow a tree on each side of each row of `sides`, from the rows that are `used`.

    Returns the node tables end to end, their values, where each tree starts, and each row's
    total over the trees that did not see it.
    """
    n, trees = len(w), len(seeds)
    room = 2 * int(n / least) + 3  # the weights sum to n
    nodes = np.empty((trees * room, 3), dtype=np.int32)
    values = np.empty((trees * room, len(priors)))
    sums = np.empty((room, 2))
    roots = np.zeros(trees + 1, dtype=np.intp)
    out_of_bag = np.zeros((n, len(priors)))
    inside, outside = np.empty(n + 1, dtype=np.intp), np.empty(n + 1, dtype=np.intp)
    for t in range(trees):
        n_in = n_out = 0
        for i in range(n):
            inside[n_in] = outside[n_out] = i
            in_bag = sides[t // 2, i] == t % 2
            n_in += in_bag & used[t // 2, i]
            n_out += not in_bag
        root, own = roots[t], inside[:n_in]
        table = nodes[root : root + room]
        size = grow(
            bins[own], w[own], wy[own], np.arange(n_in), tries, least, seeds[t], table, sums
        )
        roots[t + 1] = root + size
        shrink(nodes[root : root + size], sums, priors, values[root:])
        add_leaves(bins, outside[:n_out], nodes[root:], values[root:], out_of_bag)
    return nodes, values, roots, out_of_bag


@kernel
def total(bins: Bins, nodes: Nodes, values: Floats, roots: Ints) -> Floats:
    """Each row's total over all the trees."""
    out = np.zeros((len(bins), 1))
    rows = np.arange(len(bins))
    for root in roots[:-1]:
        add_leaves(bins, rows, nodes[root:], values[root:], out)
    return out[:, 0]
