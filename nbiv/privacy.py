"""What a file that is made to be shared may say of the people in a study."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nbiv.arrays import Flags, Floats
from nbiv.factors import Factor
from nbiv.findings import Finding

FEWEST_PEOPLE = 5
# A cluster may be one person's visits. So many rows are taken to be several people's.
MANY_ROWS = 100


def withheld(consequence: str) -> Finding:
    """The note on a table that lacks something."""
    message = f"Values of under {FEWEST_PEOPLE} people, or of a single cluster, {consequence}."
    return Finding("left-out", message, severity="note")


@dataclass(frozen=True)
class People:
    """The rows of a study, with the `ways` in which the user clustered them."""

    ways: Sequence[Factor]

    def too_few(self, rows: Flags) -> bool:
        """Whether these rows may be those of under five people."""
        count = int(rows.sum())
        if self.ways and count < MANY_ROWS:
            count = max(self._clusters(rows))
        return count < FEWEST_PEOPLE

    def identified(self, rows: Flags) -> bool:
        """Whether a name for these rows would point at a few people, or be a cluster's ID."""
        return self.too_few(rows) or 1 in self._clusters(rows)

    def singled_out(self, values: Floats) -> bool:
        """Whether a column has two values, as a dummy has, and either identifies its rows."""
        sides = values == np.nanmin(values), values == np.nanmax(values)
        two = np.all(sides[0] | sides[1] | np.isnan(values))
        return bool(two) and any(map(self.identified, sides))

    def blurred(self, points: ArrayLike, values: Floats) -> Floats:
        """Any of `points` that too few have among `values` is moved to a line near it.

        The line joins the means of the lowest five values, the next five, and so on. They do not
        overlap, so that no value follows from their differences.

        >>> People([]).blurred([0, 2, 2.5, 15], np.r_[np.zeros(5), 1, 2, 3, 4, 15]).tolist()
        [0.0, 4.0, 2.5, 5.0]
        """
        known = ~np.isnan(values)
        ordered = np.sort(values[known])
        if self.ways:  # one person's visits count once
            pairs = np.column_stack([values, self.ways[0].codes])[known]
            ordered = np.unique(pairs, axis=0)[:, 0]
        starts = np.arange(max(len(ordered) // FEWEST_PEOPLE, 1)) * FEWEST_PEOPLE
        sizes = np.diff(starts, append=len(ordered))
        middles, means = starts + (sizes - 1) / 2, np.add.reduceat(ordered, starts) / sizes

        def shown(point: float) -> float:
            rows = values == point
            if not rows.any() or not self.too_few(rows):
                return point
            return float(np.interp(np.searchsorted(ordered, point), middles, means))

        return np.array([shown(point) for point in np.asarray(points, dtype=float)])

    def _clusters(self, rows: Flags) -> list[int]:
        return [int(np.count_nonzero(np.bincount(way.codes[rows]))) for way in self.ways]
