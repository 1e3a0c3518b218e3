"""Does the fitted instrument give the same effect as the plain one?

Under the paper's assumptions every function of (Z, X) with mean 0 given X identifies the same
effect. A fitted instrument that has taken in the confounder does not.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.recentring import recentring
from nbiv.data import Study
from nbiv.estimators.ujive import linear_instrument
from nbiv.inference.arm import Arm
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import solved
from nbiv.inference.sampling import Sampling
from nbiv.text import number

DISAGREE = 3.0  # standard errors of the difference


@dataclass(frozen=True)
class Audit:
    """The two estimates, each with its SE, and the t-statistic of their difference."""

    fitted: float
    fitted_se: float
    plain: float
    plain_se: float
    t: float

    def warnings(self) -> list[str]:
        # Two instruments that are nearly the same can differ surely, and by nothing that matters.
        if abs(self.t) <= DISAGREE or abs(self.fitted - self.plain) <= self.fitted_se:
            return []
        return [
            f"The fitted instrument gives {number(self.fitted)} (SE {number(self.fitted_se)}), but "
            f"the plain, linear one gives {number(self.plain)} (SE {number(self.plain_se)}) with "
            f"the same adjustment for covariates. They disagree (t = {abs(self.t):.1f}). The "
            "learners may have learned each row's own treatment from other rows: from a "
            "leave-one-out instrument, from columns that label groups, or from repeated rows. Or "
            "the instrument is invalid at some values, or the effect varies in a way that was not "
            "fitted. Declare any groups in cluster=, use the default learners, and prefer the "
            "plain estimate while the two disagree."
        ]


def audit(study: Study, parts: Moments, sampling: Sampling) -> Audit | None:
    """From recentred `parts`, by the median over repeats. None if the plain one moves nothing."""
    plain = linear_instrument(study)
    regression = recentring(study)
    weights = np.array(
        [parts.weight, np.broadcast_to(regression.residuals(plain), parts.weight.shape)]
    )
    strengths = sampling.mean(weights * parts.treatment)[..., None]
    if not strengths.all():
        return None
    weights, residual = weights / strengths, regression.residuals(parts.residual)
    changes = sampling.mean(weights * residual)
    estimates = sampling.mean(parts.effect) + changes

    def se(influence: Floats) -> Floats:
        return sampling.se(sampling.centre(influence * parts.correction))

    # Errors at the fitted estimate keep the test valid when the plain instrument is weak.
    error = residual - changes[0, :, None] * parts.treatment
    t = (changes[0] - changes[1]) / (se((weights[0] - weights[1]) * error) + 1e-300)
    ses = se(weights * (residual - changes[..., None] * parts.treatment))
    (fitted, linear), (fitted_se, linear_se) = np.median([estimates, ses], axis=2).tolist()
    return Audit(fitted, fitted_se, linear, linear_se, float(np.median(t)))


def difference_moments(arms: tuple[Arm, Arm], treatment: Floats) -> Moments:
    """What to audit in two recentred arms: the score of their difference. `treatment` is D - μD."""
    untreated, treated = arms
    regression, sampling, g = treated.regression, treated.sampling, treated.weight
    assert regression is not None
    residual = regression.residuals(treated.mean.residual - untreated.mean.residual)
    effect = treated.mean.effect - untreated.mean.effect
    raw = Moments(g, residual + effect * treatment, treatment, effect)
    return solved(raw, sampling.centre(effect), regression, sampling)
