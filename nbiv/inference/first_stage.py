"""The strength of the instrument in a linear regression of the treatment."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.inference.sampling import Sampling

MOST_LEVERAGE = 0.19  # that of a level with five rows is 0.2


@dataclass(frozen=True)
class FirstStage:
    """The F statistic for the instruments given the covariates.

    `f` is robust to heteroskedasticity (HC0) and allows for weights and clusters. `f_classical`
    is the textbook one, which the paper reports. `f` is NaN where it would mean nothing: when a
    handful of rows or clusters decide a coefficient, their residuals are near zero.
    """

    f: float
    f_classical: float
    df: int


def instrument_basis(study: Study) -> Floats:
    """Orthonormal rows, shape (rank, n), for the part of the instruments that X leaves."""
    basis = Sampling.of(study).orthonormal(study.z.T, study.x)
    if not len(basis):
        raise InputError(
            f"The covariates determine the instrument {', '.join(map(repr, study.instrument))}, "
            "so nothing of it is left to move the treatment."
        )
    return basis


def first_stage(study: Study) -> FirstStage:
    sampling = Sampling.of(study)
    basis = instrument_basis(study)
    df = len(basis)
    treatment = sampling.residuals(study.d, study.x)
    slopes = sampling.mean(basis * treatment)
    error = treatment - slopes @ basis
    freedom = study.n - 1 - df - len(sampling.orthonormal(study.x.T, study.x[:, :0]))
    if freedom < 1:
        raise InputError(f"Too few rows: {study.n} for {study.n - freedom} coefficients.")
    if sampling.mean(treatment**2) < 1e-20:
        raise InputError(f"The covariates determine the treatment {study.treatment!r}.")
    if sampling.mean(error**2) < 1e-20:
        return FirstStage(np.inf, np.inf, df)  # full compliance
    covariance = sampling.covariance(basis * error)
    leverage = (basis**2).sum(axis=0) * study.w / study.n
    robust = np.nan
    if leverage.max() < MOST_LEVERAGE and np.linalg.matrix_rank(covariance, rtol=1e-10) == df:
        robust = float(slopes @ np.linalg.solve(covariance, slopes))
    classical = slopes @ slopes / sampling.mean(error**2) * freedom
    return FirstStage(float(robust / df), float(classical / df), df)
