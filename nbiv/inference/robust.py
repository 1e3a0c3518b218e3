"""The interval that holds however weak the instrument is (Fieller 1954; Anderson and Rubin 1949).

An estimate θ̂ is a ratio whose divisor J is the instrument's strength. The moment J (θ̂ - θ) has
mean zero at the true θ, and divides by nothing. The interval holds each θ whose t-test passes,
which is a quadratic inequality. The p-value is that of the same test, at θ = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.estimates import Estimate, Interval, RobustSet, critical_value, p_value
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling


@dataclass(frozen=True)
class RobustTest:
    """`covariance` is that of the errors of θ̂ and, as a share of it, of J.

    Each other reading of the data moves the estimate by its `gap`. A θ passes if it does under any.
    """

    estimate: float
    covariance: Floats
    df: float
    gap: Floats | float = 0.0
    strength: float = 1.0  # J

    @property
    def span(self) -> Interval:
        """From the lowest reading's estimate to the highest's."""
        found = self.estimate + np.append(self.gap, 0.0)
        return float(found.min()), float(found.max())

    @property
    def p_value(self) -> float:
        if not self.df:
            return 1.0
        low, high = self.span
        tried = np.array([[1, x] for x in (low, high, min(max(0.0, low), high))])
        ses = np.sqrt(np.sum(tried @ self.covariance * tried, axis=1).clip(0))
        return max(p_value(x, se, self.df) for x, se in zip(tried[:, 1], ses, strict=True))

    def pieces(self, critical: float) -> list[Interval]:
        if not self.df:
            return [(-math.inf, math.inf)]
        (aa, ab), (_, bb) = critical**2 * self.covariance
        low, high = self.span
        return [(low + a, high + b) for a, b in _at_most_zero(1 - bb, -ab, -aa)]

    def confidence_set(self, level: float, limit: float = np.inf) -> RobustSet:
        return RobustSet.of(self.pieces(critical_value(level, self.df or 1)), level, limit)

    def result(self, value: float, se: float, level: float, limit: float = np.inf) -> Estimate:
        found, se = self.confidence_set(level, limit), float(se) if self.df else math.inf
        return Estimate(float(value), se, found.ends, self.p_value, found, self.df, self)


@dataclass(frozen=True)
class Ratios:
    """Some ratios with one divisor. Each repeat has their values, J, and the `covariances` of all.

    `learned` says how far the instrument was fitted to other rows' treatments: see `inflation`.
    `pairs` is the `pair_covariance` of the first ratio and J.
    """

    values: Floats
    strengths: Floats
    covariances: Floats
    df: float
    learned: float
    pairs: Floats | float = 0.0

    @classmethod
    def of(
        cls, values: Floats, influence: Floats, parts: Moments, rows: Sampling, learned: float
    ) -> "Ratios":
        """From `values` of shape (repeats, k), and `influence` of shape (repeats, k, n)."""
        found = [ratio_errors(each, parts.repeat(k), rows) for k, each in enumerate(influence)]
        strengths, covariances = map(np.array, zip(*found, strict=True))
        df = rows.robust_df(parts.weight, parts.correction)
        return cls(values, strengths, covariances, df, learned)

    def combined(self, weights: Sequence[float]) -> tuple[Floats, Floats]:
        """Each repeat's value of a weighted sum of them, and its standard error."""
        variances = self.covariances[:, :-1, :-1] @ weights @ weights
        return self.values @ weights, np.sqrt(variances.clip(0))

    def test(
        self,
        weights: Sequence[float] = (1,),
        centre: float | None = None,
        gap: Floats | float = 0.0,
    ) -> RobustTest:
        """Of a weighted sum of them, whose estimate is the median over repeats, or `centre`.

        The variance is the mean of the repeats', with their spread, which is at least the variance
        of their mean however they covary.
        """
        values = self.values @ weights
        middle, strength = float(np.median(values)), float(self.strengths.mean()) or 1e-100
        maps = np.array([[[*weights, v - middle], [*np.zeros(len(weights)), 1]] for v in values])
        covariances = maps @ self.covariances @ maps.swapaxes(1, 2)
        covariances[:, 0, 0] += (values - middle) ** 2
        covariance = np.mean(covariances.T * (self.strengths / strength) ** 2, axis=-1)
        t = np.sign(strength) / np.sqrt(max(covariance[1, 1], 1e-200))
        covariance = covariance * inflation(t, self.learned)
        covariance += self.pairs * np.outer([weights[0], 1], [weights[0], 1])
        return RobustTest(middle if centre is None else centre, covariance, self.df, gap, strength)


def ratio_errors(influence: Floats, parts: Moments, rows: Sampling) -> tuple[float, Floats]:
    """For one repeat: J, and the covariance of some ratios' `influence` values and J's own."""
    g, r = parts.weight / np.sqrt(rows.mean(parts.weight**2)), parts.treatment
    strength = float(rows.mean(g * r)) or 1e-100
    errors = rows.centre(g * (r - strength * g) * parts.correction) / strength
    return strength, rows.covariance(np.vstack([influence, errors]))


def learned_across(folds: int) -> float:
    """The more folds there are, the more their terms covary."""
    return max(folds / 5, 1)


def inflation(t: Any, learned: float) -> Any:
    """A factor on the variance for the dependence between folds, given the t-statistic of J.

    Each fold's g is learned from the others' treatments. Where g is all noise, the folds' terms
    covary: that doubles the variance with five folds, for which `learned` is 1. The
    excess fades as J shows a real signal, at a rate that holds the level under total confounding.
    """
    return 1 + learned / (1 + np.maximum(t, 0) ** 2 / 2)


def combined(parts: Sequence[Estimate], weights: Floats, correlation: Floats) -> Interval:
    """The interval of a weighted sum, from those of its parts (Zou and Donner 2008)."""
    values = weights * [each.estimate for each in parts]
    used, ends = weights != 0, np.array([each.ci for each in parts])
    reach = np.sort(weights[used, None] * ends[used], axis=1) - values[used, None]
    signed = (correlation * np.outer(np.sign(weights), np.sign(weights)))[np.ix_(used, used)]
    below, above = (
        math.sqrt(max(side @ signed @ side, 0)) if np.isfinite(side).all() else math.inf
        for side in reach.T
    )
    return float(values.sum() - below), float(values.sum() + above)


def _at_most_zero(square: float, half: float, constant: float) -> list[Interval]:
    """Where square·t² - 2·half·t + constant <= 0, given that it is so somewhere."""
    discriminant = half * half - square * constant
    if square <= 0 and discriminant <= 0:
        return [(-math.inf, math.inf)]
    if square == 0:
        root = constant / (2 * half)
        return [(root, math.inf) if half > 0 else (-math.inf, root)]
    reach = math.sqrt(max(discriminant, 0))
    low, high = sorted(float((half + sign * reach) / square) for sign in (-1, 1))
    return [(low, high)] if square > 0 else [(-math.inf, low), (high, math.inf)]
