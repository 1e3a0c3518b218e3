"""The one estimating equation behind every recentred estimate. Arrays are (repeats, n).

M takes residuals on the covariates and strata, g is the fitted instrument's weight, r is
D - μ̂D(X), and δ̃ is δ̂(X) less its mean. The estimate Δ solves

    mean of Mg {Y - μ̂Y(X) - (Δ + λδ̃) r} = 0.

λ is the share of δ̂'s variation that the held-out rows bear out. Its error, and δ̂'s, moves
Δ wherever g r rises or falls with δ̃, so the standard error counts it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.recentring import recentring
from nbiv.data import Study
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import solve_moments
from nbiv.inference.strata import Adjustments, AllStrata
from nbiv.least_squares import LeastSquares

# Noise in δ̂ lowers its coefficient, and whatever is shrunk away is averaged as 2SLS would.
UNDERSHRINKING = 1.5


def recentred(
    study: Study, raw: Moments, xi: Floats, sampling: Sampling
) -> tuple[Moments, dict[str, Adjustments]]:
    """The solved equation, and how each category of strata adjusted it."""
    # 1. Keep as much of δ̂'s variation as the held-out rows bear out, and solve for Δ.
    regression = recentring(study)
    parts, xi = shrunk(raw, regression, sampling), regression.residuals(xi)
    # 2. Let each stratum's other rows adjust its weight and effect, and solve again.
    weight, own = AllStrata(study, xi, parts.treatment).adjust(parts.weight, parts.residual)
    if own:
        varying = sampling.centre(parts.effect + sum(each.effect for each in own.values()))
        parts = solved(replace(parts, weight=weight), varying, regression, sampling)
    # 3. Measure the error in δ̂'s variation, for the standard error.
    parts = with_stretch(parts, xi, regression, sampling)
    # Δ does not depend on g's scale. With τ's, mean(gξ) = 1, J tells how well ξ̂ is calibrated.
    return replace(parts, weight=parts.weight / sampling.mean(parts.weight * xi)[:, None]), own


def shrunk(raw: Moments, regression: LeastSquares, sampling: Sampling) -> Moments:
    varying = shrinkage(raw, regression, sampling) * sampling.centre(raw.effect)
    return solved(raw, varying, regression, sampling)


def shrinkage(raw: Moments, regression: LeastSquares, sampling: Sampling) -> Floats:
    """λ, from the regression of Y - μ̂Y on r and δ̃r, with g and δ̃g as instruments."""
    varying = sampling.centre(raw.effect)
    varying_g = _varying_instrument(raw, varying, regression, sampling)
    share = _ratio(varying_g * raw.outcome, varying_g * varying * raw.treatment, sampling)
    return np.clip(UNDERSHRINKING * share, 0, 1)


def solved(raw: Moments, varying: Floats, regression: LeastSquares, sampling: Sampling) -> Moments:
    """The recentred moments, whose effect is Δ + `varying`."""
    weight, treatment = regression.residuals(np.array([raw.weight, raw.treatment]))
    outcome = regression.residuals(raw.outcome - varying * raw.treatment)
    estimate = _ratio(weight * outcome, weight * treatment, sampling)
    correction = np.array([sampling.correction(regression, row) for row in weight])
    return Moments(weight, outcome + varying * treatment, treatment, estimate + varying, correction)


def with_stretch(
    parts: Moments, xi: Floats, regression: LeastSquares, sampling: Sampling
) -> Moments:
    """Add how much each row's residual stretches δ̃, through λ and the other folds' δ̂.

    These are the influence values of the regression in `shrinkage`. Its divisor is J times δ̃'s
    variance under the weights g r. Noise in r can bring that near 0, so |gξ̂| stands in for them.
    """
    varying, shares = parts.varying(sampling), np.abs(parts.weight * xi)
    apart = varying - _ratio(shares * varying, shares, sampling)
    divisor = _ratio(shares * apart**2, shares, sampling) * sampling.mean(parts.slope)[:, None]
    varying_g = _varying_instrument(parts, varying, regression, sampling)
    influence = sampling.centre(varying_g * parts.residual * parts.correction)
    return replace(parts, stretch=influence / np.where(divisor != 0, divisor, np.inf))


def _varying_instrument(
    parts: Moments, varying: Floats, regression: LeastSquares, sampling: Sampling
) -> Floats:
    """δ̃g, less as much of g as leaves it uncorrelated with r, and so with Δ."""
    g, varying_g = regression.residuals(np.array([parts.weight, varying * parts.weight]))
    return varying_g - g * _ratio(varying_g * parts.treatment, g * parts.treatment, sampling)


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
    def correction(self) -> Floats | float:
        return self.parts.correction

    def project(self, terms: Floats, sampling: Sampling) -> Iterator[tuple[Floats, Floats]]:
        parts, regression = self.parts, self.regression
        repeats = parts.weight, parts.treatment, parts.residual, parts.effect + self.further
        noise = parts.varying(sampling), np.broadcast_to(parts.stretch, parts.effect.shape)
        for g, r, residual, offset, varying, error in zip(*repeats, *noise, strict=True):
            fitted, influence = solve_moments(terms, terms, offset, sampling.w)
            # A term may vary within a stratum, so its products need recentring too.
            instruments, regressors = (
                regression.residuals(terms * g),
                regression.residuals(terms * r),
            )
            bread = np.linalg.inv(instruments * sampling.w @ regressors.T / len(residual))
            change = bread @ sampling.mean(instruments * residual)
            weights = bread @ instruments
            # Stretching δ̃ moves the fitted part, and the correction takes back its weighted mean.
            moved = solve_moments(terms, terms, varying, sampling.w)[0]
            influence += np.outer(moved - sampling.mean(weights * varying * r), error)
            weights *= [sampling.correction(regression, row) for row in weights]
            influence += sampling.centre(weights * (residual - change @ regressors))
            yield fitted + change, influence
