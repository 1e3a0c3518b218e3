"""One counterfactual distribution function, from stored scores."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from nbiv.arrays import Floats
from nbiv.crossfit.settings import Settings
from nbiv.inference.arm import Arm, pooled
from nbiv.inference.bands import direction, sup_t
from nbiv.inference.estimates import Estimate, Interval, RobustSet, critical_value
from nbiv.inference.sampling import Sampling
from nbiv.privacy import People

BAND_POINTS = 99


class Distribution:
    """The estimate of P(Y(d) <= t), projected onto the non-decreasing functions within [0, 1]."""

    def __init__(self, arm: Arm, settings: Settings) -> None:
        self.arm, self.sampling = arm, arm.sampling
        self.aggregate, self.level, self.seed = settings.aggregate, settings.level, settings.seed
        self.support, curves = arm.curves()
        self.values = isotonic_regression(np.median(curves, axis=0)).x.clip(0, 1)
        self.values[-1] = 1
        spread = np.mean((arm.sampling.w * arm.weight * arm.indicator) ** 2, axis=1)
        # A tail has too few rows to show what clusters cost, so that is measured at the median.
        middle = arm.scores(min(self._inverse(0.5), self.support[-2]))
        clustered, alone = (
            pooled(middle, each, "median")[1] for each in (arm.sampling, Sampling(arm.sampling.w))
        )
        design_effect = max(clustered / alone, 1) ** 2 if alone else 1
        self.effective_rows = len(arm.y) / float(np.median(spread)) / design_effect

    def cdf(self, threshold: float) -> Estimate:
        below = int(np.searchsorted(self.support, threshold, "right"))
        value, se = float(self.values[below - 1] if below else 0.0), self._se(threshold)
        low, high = self._interval(value, threshold) if np.isfinite(threshold) else (value, value)
        unbounded = None if np.isfinite(high - low) else RobustSet.of([(low, high)], self.level)
        return Estimate(value, se, (max(low, 0.0), min(high, 1.0)), robust_set=unbounded)

    def quantile(self, q: float) -> Estimate:
        """Woodruff's interval, which inverts that of the distribution function."""
        value = self._inverse(q)
        low, high = map(self._inverse, self._interval(q, value, mirrored=True))
        se = (high - low) / (2 * critical_value(self.level, self.arm.df))
        return Estimate(value, se, (low, high))

    def direction(self, threshold: float) -> Floats:
        return direction(self.arm.scores(threshold), self.sampling)

    def band(self, people: People) -> pd.DataFrame:
        """A sup-t band near the outcome's percentiles."""
        outcomes = self.arm.y[self.sampling.w * self.arm.members > 0]
        shares = np.arange(1, BAND_POINTS + 1) / (BAND_POINTS + 1)
        grid = np.unique(np.quantile(outcomes, shares, method="lower"))
        grid = np.unique(people.blurred(np.minimum(grid, self.support[-2]), self.arm.y))
        value, se = (
            self.values[np.searchsorted(self.support, grid, "right") - 1],
            np.array(list(map(self._se, grid))),
        )
        # In the tails few rows inform an SE, and a band that followed it would pinch shut.
        width = np.maximum(se, se.max() / 2)

        directions = np.array([self.direction(threshold) for threshold in grid])
        critical = sup_t(directions, se / width, self.level, self.arm.df, self.seed)
        low, high = np.transpose(
            [self._reach(*each, critical) for each in zip(grid, width, strict=True)]
        )
        low = np.maximum.accumulate(value + low).clip(0, 1)
        high = np.minimum.accumulate((value + high)[::-1])[::-1].clip(0, 1)
        return pd.DataFrame({"y": grid, "estimate": value, "low": low, "high": high})

    def _reach(self, threshold: float, se: float, critical: float) -> Interval:
        """How far below and above the estimate its test passes, with an SE of at least `se`."""
        if self.arm.regression is None:
            return -critical * se, critical * se
        gap = self.arm.gap(lambda arm: arm.scores(threshold))
        test = self.arm.test(self.arm.scores(threshold), 0.0, gap)
        test.covariance[0, 0] = max(test.covariance[0, 0], se**2)
        return RobustSet.of(test.pieces(critical), self.level).ends

    def _interval(self, share: float, threshold: float, mirrored: bool = False) -> Interval:
        """The truths that fit this estimate, or the `mirrored` estimates that fit this truth."""
        critical = critical_value(self.level, self.arm.df)
        below, above = self._reach(threshold, self._se(threshold), critical)
        low, high = (share - above, share - below) if mirrored else (share + below, share + above)
        # Far in a tail the SE collapses for want of rows or clusters. Wilson's interval does not.
        n = self.effective_rows
        if len(self.support) > 2 and n * min(share, 1 - share) < 5:
            prior = critical**2
            centre = (n * share + prior / 2) / (n + prior)
            margin = (prior * (n * share * (1 - share) + prior / 4)) ** 0.5 / (n + prior)
            low, high = min(low, centre - margin), max(high, centre + margin)
        return low, high

    def _se(self, threshold: float) -> float:
        return pooled(self.arm.scores(threshold), self.sampling, self.aggregate)[1]

    def _inverse(self, share: float) -> float:
        """The least outcome at which the function reaches `share`, or no bound outside (0, 1)."""
        if not 0 < share < 1:
            return np.inf if share > 0 else -np.inf
        return float(self.support[np.searchsorted(self.values, share)])
