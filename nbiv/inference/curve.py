"""The effect along one numeric column x. At each point it is a corrected prediction,

    E[δ̂ | x] + E[g𝓔 | x] / E[g r | x],

where each of the three means is a regression on one natural cubic spline. The ratio is taken point
by point, so a stretch in which the instrument is weak spoils no other.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, stdtrit

from nbiv.arrays import Floats, Ints
from nbiv.inference.bands import sup_t
from nbiv.inference.estimates import pool
from nbiv.inference.record import HeldOut

TAIL = 0.025  # of the rows lie beyond each outer knot
MOST_KNOTS = 20
POINTS, TAIL_POINTS = 41, 6
NEARBY = 0.05  # of the distance between the outer knots


class SplineCurve:
    """`x` has a value for each row, and NaN in those that the curve leaves out."""

    def __init__(self, record: HeldOut, x: Floats) -> None:
        self.record, self._rows = record, np.isfinite(x) & (record.sampling.w > 0)
        self.x, self._w = x[self._rows], record.sampling.w[self._rows]
        self.knots = place_knots(self.x, self._w, record.held_out_f)
        low, high = self.knots[[0, -1]]
        values = np.unique(self.x[(low <= self.x) & (self.x <= high)])
        self.points = values if len(values) <= POINTS else np.linspace(low, high, POINTS)
        terms = np.zeros((len(self.knots), len(x)))
        terms[:, self._rows] = natural_spline(self.knots, self.x).T
        # A regression's coefficients are the means of these times what is regressed.
        self._shares = np.linalg.solve(terms * record.sampling.w @ terms.T / len(x), terms)
        self._repeats = list(self._regressions(terms))
        self._shift = 0.0

    def reconcile(self, overall: float) -> float:
        """Move every point by the same part of its SE, to make the rows average to `overall`.

        It stays put if that takes more than the average's own error. Returns the average.
        """
        average, se = (np.average(each, weights=self._w) for each in self._pooled(self.x))
        if abs(overall - average) > se / np.sqrt(len(self.knots)):
            return float(average)
        self._shift = (overall - average) / se
        return overall

    def table(self, at: Floats) -> pd.DataFrame:
        """`nearby` counts the rows or clusters near each point."""
        record, level, grid = self.record, self.record.settings.level, self._grid()
        directions = np.hstack([_unit(errors) for _, errors in self._each_repeat(grid)])
        largest = sup_t(_unit(directions), 1.0, level, np.inf, record.settings.seed)
        df = np.interp(at, grid, self._df(grid))
        estimate, se = self._pooled(at)
        estimate += self._shift * se
        columns = {"at": at, "estimate": estimate, "se": se}
        shared, own = self._divisor(at)
        for prefix, p in (("", (1 + level) / 2), ("band_", ndtr(largest))):
            # The ends of `RobustTest.pieces`, for all the points at once.
            critical = stdtrit(df, p)
            room, lean = 1 - critical**2 * own, critical * shared
            reach = np.sqrt(lean**2 + room.clip(0))
            for end, sign in (("low", -1), ("high", 1)):
                distance = critical * se * (sign * reach - lean) / room
                columns[prefix + end] = np.where(room > 0, estimate + distance, sign * np.inf)
        return pd.DataFrame(columns).assign(nearby=self._nearby(at))

    def _regressions(self, terms: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each repeat the three regressions' coefficients, and a root of their covariance."""
        parts, sampling, regression = (
            self.record.moments,
            self.record.sampling,
            self.record.regression,
        )
        for g, r, residual, effect in zip(
            parts.weight, parts.treatment, parts.residual, parts.effect, strict=True
        ):
            # x may vary within a stratum, so its products with g need recentring too.
            weights, left = (
                regression.residuals(self._shares * g),
                regression.residuals(np.array([residual, r])),
            )
            products = np.array([self._shares * effect, *(weights * each for each in left)])
            coefficients = sampling.mean(products)
            products -= self._shares * (coefficients @ terms)[:, None]
            products[1:] *= [sampling.correction(regression, row) for row in weights]
            covariance = sampling.covariance(sampling.centre(products.reshape(-1, len(g))))
            yield coefficients, _root(covariance).reshape(3, len(terms), -1)

    def _each_repeat(self, at: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The curve, and by the delta method rows whose products are its covariances."""
        basis = natural_spline(self.knots, at)
        for coefficients, root in self._repeats:
            fitted, reduced_form, first_stage = (coefficients @ basis.T)[..., None]
            ratio = reduced_form / first_stage
            errors = basis @ root[0] + (basis @ root[1] - ratio * basis @ root[2]) / first_stage
            yield (fitted + ratio)[:, 0], errors

    def _pooled(self, at: Floats) -> tuple[Floats, Floats]:
        found = [(curve, np.linalg.norm(errors, axis=1)) for curve, errors in self._each_repeat(at)]
        curves, ses = map(np.array, zip(*found, strict=True))
        return pool(curves, ses, self.record.settings.aggregate)

    def _divisor(self, at: Floats) -> tuple[Floats, Floats]:
        """The first stage's relative error: its covariance with the curve's t, and its variance."""
        if self.record.textbook:
            return 0 * at, 0 * at
        basis, found = natural_spline(self.knots, at), []
        for (coefficients, root), (_, errors) in zip(
            self._repeats, self._each_repeat(at), strict=True
        ):
            relative = basis @ root[2] / (basis @ coefficients[2])[:, None]
            found.append([np.sum(_unit(errors) * relative, axis=1), np.sum(relative**2, axis=1)])
        shared, own = np.median(found, axis=0)
        return shared, own

    def _grid(self) -> Floats:
        """It spans all the data, so that the band does not depend on the points asked for."""
        ends = (self.x.min(), self.knots[0]), (self.knots[-1], self.x.max())
        tails = np.ravel([np.linspace(*each, TAIL_POINTS) for each in ends])
        return np.unique(np.r_[tails, self.knots, self.points])

    def _df(self, at: Floats) -> list[float]:
        """The degrees of freedom of the rows that each point rests on."""
        parts, rows = self.record.moments, self.record.sampling
        weights = (parts.weight * (each @ self._shares) for each in natural_spline(self.knots, at))
        return [min(rows.effective_df(g, parts.correction), 1e12) for g in weights]

    def _nearby(self, at: Floats) -> Ints:
        """How many rows lie within reach of each point, or else how many clusters."""
        reach, order = NEARBY * np.ptp(self.knots), np.argsort(self.x)
        # Points that all but coincide share a window, so that one for each row stays cheap.
        centres, window = np.unique(np.round(at / reach, 1) * reach, return_inverse=True)
        ends = np.searchsorted(self.x[order], centres[:, None] + [-reach, reach])
        counts = np.diff(ends)[:, 0]
        for codes in self.record.sampling.ways:
            ordered = codes[self._rows][order]
            counts = np.minimum(counts, [len(np.unique(ordered[a:b])) for a, b in ends])
        return counts[window]


def natural_spline(knots: Floats, at: Floats) -> Floats:
    """A basis of shape (len(at), len(knots)), whose coefficients are the heights at the knots."""
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = at.clip(*knots[[0, -1]])
    return spline(inside) + (at - inside)[:, None] * spline(inside, 1)


def _root(covariance: Floats) -> Floats:
    """Taken of the correlations, so that the outcome's units cannot cost precision."""
    sd = np.sqrt(np.diag(covariance)).clip(1e-150)[:, None]
    spreads, axes = np.linalg.eigh(covariance / sd / sd.T)
    return sd * axes * np.sqrt(spreads.clip(0))


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def place_knots(x: Floats, w: Floats, f: float) -> Floats:
    """3 + F^¼ knots at equally spaced quantiles, or all the values if there are no more than that.

    The outcome has no say in them, so it cannot be overfitted. Their number grows faster than would
    minimize the error, so that the spline's bias becomes small beside the band's width.
    """
    count = round(min(3 + f**0.25, MOST_KNOTS))
    shares = np.linspace(TAIL, 1 - TAIL, count)
    knots, values = (
        np.unique(np.quantile(x, shares, weights=w, method="inverted_cdf")),
        np.unique(x),
    )
    if len(values) <= count:
        return values
    return knots if len(knots) > 1 else values[[0, -1]]
