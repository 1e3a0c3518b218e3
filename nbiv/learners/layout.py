"""How predictors are scaled, curved and binned. It is learned from them alone, never a target."""

from copy import copy

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
from nbiv.compile import kernel
from nbiv.learners.fences import fences
from nbiv.learners.splines import smooths
from nbiv.learners.trees import Bins

MANY_ROWS = 10_000  # are enough to scale a spline on
MOST_BINS, SHAPES = 255, 7


class ColumnLayout:
    """For each column, its `fences`, `centre`, `scale` and bins' `edges`, and for some a spline.

    With `curved_elsewhere`, the splines leave room for so many more in the same model.
    """

    def __init__(
        self, values: Floats, n_bins: int | None = None, curved_elsewhere: int = 0
    ) -> None:
        ordered = np.array(values.T, order="C")
        ordered.sort()
        self.fences = fences(ordered)
        ordered.clip(self.fences[:, 2:3], self.fences[:, 3:4], out=ordered)
        starts = [np.flatnonzero(np.r_[True, column[1:] > column[:-1]]) for column in ordered]
        distinct = [column[first] for column, first in zip(ordered, starts, strict=True)]
        self.centre = ordered.mean(axis=1)
        # Two standard deviations put a continuous column on the scale of a 0/1 one, so that a
        # ridge penalty counts as so many rows of prior weight for either.
        spread = [
            2 * c.std() if len(u) > 2 else np.ptp(u) for c, u in zip(ordered, distinct, strict=True)
        ]
        self.scale = np.array([s or 1.0 for s in spread])
        sample = ordered[:, :: 1 + len(values) // MANY_ROWS]
        self.smooths = smooths(sample, distinct, curved_elsewhere)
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

    def preceded_by(self, columns: Floats) -> "ColumnLayout":
        """The layout of a table that has `columns` before this one's."""
        first, both = ColumnLayout(columns, self.n_bins, len(self.smooths)), copy(self)
        both.centre, both.scale = np.r_[first.centre, self.centre], np.r_[first.scale, self.scale]
        both.smooths = first.smooths | {columns.shape[1] + j: s for j, s in self.smooths.items()}
        both.fences = np.vstack([first.fences, self.fences])
        both.edges = first.edges + self.edges
        both.shapes = np.concatenate([first.shapes, self.shapes])
        return both

    @property
    def tailed(self) -> Ints:
        """The columns that have values beyond their fences."""
        return np.flatnonzero(self.fences[:, 4])

    def fenced_in(self, values: Floats) -> Flags:
        """The rows that have none."""
        columns, limits = values[:, self.tailed], self.fences[self.tailed]
        return np.all((limits[:, 0] <= columns) & (columns <= limits[:, 1]), axis=1)

    def bins(self, values: Floats) -> Bins:
        """Each value's bin, for the first so many columns of a table."""
        edges = np.full((values.shape[1], MOST_BINS), np.inf)
        for padded, own in zip(edges, self.edges, strict=False):
            padded[: len(own)] = own
        return _count_below(edges, np.ascontiguousarray(values))


@kernel
def _count_below(edges: Floats, values: Floats) -> Bins:
    """`numpy.searchsorted` in 255 edges for every column, without its unpredictable branches."""
    codes = np.empty(values.shape, dtype=np.uint8)
    for i in range(len(values)):
        for j in range(len(edges)):
            below = 0
            for step in (128, 64, 32, 16, 8, 4, 2, 1):
                below += step * (edges[j, np.uintp(below + step - 1)] < values[i, j])
            codes[i, j] = below
    return codes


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
