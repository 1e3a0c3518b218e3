"""Limits for each column, beyond which a value may be a slip and is not trusted."""

import numpy as np

from nbiv.arrays import Floats

TAIL = 0.02  # the share of rows at either end that does not count toward a column's width
NEAR, FAR = 1.0, 5.0  # in widths. A normal column's first fence is at 6 standard deviations


def fences(ordered: Floats) -> Floats:
    """For sorted columns of shape (p, n), five columns: two fences, two edges and an excess.

    A value beyond a fence is held at that side's edge, the last value within the fence. Where the
    table has none beyond it, the fence is far out, so that a trend extends to new rows. The excess
    is the furthest that any value is moved.
    """
    skipped = min(max(int(TAIL * ordered.shape[1]), 2), (ordered.shape[1] - 1) // 2)
    found = np.empty((len(ordered), 5))
    for row, column in zip(found, ordered, strict=True):
        low, high = column[skipped], column[-1 - skipped]
        width = high - low if high > low else np.inf  # a rare flag has no tail
        near = low - NEAR * width, high + NEAR * width
        inside = column[
            np.searchsorted(column, near[0]) : np.searchsorted(column, near[1], "right")
        ]
        below, above = inside[0] - column[0], column[-1] - inside[-1]
        row[0] = near[0] if below else low - FAR * width
        row[1] = near[1] if above else high + FAR * width
        row[2:] = inside[0], inside[-1], max(below, above)
    return found
