"""A confidence set for the average effect that allows for an instrument of any overall strength.

With δ̃ = δ̂ - mean(δ̂) and J = mean(g r), the moment

    g (Y - μY - (Δ + δ̃) r) + J δ̃

has mean zero at the true Δ and never divides by J. The set holds each Δ whose t-test passes,
which is a quadratic inequality. Over repeats the test takes the mean of the moments and the mean of
their variances, which is at least the variance of that mean however the repeats covary.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.inference.estimates import critical_value, finite
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling

Interval = tuple[float, float]
# A jackknife has no folds. Its pairs of rows at most double the variance, as five folds do.
JACKKNIFE = 5


@dataclass(frozen=True)
class RobustSet:
    """A union of closed intervals. Ask `value in s`.

    Attributes
    ----------
    intervals : list of (low, high)
        In order. For a binary outcome they are cut to the effects that are possible.
    bounded : bool
        Whether the data bound the effect on both sides, before any such cut.
    """

    intervals: list[Interval]
    bounded: bool
    level: float

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        pieces = [f"[{low:.4g}, {high:.4g}]" for low, high in self.intervals]
        return " and ".join(pieces).replace("[-inf", "(-inf").replace("inf]", "inf)") or "empty"

    def to_dict(self) -> dict[str, Any]:
        """JSON values, with None for an infinite end."""
        ends = [list(map(finite, pair)) for pair in self.intervals]
        return {"intervals": ends, "bounded": self.bounded, "level": self.level}

    def to_frame(self) -> pd.DataFrame:
        """A row for each interval."""
        return pd.DataFrame(self.intervals, columns=["low", "high"])


@dataclass(frozen=True)
class RobustTest:
    """The moment a - Δb - γc, where γ is the size of a direct effect of some shape.

    Attributes
    ----------
    means, covariance
        Of (a, b, c).
    bar
        The squared critical value.
    """

    means: Floats
    covariance: Floats
    bar: float
    level: float

    @classmethod
    def of(
        cls,
        parts: Moments,
        sampling: Sampling,
        level: float,
        folds: int | None,
        df: float,
        shape: Floats | float = 0.0,
    ) -> "RobustTest":
        """If g was learned, `folds` says across how many."""
        g, deviation = parts.unit_weight(sampling), parts.varying(sampling)
        slope = g * parts.treatment
        intercept = g * parts.outcome + deviation * (sampling.mean(slope)[:, None] - slope)
        terms = np.stack([intercept, slope, g * shape], axis=1)
        means = sampling.mean(terms).mean(axis=0)
        influence = sampling.centre(terms) * np.broadcast_to(parts.correction, slope.shape)[:, None]
        influence[:, 0] -= sampling.mean(slope * deviation)[:, None] * parts.stretch
        covariance = np.mean([sampling.covariance(each) for each in influence], axis=0)
        bar = critical_value(level, df) ** 2
        if folds is not None:
            bar *= inflation(means[1] / np.sqrt(covariance[1, 1]), folds)
        return cls(means, covariance, bar, level)

    def confidence_set(self, limit: float, direct: Interval = (0.0, 0.0)) -> RobustSet:
        """Each Δ within [-limit, limit] that passes for some γ in `direct`.

        The SE is convex in γ, so that is at an end, or else where the moment is 0.
        """
        pieces, roots = [], []
        for size in direct:
            combine = np.array([[1, 0, -size], [0, 1, 0]])
            a, b = combine @ self.means
            (aa, ab), (_, bb) = self.bar * combine @ self.covariance @ combine.T
            pieces += _at_most_zero(b * b - bb, a * b - ab, a * a - aa)
            roots += [float(a / b)] if b and direct[0] < direct[1] else []
        whole = _union([*pieces, (min(roots), max(roots))] if roots else pieces)
        cut = [(max(low, -limit), min(high, limit)) for low, high in whole]
        bounded = all(math.isfinite(end) for pair in whole for end in pair)
        return RobustSet([pair for pair in cut if pair[0] <= pair[1]], bounded, self.level)


def inflation(t: Any, folds: int) -> Any:
    """A factor on the variance for the dependence between folds, given the t-statistic of J.

    Each fold's g is learned from the others' treatments. Where g is all noise, the folds' terms
    covary, and the more so the more folds there are. The excess fades as J shows a real signal.
    The constants hold the level in a normal model whose confounding is nearly total.
    """
    return 1 + max(folds / 5, 1) / (1 + np.maximum(t, 0) ** 2 / 2)


def _union(pieces: list[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for low, high in sorted(pieces):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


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
