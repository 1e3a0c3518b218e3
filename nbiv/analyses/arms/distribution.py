"""One counterfactual distribution function.

At a few knots it is an arm's mean of 1(Y <= t). Between two knots it is the line through those, in
the outcome's rank, plus the arm's mean of what that line misses of each row's own 1(Y <= t).
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from nbiv.analyses.arms.population import Population, Quantity
from nbiv.arrays import Floats
from nbiv.inference.estimates import Estimate, Interval, RobustSet, critical_value, sup_t
from nbiv.inference.robust import RobustTest
from nbiv.inference.sampling import Sampling

BAND_POINTS = 99


def threshold_knots(y: Floats) -> Floats:
    count = max(round(len(y) ** 0.2), 5)
    knots = np.quantile(y, np.arange(1, count + 1) / (count + 1), method="lower")
    return np.unique(np.minimum(knots, y[y < y.max()].max()))


class Distribution:
    """P(Y(d) <= t), given its values `at_knots`. It is made non-decreasing and within [0, 1]."""

    def __init__(self, among: Population, d: int, knots: Floats, at_knots: list[Quantity]) -> None:
        study, rows = among.record.study, among.sampling
        self.among, self.y, self.level = among, study.y, among.record.settings.level
        self._edges = np.r_[-np.inf, knots, np.inf]
        self._steps = [at_knots[0] * 0, *at_knots, at_knots[0] * 0 + 1]
        # The effect of D on this times any function of Y is that function's mean in the arm.
        self._arm = (2 * d - 1) * (study.d == d)
        self.support, codes, counts = np.unique(self.y, return_inverse=True, return_counts=True)
        self._ranks = np.r_[0, counts.cumsum()]

        shares = rows.w * among.weight * self._arm
        sums = np.array([np.r_[0, np.bincount(codes, each).cumsum()] for each in shares]) / study.n
        line = partial(np.interp, self._position(self.support), np.arange(len(self._edges)))
        missed = [each[1:] - line(each[self._below(self._edges)]) for each in sums]
        curve = line([each.value for each in self._steps]) + np.median(missed, axis=0)
        self.values = isotonic_regression(curve).x.clip(0, 1)
        self.values[-1] = 1

        # A tail has too few rows to show what clusters cost, so that is measured at the median.
        middle = self._at(min(self._inverse(0.5), self.support[-2])).influence
        clustered, alone = (np.median(each.se(middle)) for each in (rows, Sampling(rows.w)))
        design_effect = max(clustered / alone, 1) ** 2 if alone else 1
        self._effective_rows = study.n / np.median(np.mean(shares**2, axis=1)) / design_effect

    def cdf(self, threshold: float) -> Estimate:
        value, found = float(np.r_[0, self.values][self._below(threshold)]), self._at(threshold)
        low, high = self._interval(value, found) if np.isfinite(threshold) else (value, value)
        unbounded = None if np.isfinite(high - low) else RobustSet.of([(low, high)], self.level)
        ends = max(low, 0.0), min(high, 1.0)
        return Estimate(value, self.among.se(found), ends, robust_set=unbounded)

    def quantile(self, q: float) -> Estimate:
        """Woodruff's interval, which inverts that of the distribution function."""
        value = self._inverse(q)
        low, high = map(self._inverse, self._interval(q, self._at(value), mirrored=True))
        se = (high - low) / (2 * critical_value(self.level, self.among.df))
        return Estimate(value, se, (low, high))

    def direction(self, threshold: float) -> Floats:
        return self.among.direction(self._at(threshold))

    def band(self) -> pd.DataFrame:
        """A sup-t band near the outcome's percentiles."""
        among, record = self.among, self.among.record
        shares = np.arange(1, BAND_POINTS + 1) / (BAND_POINTS + 1)
        grid = np.unique(np.quantile(self.y[among.rows], shares, method="lower"))
        grid = record.study.setup.people.blurred(np.minimum(grid, self.support[-2]), self.y)
        grid = np.unique(grid)
        found = ((among.se(q), among.direction(q), self._test(q)) for q in map(self._at, grid))
        ses, directions, tests = zip(*found, strict=True)
        # In the tails few rows inform an SE, and a band that followed it would pinch shut.
        width = np.maximum(ses, max(ses) / 2)
        sizes, value = ses / width, self.values[self._below(grid) - 1]
        critical = sup_t(np.array(directions), sizes, self.level, among.df, record.settings.seed)
        low, high = np.transpose(
            [_reach(*each, critical) for each in zip(tests, width, strict=True)]
        )
        low = np.maximum.accumulate(value + low).clip(0, 1)
        high = np.minimum.accumulate((value + high)[::-1])[::-1].clip(0, 1)
        return pd.DataFrame({"y": grid, "estimate": value, "low": low, "high": high})

    def _at(self, threshold: float) -> Quantity:
        position = float(self._position(threshold))
        left = min(int(position), len(self._steps) - 2)
        part, (start, end) = position - left, self.y <= self._edges[left : left + 2, None]
        missed = (self.y <= threshold) - (1 - part) * start - part * end
        line = self._steps[left] * (1 - part) + self._steps[left + 1] * part
        return line + self.among.unadjusted(self._arm * missed)

    def _test(self, found: Quantity) -> RobustTest | None:
        return None if self.among.record.textbook else self.among.test(found)

    def _interval(self, share: float, found: Quantity, mirrored: bool = False) -> Interval:
        """The truths that fit this estimate, or the `mirrored` estimates that fit this truth."""
        critical = critical_value(self.level, self.among.df)
        below, above = _reach(self._test(found), self.among.se(found), critical)
        low, high = (share - above, share - below) if mirrored else (share + below, share + above)
        # Far in a tail the SE collapses for want of rows or clusters. Wilson's interval does not.
        n = self._effective_rows
        if len(self.support) > 2 and n * min(share, 1 - share) < 5:
            prior = critical**2
            centre = (n * share + prior / 2) / (n + prior)
            margin = (prior * (n * share * (1 - share) + prior / 4)) ** 0.5 / (n + prior)
            low, high = min(low, centre - margin), max(high, centre + margin)
        return float(low), float(high)

    def _below(self, thresholds: Any) -> Any:
        """How many distinct outcomes are at most these."""
        return np.searchsorted(self.support, thresholds, "right")

    def _position(self, thresholds: Floats | float) -> Floats:
        """Where thresholds fall among the edges, as a fractional index."""
        ranks, edges = (self._ranks[self._below(each)] for each in (thresholds, self._edges))
        return np.interp(ranks, edges, np.arange(len(edges)))

    def _inverse(self, share: float) -> float:
        """The least outcome at which the function reaches `share`, or no bound outside (0, 1)."""
        if not 0 < share < 1:
            return np.inf if share > 0 else -np.inf
        return float(self.support[np.searchsorted(self.values, share)])


def _reach(test: RobustTest | None, se: float, critical: float) -> Interval:
    """How far below and above the estimate a test passes, with an SE of at least `se`."""
    if test is None:
        return -critical * se, critical * se
    covariance = test.covariance + np.diag([max(se**2 - test.covariance[0, 0], 0), 0])
    pieces = replace(test, estimate=0.0, covariance=covariance).pieces(critical)
    return pieces[0][0], pieces[-1][1]
