"""The one estimating equation behind every recentred estimate. Arrays are (repeats, n).

M takes residuals on the covariates and strata, g is the fitted instrument's weight, r is
D - μ̂D(X), and δ̃ is δ̂(X) less its mean. The estimate Δ solves

    mean of Mg {Y - μ̂Y(X) - (Δ + λδ̃) r} = 0.

λ is the share of δ̂'s variation that the held-out rows bear out.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import solve_moments
from nbiv.learners.least_squares import LeastSquares

# Noise in δ̂ lowers its coefficient, and whatever is shrunk away is averaged as 2SLS would.
UNDERSHRINKING = 1.5


def shrinkage(raw: Moments, regression: LeastSquares, sampling: Sampling) -> Floats:
    """λ, from the regression of Y - μ̂Y on r and δ̃r, with g and δ̃g as instruments."""
    varying = sampling.centre(raw.effect)
    g, varying_g = regression.residuals(np.array([raw.weight, varying * raw.weight]))
    # Take from δ̃g as much of g as leaves it uncorrelated with r, and so with Δ.
    varying_g -= g * _ratio(varying_g * raw.treatment, g * raw.treatment, sampling)
    share = _ratio(varying_g * raw.outcome, varying_g * varying * raw.treatment, sampling)
    return np.clip(UNDERSHRINKING * share, 0, 1)


def solved(raw: Moments, varying: Floats, regression: LeastSquares, sampling: Sampling) -> Moments:
    """The recentred moments, whose effect is Δ + `varying`."""
    weight, treatment = regression.residuals(np.array([raw.weight, raw.treatment]))
    outcome = regression.residuals(raw.outcome - varying * raw.treatment)
    estimate = _ratio(weight * outcome, weight * treatment, sampling)
    correction = np.array([sampling.correction(regression, row) for row in weight])
    return Moments(weight, outcome + varying * treatment, treatment, estimate + varying, correction)


def _ratio(top: Floats, bottom: Floats, sampling: Sampling) -> Floats:
    """Of the means, with shape (repeats, 1). It is 0 where there is nothing to divide by."""
    divisor = sampling.mean(bottom)
    return (sampling.mean(top) / np.where(divisor != 0, divisor, np.inf))[:, None]


@dataclass(frozen=True)
class RecentredScores:
    """The projection of the fitted effect, corrected by an IV regression of the residual.

    `parts` are `solved`, and `further` is any part of a method's score beyond them.
    """

    parts: Moments
    regression: LeastSquares
    further: Floats | float = 0.0

    @property
    def repeats(self) -> int:
        return len(self.parts.effect)

    def project(self, repeat: int, terms: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
        parts = self.parts
        offset = (parts.effect + self.further)[repeat]
        fitted, influence = solve_moments(terms, terms, offset, sampling.w)
        # A term may vary within a stratum, so its products need recentring too.
        instruments = self.regression.residuals(terms * parts.weight[repeat])
        regressors = self.regression.residuals(terms * parts.treatment[repeat])
        residual = parts.residual[repeat]
        bread = np.linalg.inv(instruments * sampling.w @ regressors.T / len(residual))
        change = bread @ sampling.mean(instruments * residual)
        weights = bread @ instruments
        weights *= [sampling.correction(self.regression, row) for row in weights]
        influence += sampling.centre(weights * (residual - change @ regressors))
        return fitted + change, influence
