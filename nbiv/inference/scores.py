"""Stored scores, and the linear projections of the effect that they give.

The average effect is the projection on a constant, and group effects are that on indicators.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.moments import Moments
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


@dataclass(frozen=True)
class CalibratedScores:
    """The projection of δ̂, corrected by an instrumental-variable regression of the residual."""

    parts: Moments

    @property
    def repeats(self) -> int:
        return len(self.parts.effect)

    def project(self, repeat: int, terms: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
        parts, w = self.parts, sampling.w
        fitted, fitted_influence = solve_moments(terms, terms, parts.effect[repeat], w)
        correction, influence = solve_moments(
            terms * parts.weight[repeat], terms * parts.treatment[repeat], parts.residual[repeat], w
        )
        return fitted + correction, fitted_influence + influence
