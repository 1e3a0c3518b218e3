"""What held-out rows say of the fitted variation in the effect. Arrays are (repeats, n).

With many covariates and a modest instrument, δ̂ varies a great deal even if δ does not. That
noise costs precision, and it makes the folds' scores covary, since each fold's δ̂ is made from the
others' errors.
"""

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.learners.least_squares import LeastSquares

# A slope this near 1 counts as 1, so that in the limit chance alone takes nothing from a fit.
CONFIRMED = 0.7


def confirmed(slope: Floats) -> Floats:
    """The share of a fitted function to keep, from its target's slope on it in held-out rows."""
    return np.clip(slope / CONFIRMED, 0, 1)[:, None]


def effect_slope(
    parts: Moments, xi: Floats, along: Floats, regression: LeastSquares, sampling: Sampling
) -> tuple[Floats, Floats]:
    """The effect's slope on a function of X, with ξ as the instrument, and its t-statistic."""

    def ratio(top: Floats, bottom: Floats) -> Floats:
        return top / np.where(np.abs(bottom) > 0, bottom, np.inf)

    along = sampling.centre(along)
    xi, moved = regression.residuals(np.array([xi, xi * along]))
    outcome, treatment = regression.residuals(np.array([parts.outcome, parts.treatment]))
    strength = sampling.mean(xi * treatment)
    # The error under a constant effect, and the instrument's part that a constant cannot explain.
    error = outcome - treatment * ratio(sampling.mean(xi * outcome), strength)[:, None]
    moved -= xi * ratio(sampling.mean(moved * treatment), strength)[:, None]
    covariance = sampling.mean(moved * error)
    size = sampling.mean(moved**2) * ratio(np.abs(strength), sampling.mean(xi**2))
    return ratio(covariance, size), ratio(covariance, sampling.se(moved * error))


def reliability(parts: Moments, xi: Floats, regression: LeastSquares, sampling: Sampling) -> Floats:
    """How much of δ̂'s variation to believe, from 0 to 1, shape (repeats, 1)."""
    return confirmed(effect_slope(parts, xi, parts.effect, regression, sampling)[0])


def fold_dependence(parts: Moments, believed: Floats, sampling: Sampling) -> Floats:
    """The factor on a standard error for the covariance between folds, shape (repeats,).

    The score holds δ̂'s noise times 1 - g·r. Each pair of rows enters that sum twice, once with
    each row in training, so its variance can be up to twice what the scores show.
    """
    noise = np.sqrt(1 - believed) * sampling.centre(parts.effect) * sampling.centre(parts.slope)
    extra, own = (sampling.se(sampling.centre(values)) for values in (noise, parts.score))
    return np.hypot(1, extra / np.where(own > 0, own, np.inf))
