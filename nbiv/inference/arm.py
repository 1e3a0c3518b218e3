"""The stored scores for every function of one counterfactual outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.settings import Settings
from nbiv.inference.estimates import Estimate, pool
from nbiv.inference.moments import Moments
from nbiv.inference.robust import Ratios, RobustTest
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares


def pooled(scores: Floats, sampling: Sampling, aggregate: str) -> tuple[float, float]:
    """The estimate and SE from scores of shape (repeats, n)."""
    ses = sampling.se(sampling.centre(scores))
    estimate, se = pool(sampling.mean(scores), ses, aggregate)
    return float(estimate), float(se)


@dataclass(frozen=True)
class Target:
    """The score g × residual + effect for one function of Y(d), in shape (repeats, n)."""

    residual: Floats
    effect: Floats


@dataclass(frozen=True)
class Arm:
    """The scores for Y(d).

    For P(Y(d) <= t), the residual is `indicator`·1(Y <= t) plus a part made of nuisances. That
    part and the effect are stored in `steps`: below every outcome, at each knot, and above every
    outcome. Between those they are linear in the outcome's rank.

    Attributes
    ----------
    regression
        The recentring, if there is one. Every estimate then divides by mean(`weight`·`treatment`).
    learned, other_reading
        As for the instrument of a record.
    members
        For one group, its indicator over its share.
    """

    y: Floats
    weight: Floats
    treatment: Floats
    indicator: Floats
    mean: Target
    knots: Floats
    steps: list[Target]
    sampling: Sampling
    regression: LeastSquares | None
    learned: float
    other_reading: "Arm | None" = None
    members: Floats | float = 1.0

    def within(self, rows: Floats) -> "Arm":
        """The same for the group with the 0/1 indicator `rows`."""
        members = rows / self.sampling.mean(rows)
        weight = self._recentred(self.weight * members)
        if self.regression is not None:
            weight /= self.sampling.mean(weight * self.treatment)[:, None]
        other = self.other_reading and self.other_reading.within(rows)
        return replace(self, weight=weight, other_reading=other, members=members)

    def test(self, scores: Floats, centre: float, gap: float) -> RobustTest:
        """For the quantity with these `scores`."""
        rows, zero = self.sampling, 0 * scores
        parts = Moments(self.weight, zero, self.treatment, zero, self.correction)
        values, influence = rows.mean(scores)[:, None], rows.centre(scores)[:, None]
        return Ratios.of(values, influence, parts, rows, self.learned).test((1,), centre, gap)

    def gap(self, scores: Callable[["Arm"], Floats]) -> float:
        """How far any other reading of the strata moves the mean of these `scores`."""
        if self.other_reading is None:
            return 0.0
        return float(np.median(self.sampling.mean(scores(self.other_reading) - scores(self))))

    @cached_property
    def means(self) -> Floats:
        return self._scores(self.mean)

    def scores(self, threshold: float) -> Floats:
        position = float(self._position(threshold))
        left = min(int(position), len(self.steps) - 2)
        a, b, part = self.steps[left], self.steps[left + 1], position - left
        residual = (1 - part) * a.residual + part * b.residual
        effect = (1 - part) * a.effect + part * b.effect
        return self._scores(Target(residual + self.indicator * (self.y <= threshold), effect))

    def curves(self) -> tuple[Floats, Floats]:
        """The distinct outcomes, and each repeat's mean score at all of them."""
        support, codes = np.unique(self.y, return_inverse=True)
        position = self._position(support)
        offsets = np.transpose([self._estimates(step) for step in self.steps])
        return support, np.array(
            [
                np.bincount(codes, weight * self.indicator * self.sampling.w).cumsum() / len(self.y)
                + np.interp(position, np.arange(len(offset)), offset)
                for weight, offset in zip(self.weight, offsets, strict=True)
            ]
        )

    def _estimates(self, target: Target) -> Floats:
        return self.sampling.mean(self.weight * target.residual + self.members * target.effect)

    def _scores(self, target: Target) -> Floats:
        estimates = self._estimates(target)[:, None]
        residual, centre = target.residual, estimates
        if self.regression is not None:
            centre = self.sampling.mean(self.members * target.effect)[:, None]
            residual = self.regression.residuals(residual) - (estimates - centre) * self.treatment
        influence = self.weight * self.correction * residual + self.members * (
            target.effect - centre
        )
        return estimates + self.sampling.centre(influence)

    def _recentred(self, values: Floats) -> Floats:
        return values if self.regression is None else self.regression.residuals(values)

    @cached_property
    def correction(self) -> Floats | float:
        if self.regression is None:
            return 1.0
        return np.array([self.sampling.correction(self.regression, g) for g in self.weight])

    @cached_property
    def _ordered(self) -> Floats:
        return np.sort(self.y)

    def _position(self, thresholds: Floats | float) -> Floats:
        """Where thresholds fall among the steps, as a fractional index."""
        ranks = np.r_[0, np.searchsorted(self._ordered, self.knots, "right"), len(self.y)]
        at = np.searchsorted(self._ordered, thresholds, "right")
        return np.interp(at, ranks, np.arange(len(ranks)))

    @cached_property
    def df(self) -> float:
        return self.sampling.effective_df(self.weight, self.correction)


def contrast(
    arms: Sequence[Arm], weights: Sequence[float], settings: Settings, limit: float = np.inf
) -> Estimate:
    """A linear combination of the arms' means, each of which is pooled over repeats first."""
    sampling, aggregate = arms[0].sampling, settings.aggregate
    value = np.dot(weights, [pooled(arm.means, sampling, aggregate)[0] for arm in arms])
    scores = np.tensordot(weights, [arm.means for arm in arms], 1)
    se = pooled(scores, sampling, aggregate)[1]
    if arms[0].regression is None:
        return Estimate.wald(value, se, settings.level, arms[0].df)
    gap = np.dot(weights, [arm.gap(lambda each: each.means) for arm in arms])
    return arms[0].test(scores, value, gap).result(value, se, settings.level, limit)
