"""Does the fitted instrument give the same effect as the plain one?

Under the paper's assumptions every function of (Z, X) with mean 0 given X identifies the same
effect. A fitted instrument that has taken in the confounder does not.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.recentring import recentring
from nbiv.estimators.line import linear_instrument
from nbiv.findings import Finding
from nbiv.inference.record import HeldOut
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


def audit(record: HeldOut) -> list[Finding]:
    """Of a recentred record. A linear method's instrument is the plain one already."""
    if not record.flexible or (found := both_instruments(record)) is None:
        return []
    # Two instruments that are nearly the same can differ surely, and by nothing that matters.
    if abs(found.t) <= DISAGREE or abs(found.fitted - found.plain) <= found.fitted_se:
        return []
    message = (
        f"The flexible first stage gives an effect of {number(found.fitted)} (SE "
        f"{number(found.fitted_se)}), but a plain, linear one gives {number(found.plain)} (SE "
        f"{number(found.plain_se)}) with the same adjustment for covariates. They disagree (t = "
        f"{abs(found.t):.1f}). The learners may have learned each row's own treatment from other "
        "rows: from a leave-one-out instrument, from columns that label groups, or from repeated "
        "rows. Or the instrument is invalid at some values, or the effect varies in a way that "
        "was not fitted."
    )
    advice = "Declare any groups in cluster=, and report both while they disagree."
    return [Finding("audit", message, advice, found.t)]


def both_instruments(record: HeldOut) -> Audit | None:
    """By the median over repeats. None if the plain one moves nothing."""
    study, parts, sampling = record.study, record.moments, record.sampling
    regression = recentring(study)
    plain = regression.residuals(linear_instrument(study))
    weights = np.array(np.broadcast_arrays(parts.weight, plain))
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
