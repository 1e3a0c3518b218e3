"""`Fit.curve`: the effect along one numeric column x. Each point is a corrected prediction,

    E[δ̂ | x] + E[g𝓔 | x] / E[g r | x],

where each of the three means is a regression on one natural cubic spline. The ratio is taken point
by point, so a stretch in which the instrument is weak spoils no other.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, stdtrit

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.data.rows import complete
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import pool, sup_t
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import RobustTest, inflation
from nbiv.postestimation.groups import among_used, conditioning
from nbiv.postestimation.projection import disagreement
from nbiv.printing.facts import json_rows
from nbiv.printing.result import Result
from nbiv.text import Style, Table, add_column, estimates_table

FEWEST_NEARBY = 20  # rows or clusters
MOST_SHOWN = 11  # points in a printed table
PERCENTILES = np.arange(1, 100) / 100
WEAK, SPARSE = "weak instrument", "little data"
TAIL = 0.025  # of the rows lie beyond each outer knot
MOST_KNOTS = 20
POINTS, TAIL_POINTS = 41, 6
NEARBY = 0.05  # of the distance between the outer knots


class Curve(Result):
    """The average effect among people with the same value of one numeric column.

    Attributes
    ----------
    table : DataFrame
        At each point `at`: the `estimate`, its `se`, the interval from `low` to `high` for that
        point alone, and the band from `band_low` to `band_high`, which holds at all points at once.
        `doubt` is "little data", or else "weak instrument" if the interval is unbounded, or "".
    knots : array
        Those of the spline. It cannot follow a feature much narrower than the gaps between them.
        A knot or a default point that under five people have is shown moved a little.
    """

    def __init__(
        self, record: HeldOut, column: str, at: ArrayLike | None, inherited: list[Finding]
    ) -> None:
        self.record, self.column, self.level = record, column, record.settings.level
        self._found = inherited + conditioning(record.study, [column])
        values = curve_values(record.study, column)
        spline, overall = SplineCurve(record, values), record.pooled.estimate
        used = np.where(record.sampling.w > 0, values, np.nan)
        blurred = partial(record.study.setup.people.blurred, values=used)
        self.values, self.knots = spline.x, blurred(spline.knots)
        self.percentiles = blurred(np.quantile(spline.x, PERCENTILES, method="inverted_cdf"))
        self.name = record.study.label(column)
        self.title = f"Average effect along {self.name}"
        self.notes = [
            "An interval holds for its own point, and the band for the whole curve at once. It "
            f"rests on a spline with {len(self.knots)} knots, which smooths over finer detail."
        ]
        if gaps := int(np.isnan(values).sum()):
            self.notes.append(f"It leaves out the {gaps:,} rows that lack {self.name}.")
        elif (average := spline.reconcile(overall)) != overall:
            self._found.append(disagreement(average, overall))
        points = np.unique(blurred(spline.points))
        if len(spline.points) == POINTS:  # even steps would give their ends away
            points = np.linspace(points[0], points[-1], POINTS)
        table = spline.table(points if at is None else self._checked(at))
        doubts = [table.pop("nearby") < FEWEST_NEARBY, np.isinf(table["low"])]
        self.table = table.assign(doubt=np.select(doubts, [SPARSE, WEAK], ""))

    def __getstate__(self) -> dict[str, Any]:
        """Without the column itself, which may have no role."""
        return {name: each for name, each in vars(self).items() if name != "values"}

    def stretches(self) -> Iterator[tuple[str, float, float]]:
        """Each run of doubtful points: the doubt, and where it starts and ends."""
        ordered = self.table.sort_values("at")
        pairs = zip(ordered["doubt"], ordered["at"], strict=True)
        for doubt, run in groupby(pairs, key=lambda pair: pair[0]):
            points = [at for _, at in run]
            if doubt:
                yield doubt, points[0], points[-1]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def _checked(self, at: ArrayLike) -> Floats:
        try:
            points = np.atleast_1d(np.asarray(at, dtype=float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim != 1 or not points.size or np.isnan(points).any():
            raise InputError(f"at must be values of {self.column!r}: numbers, with none missing.")
        low, high = self.values.min(), self.values.max()
        if (beyond := points[(points < low) | (points > high)]).size:
            raise InputError(
                f"There is no curve at {beyond[0]:g}, since {self.column!r} runs only from "
                f"{low:g} to {high:g}."
            )
        return points

    def _findings(self) -> list[Finding]:
        unit = "clusters" if self.record.sampling.ways else "rows"
        where = " or ".join(
            f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
            for doubt, low, high in self.stretches()
            if doubt == SPARSE
        )
        message = f"Fewer than {FEWEST_NEARBY} {unit} are near where {self.name} is {where}."
        sparse = Finding("sparse-along-curve", message, "Draw no conclusion from the curve there.")
        return [*self._found, sparse] if where else self._found

    def _table(self, style: Style) -> Table:
        spaced = np.unique(np.linspace(0, len(self.table) - 1, MOST_SHOWN).round().astype(int))
        rows = self.table.iloc[spaced]
        # Enough digits to tell the points apart, as calendar years need.
        step = np.ptp(self.knots) / 10 or 1.0
        decimals = max(0, 1 - int(np.floor(np.log10(step))))
        labels = [np.format_float_positional(at, decimals, trim="-") for at in rows["at"]]
        table = estimates_table(rows.set_axis(pd.Index(labels, name=self.name)), self.level, style)
        if rows["doubt"].ne("").any():
            add_column(table, "Doubt", rows["doubt"])
        return table

    def _values(self) -> dict[str, Any]:
        rows = list(json_rows(self.table).values())
        return {"column": self.column, "knots": self.knots.tolist(), "rows": rows}


class SplineCurve:
    """`x` has a value for each row, and NaN in those that the curve leaves out."""

    def __init__(self, record: HeldOut, x: Floats) -> None:
        self.record, self._rows = record, np.isfinite(x) & (record.sampling.w > 0)
        self._all, self.x, self._w = x, x[self._rows], record.sampling.w[self._rows]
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
        average, se = (np.average(each, weights=self._w) for each in self._pooled(self.x)[:2])
        if abs(overall - average) > se / np.sqrt(len(self.knots)):
            return float(average)
        self._shift = (overall - average) / se
        return overall

    def table(self, at: Floats) -> pd.DataFrame:
        """`nearby` counts the rows or clusters near each point."""
        record, level, grid = self.record, self.record.settings.level, self._grid()
        directions = np.hstack([_unit(errors) for _, errors, _ in self._each_repeat(grid)])
        largest = sup_t(_unit(directions), 1.0, level, np.inf, record.settings.seed)
        df = np.interp(at, grid, self._df(grid))
        estimate, se, shared, own = self._pooled(at)
        others = [SplineCurve(each, self._all)._pooled(at)[0] for each in record.other_readings]
        gaps = np.reshape(others, (-1, len(at))).T - estimate[:, None]
        estimate += self._shift * se
        covariances = np.array([[se**2, se * shared], [se * shared, own]])
        covariances = (covariances * inflation(own.clip(1e-200) ** -0.5, record.learned)).T
        tests = list(map(RobustTest, estimate, covariances, df, gaps))
        table = pd.DataFrame({"at": at, "estimate": estimate, "se": se})
        for prefix, p in (("", (1 + level) / 2), ("band_", ndtr(largest))):
            sets = (test.pieces(stdtrit(test.df, p)) for test in tests)
            table[[f"{prefix}low", f"{prefix}high"]] = [(each[0][0], each[-1][1]) for each in sets]
        return table.assign(nearby=self._nearby(at))

    def _regressions(self, terms: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each repeat the three regressions' coefficients, and a root of their covariance."""
        record = self.record
        parts, sampling, regression = record.moments, record.sampling, record.regression
        for g, r, residual, effect in zip(
            parts.weight, parts.treatment, parts.residual, parts.effect, strict=True
        ):
            # x may vary within a stratum, so its products with g need recentring too.
            weights = regression.residuals(self._shares * g)
            left = regression.residuals(np.array([residual, r]))
            products = np.array([self._shares * effect, *(weights * each for each in left)])
            coefficients = sampling.mean(products)
            products -= self._shares * (coefficients @ terms)[:, None]
            products[1:] *= [sampling.correction(regression, row) for row in weights]
            covariance = sampling.covariance(sampling.centre(products.reshape(-1, len(g))))
            yield coefficients, _root(covariance).reshape(3, len(terms), -1)

    def _each_repeat(self, at: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The curve, its errors by the delta method, and the first stage's relative errors.

        Products of the errors' rows are covariances.
        """
        basis = natural_spline(self.knots, at)
        for coefficients, root in self._repeats:
            fitted, reduced_form, first_stage = (coefficients @ basis.T)[..., None]
            ratio, relative = reduced_form / first_stage, basis @ root[2] / first_stage
            errors = basis @ root[0] + (basis @ root[1] - ratio * basis @ root[2]) / first_stage
            yield (fitted + ratio)[:, 0], errors, 0 * relative if self.record.textbook else relative

    def _pooled(self, at: Floats) -> tuple[Floats, ...]:
        """The curve and its SE; the relative error's covariance with t, and its variance."""
        found = []
        for curve, errors, relative in self._each_repeat(at):
            shared, own = np.sum(_unit(errors) * relative, axis=1), np.sum(relative**2, axis=1)
            found.append([curve, np.linalg.norm(errors, axis=1), shared, own])
        curves, ses, *divisor = np.swapaxes(found, 0, 1)
        return *pool(curves, ses, self.record.settings.aggregate), *np.median(divisor, axis=1)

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
    knots = np.unique(np.quantile(x, shares, weights=w, method="inverted_cdf"))
    if len(values := np.unique(x)) <= count:
        return values
    return knots if len(knots) > 1 else values[[0, -1]]


def curve_values(study: Study, column: str) -> Floats:
    """A numeric column. It has gaps only if the study keeps rows that lack a covariate."""
    parsed = study.table.column(column)
    if parsed.levels is not None:
        raise InputError(
            f"A curve needs numbers, but {column!r} is a category. Ask for the effect by group."
        )
    values = (parsed if study.missing == "adjust" else complete(parsed)).values
    if len(np.unique(values[study.setup.informative & ~np.isnan(values)])) < 2:
        raise InputError(f"Column {column!r} is constant{among_used(study)}, so it has no curve.")
    return values
