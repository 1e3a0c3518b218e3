"""Scores after recentring: the weight g, and the residual, are made orthogonal to X."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import solve_moments
from nbiv.learners.least_squares import LeastSquares


def recentred(parts: Moments, xi: Floats, regression: LeastSquares, sampling: Sampling) -> Moments:
    """The moments less their regressions on X, with g scaled so that mean(gξ) = 1, as τ has it."""
    weight = regression.residuals(parts.weight)
    weight /= sampling.mean(weight * xi)[:, None]
    treatment = regression.residuals(parts.treatment)
    outcome = regression.residuals(parts.residual) + parts.effect * treatment
    correction = np.array([sampling.correction(regression, row) for row in weight])
    return Moments(weight, outcome, treatment, parts.effect, correction)


@dataclass(frozen=True)
class RecentredScores:
    """The projection of δ̂, corrected by an instrumental-variable regression of the residual.

    Attributes
    ----------
    parts : Moments
        Recentred.
    regressor : array of shape (repeats, n)
        What the residual is regressed on: ξ for RM, which so divides by 1, or D - μD(X).
    offset : array of shape (repeats, n)
        The score's terms without g. For most methods that is δ̂.
    widening : array of shape (repeats,)
        A factor on the influence values.
    """

    parts: Moments
    regression: LeastSquares
    regressor: Floats
    offset: Floats
    widening: Floats

    @property
    def repeats(self) -> int:
        return len(self.offset)

    def project(self, repeat: int, terms: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
        fitted, influence = solve_moments(terms, terms, self.offset[repeat], sampling.w)
        # A term may vary within a stratum, so its products need recentring too.
        instruments = self.regression.residuals(terms * self.parts.weight[repeat])
        regressors = self.regression.residuals(terms * self.regressor[repeat])
        residual = self.parts.residual[repeat]
        bread = np.linalg.inv(instruments * sampling.w @ regressors.T / len(residual))
        change = bread @ sampling.mean(instruments * residual)
        weights = bread @ instruments
        weights *= [sampling.correction(self.regression, row) for row in weights]
        influence += sampling.centre(weights * (residual - change @ regressors))
        return fitted + change, influence * self.widening[repeat]
