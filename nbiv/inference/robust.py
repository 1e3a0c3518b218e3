"""A confidence set for the average effect that is valid at any instrument strength.

With δ̃ = δ̂ - mean(δ̂) and J = mean(g r), the moment

    g (Y - μY - (Δ + δ̃) r) + J δ̃

has mean zero at the true Δ and never divides by J. The set holds each Δ whose t-test passes,
which is a quadratic inequality. The moment is averaged over repeats row by row, so there is one
test however many repeats there are.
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
        pieces = [
            f"{'(' if math.isinf(low) else '['}{low:.4g}, {high:.4g}{')' if math.isinf(high) else ']'}"
            for low, high in self.intervals
        ]
        return " and ".join(pieces) or "empty"

    def to_dict(self) -> dict[str, Any]:
        """JSON values, with None for an infinite end."""
        ends = [list(map(finite, pair)) for pair in self.intervals]
        return {"intervals": ends, "bounded": self.bounded, "level": self.level}


def robust_set(
    parts: Moments, sampling: Sampling, level: float, limit: float, learned: bool
) -> RobustSet:
    """The set within [-limit, limit]. `learned` says that g was fitted to other folds' treatments."""
    deviation = sampling.centre(parts.effect)
    slope = parts.weight * parts.treatment
    intercept = parts.weight * parts.outcome + deviation * (sampling.mean(slope)[:, None] - slope)
    # A common scale, so that a repeat with one wild fold cannot drown the others.
    size = np.sqrt(sampling.mean(parts.weight**2))[:, None]
    terms = np.array([(intercept / size).mean(axis=0), (slope / size).mean(axis=0)])
    a, b = sampling.mean(terms)
    (aa, ab), (_, bb) = sampling.covariance(sampling.centre(terms))

    bar = critical_value(level) ** 2
    if learned:
        bar *= inflation(b * b / bb)
    whole = _at_most_zero(b * b - bar * bb, a * b - bar * ab, a * a - bar * aa)
    cut = [(max(low, -limit), min(high, limit)) for low, high in whole]
    bounded = all(math.isfinite(end) for pair in whole for end in pair)
    return RobustSet([pair for pair in cut if pair[0] <= pair[1]], bounded, level)


def inflation(strength: float) -> float:
    """An allowance for the dependence between folds, given the squared t-statistic of J.

    Each fold's g is learned from the others' treatments. Where g is all noise, the folds' terms
    covary by up to their own variance, which doubles the variance of the mean. The excess falls
    with the share of noise in g.
    """
    return 1 + 1 / (1 + strength / 4)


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
