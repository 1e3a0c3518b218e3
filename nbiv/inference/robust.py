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

from nbiv.inference.estimates import critical_value, finite
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling

Interval = tuple[float, float]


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


def robust_set(
    parts: Moments, sampling: Sampling, level: float, limit: float, folds: int | None, df: float
) -> RobustSet:
    """The set within [-limit, limit]. If g was learned, `folds` says across how many."""
    deviation = sampling.centre(parts.effect)
    slope = parts.slope
    intercept = parts.weight * parts.outcome + deviation * (sampling.mean(slope)[:, None] - slope)
    # A common scale, so that a repeat with one wild fold cannot drown the others.
    size = np.sqrt(sampling.mean(parts.weight**2))
    terms = np.stack([intercept, slope], axis=1) / size[:, None, None]
    a, b = sampling.mean(terms).mean(axis=0)
    influence = sampling.centre(terms) * np.broadcast_to(parts.correction, slope.shape)[:, None]
    (aa, ab), (_, bb) = np.mean([sampling.covariance(each) for each in influence], axis=0)

    bar = critical_value(level, df) ** 2
    if folds is not None:
        bar *= inflation(b / np.sqrt(bb), folds)
    whole = _at_most_zero(b * b - bar * bb, a * b - bar * ab, a * a - bar * aa)
    cut = [(max(low, -limit), min(high, limit)) for low, high in whole]
    bounded = all(math.isfinite(end) for pair in whole for end in pair)
    return RobustSet([pair for pair in cut if pair[0] <= pair[1]], bounded, level)


def inflation(t: Any, folds: int) -> Any:
    """A factor on the variance for the dependence between folds, given the t-statistic of J.

    Each fold's g is learned from the others' treatments. Where g is all noise, the folds' terms
    covary, and the more so the more folds there are. The excess fades as J shows a real signal.
    The constants hold the level in a normal model whose confounding is nearly total.
    """
    return 1 + max(folds / 5, 1) / (1 + np.maximum(t, 0) ** 2 / 2)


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
