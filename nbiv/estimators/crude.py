"""The difference in means, or a dose's slope, which ignores the instrument and the covariates."""

from nbiv.data import Study
from nbiv.estimators.linear import one_coefficient
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut
from nbiv.least_squares import on_intercept
from nbiv.settings import Settings


def crude(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    treatment = on_intercept(study.w).residuals(study.d)
    return one_coefficient(study, ground, settings, treatment, crude=True)
