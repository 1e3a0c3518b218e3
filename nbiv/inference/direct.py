"""What a direct effect of the instrument on the outcome does to an estimate.

The moment is linear in Y, so a direct effect γ·h(Z, X) adds γ·mean(g h) / J. Among all h of root
mean square 1, Cauchy and Schwarz make that largest for h = g / rms(g).
"""

import numpy as np

from nbiv.arrays import Floats
from nbiv.inference.estimates import Estimate
from nbiv.inference.first_stage import strata_correction
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling


def worst_shape(parts: Moments, sampling: Sampling) -> Floats:
    """Signed so that it raises the estimate, shape (repeats, n)."""
    return parts.unit_weight(sampling) * np.copysign(1, sampling.mean(parts.slope))[:, None]


def shifts(parts: Moments, shape: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
    """How far a direct effect with γ = 1 moves each repeat's estimate, and the influence values."""
    strength = sampling.mean(parts.slope)[:, None]
    found = sampling.mean(parts.weight * shape / strength)
    left = parts.weight * (shape - found[:, None] * parts.treatment) * parts.correction
    return found, sampling.centre(left / strength)


def reduced_form(record: HeldOut) -> Estimate:
    """The slope of Y on a numeric Z given the covariates, or else on g / rms(g)."""
    study, parts, sampling = record.study, record.moments, record.sampling
    correction: Floats | float
    if study.numeric_instrument:
        regression = record.regression
        z, y = regression.residuals(np.array([study.z.T, [study.y]]))
        correction = (
            sampling.correction(regression, z[0])
            if record.flexible
            else strata_correction(study, z[0])
        )
    else:
        z, y, correction = worst_shape(parts, sampling), parts.outcome, parts.correction
    weight = z / sampling.mean(z**2)[:, None]
    slopes = sampling.mean(weight * y)
    influence = sampling.centre(weight * (y - slopes[:, None] * z) * correction)
    return record.pool(slopes, sampling.se(influence))
