"""Sums of effects in all rows or in one group, and their intervals."""

from dataclasses import dataclass, replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.estimates import Estimate, direction, pool
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import Ratios, RobustTest


@dataclass(frozen=True)
class Quantity:
    """Its `value` over all repeats, and each repeat's estimate and influence values.

    Each other reading of the data moves it by its `gap`.
    """

    value: float
    estimates: Floats
    influence: Floats
    gap: Floats | float = 0.0

    def __add__(self, other: "Quantity | float") -> "Quantity":
        if not isinstance(other, Quantity):
            return replace(self, value=self.value + other, estimates=self.estimates + other)
        return Quantity(*(each + vars(other)[name] for name, each in vars(self).items()))

    def __mul__(self, factor: float) -> "Quantity":
        return Quantity(*(each * factor for each in vars(self).values()))


class Population:
    """The rows of `record`, or group `index` of those whose indicators are `groups`."""

    def __init__(self, record: HeldOut, groups: Floats | None = None, index: int = 0) -> None:
        self.record, self._groups, self._index = record, groups, index
        self.sampling = rows = record.sampling
        members = np.ones(len(rows.w)) if groups is None else groups[index]
        self.rows, self._shares = rows.w * members > 0, members / rows.mean(members)
        g, r = record.moments.weight * self._shares, record.moments.treatment
        correction: Floats | float = 1.0
        if not record.textbook:
            g = record.regression.residuals(g)
            g /= rows.mean(g * r)[:, None]
            correction = np.array([rows.correction(record.regression, each) for each in g])
        self.weight, self._parts = g, Moments(g, 0 * r, r, 0 * r, correction)
        self.df = rows.effective_df(g, correction)

    def effect(self, record: HeldOut) -> Quantity:
        """The estimate of a record on the same rows."""
        if self._groups is None:
            estimates, influence = (
                (record.estimates, record.influence) if record.textbook else record.roots
            )
            gap = record.gap
        else:
            fits = record.equation.project(self._groups, self.sampling)
            estimates, influence = (
                np.array(each)[:, self._index] for each in zip(*fits, strict=True)
            )
            gap = record.gaps(self._groups)[self._index]
        return Quantity(float(np.median(estimates)), estimates, influence, gap)

    def mean(self, values: Floats) -> Quantity:
        value = float(self.sampling.mean(self._shares * values))
        return Quantity(value, np.array([value]), self._shares * (values - value)[None])

    def unadjusted(self, y: Floats) -> Quantity:
        """The effect on an outcome that is too small a part to deserve regressions of its own."""
        estimates = self.sampling.mean(self.weight * y)
        if not self.record.textbook:
            y = self.record.regression.residuals(y) - estimates[:, None] * self._parts.treatment
        influence = self.sampling.centre(self.weight * self._parts.correction * y)
        return Quantity(float(np.median(estimates)), estimates, influence)

    def se(self, found: Quantity) -> float:
        ses = self.sampling.se(found.influence)
        return float(pool(found.estimates, ses, self.record.settings.aggregate)[1])

    def direction(self, found: Quantity) -> Floats:
        return direction(found.influence, self.sampling)

    def test(self, found: Quantity) -> RobustTest:
        one = found.estimates[:, None], found.influence[:, None]
        ratios = Ratios.of(*one, self._parts, self.sampling, self.record.learned)
        return ratios.test(centre=found.value, gap=found.gap)

    def result(self, found: Quantity, limit: float = np.inf) -> Estimate:
        level = self.record.settings.level
        if self.record.textbook:
            return Estimate.wald(found.value, self.se(found), level, self.df)
        return self.test(found).result(found.value, self.se(found), level, limit)
