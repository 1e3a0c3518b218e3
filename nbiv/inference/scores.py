"""Stored scores, and the linear projections of the effect that they give.

The average effect is the projection on a constant, and group effects are that on indicators.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.sampling import Sampling


class Scores(Protocol):
    @property
    def repeats(self) -> int: ...

    def project(self, repeat: int, terms: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
        """For `terms` of shape (k, n), the k coefficients and their influence values (k, n)."""


def solve_moments(
    instruments: Floats, regressors: Floats, target: Floats, w: Floats
) -> tuple[Floats, Floats]:
    """The b for which the residual target - b'regressors is orthogonal to the instruments."""
    weighted = instruments * w / len(w)
    bread = np.linalg.inv(weighted @ regressors.T)
    coefficients = bread @ (weighted @ target)
    return coefficients, bread @ (instruments * (target - coefficients @ regressors))


@dataclass(frozen=True)
class MeanScores:
    """Scores whose mean is the estimate, shape (repeats, n)."""

    values: Floats

    @property
    def repeats(self) -> int:
        return len(self.values)

    def project(self, repeat: int, terms: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
        return solve_moments(terms, terms, self.values[repeat], sampling.w)
