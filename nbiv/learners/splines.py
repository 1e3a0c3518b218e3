"""Natural cubic splines, in a basis whose roughness penalty is a sum of squares."""

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from nbiv.arrays import Floats

FEWEST_VALUES, MOST_KNOTS = 5, 10
MOST_CURVES = 120  # over all columns: a fit costs the cube of the basis size


class Smooth:
    """The curved part of one column's spline.

    For coefficients b, the integral of the squared second derivative is proportional to b'b.
    """

    def __init__(self, values: Floats, knots: Floats) -> None:
        self.low, self.span = knots[0], knots[-1] - knots[0]
        knots = (knots - self.low) / self.span
        cardinal = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

        # The second derivative is linear between knots, so its square integrates exactly.
        gaps = np.diff(knots)
        overlap = np.diag(np.r_[gaps, 0] + np.r_[0, gaps]) / 3
        overlap += (np.diag(gaps, 1) + np.diag(gaps, -1)) / 6
        curvature = cardinal(knots, 2)[1:-1]
        root = np.linalg.cholesky(overlap[1:-1, 1:-1])
        heights = np.linalg.pinv(root.T @ curvature, rtol=0)

        # Take out the straight line, which the model holds as a term of its own.
        unit = (values - self.low) / self.span
        line = np.vander(unit, 2)
        curves = cardinal(unit) @ heights
        trend = np.linalg.lstsq(line, curves)[0]
        size = 2 * np.sqrt((curves - line @ trend).var(axis=0).sum())
        heights = (heights - np.vander(knots, 2) @ trend) / size
        self.spline = PPoly.construct_fast(cardinal.c @ heights, knots)
        self.width = heights.shape[1]

    def basis(self, values: Floats) -> Floats:
        """The basis at `values`. Past the outer knots only the model's straight line goes on."""
        return self.spline(np.clip((values - self.low) / self.span, 0, 1))


def smooths(columns: Floats, distinct: list[Floats], elsewhere: int = 0) -> dict[int, Smooth]:
    """A spline for each column with enough values, with knots at quantiles of those values."""
    curved = [j for j, values in enumerate(distinct) if len(values) >= FEWEST_VALUES]
    most = 7 if columns.shape[1] < 1500 else MOST_KNOTS
    n_knots = int(np.clip(2 + MOST_CURVES // max(len(curved) + elsewhere, 1), 3, most))
    result = {}
    for j in curved:
        positions = np.linspace(0, len(distinct[j]) - 1, min(n_knots, len(distinct[j])))
        result[j] = Smooth(columns[j], distinct[j][positions.round().astype(int)])
    return result
