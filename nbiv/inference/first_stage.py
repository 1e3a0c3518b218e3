"""The linear regression of the treatment on the instruments, given the covariates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nbiv.arrays import Floats
from nbiv.crossfit.covariates import linear_regression
from nbiv.data import Study
from nbiv.data.memo import once_a_study
from nbiv.errors import InputError
from nbiv.factors import Coded
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import LeastSquares, indicators

MOST_LEVERAGE = 0.19  # that of a level with five rows is 0.2
MOST_ROBUST = 200  # levels of an instrument: the robust F costs a pass over the rows for each
MANY_INSTRUMENTS = 5
SLIGHT = 1.05  # a factor on a clustered variance
FEW_STRATA = 0.01  # for each row; they then shorten a standard error by under 0.5%


@dataclass(frozen=True)
class FirstStage:
    """The F statistic for the instruments given the covariates.

    `f` is robust to heteroskedasticity (HC0) and allows for weights and clusters. `f_classical`
    is the textbook one, which the paper reports. `f` is NaN where it would mean nothing: when a
    handful of rows or clusters decide a coefficient, their residuals are near zero. It is also
    NaN for a category with over 200 levels, or with over 20 and two-way clusters.
    """

    f: float
    f_classical: float
    df: int


def with_instruments(study: Study) -> Coded:
    """The covariates, and the instruments less any column that the others all but determine."""
    basis = linear_regression(study).orthonormal(study.coded_z.dense.T)
    return study.coded_x + Coded(basis.T, study.coded_z.factors)


@once_a_study
def full_regression(study: Study) -> LeastSquares:
    """On the covariates and the instruments."""
    short, z = linear_regression(study), study.coded_z
    full = LeastSquares(with_instruments(study), study.w) if z.factors else short.widened(z.dense.T)
    if full.rank <= short.rank:
        raise InputError(
            f"The covariates determine the instrument {', '.join(map(repr, study.instrument))}, "
            "so nothing of it is left to move the treatment."
        )
    return full


def fit_to_instruments(study: Study, values: Floats) -> Floats:
    """What the instruments add to the covariates' fit."""
    return linear_regression(study).residuals(values) - full_regression(study).residuals(values)


def strata_correction(study: Study, weight: Floats) -> Floats:
    """The linear estimators' leverage correction. Where it is slight they keep the usual SEs."""
    levels, none = sum(each.levels for each in study.coded_x.factors), np.ones(study.n)
    if study.clusters is None and levels <= FEW_STRATA * study.n:
        return none
    sampling = Sampling.of(study)
    correction = sampling.correction(linear_regression(study), weight)
    usual, corrected = sampling.mean(np.array([weight, weight * correction]) ** 2)
    return none if study.clusters is not None and corrected <= SLIGHT * usual else correction


@once_a_study
def first_stage(study: Study) -> FirstStage:
    sampling, short, full = Sampling.of(study), linear_regression(study), full_regression(study)
    df, freedom = full.rank - short.rank, study.n - full.rank
    if freedom < 1:
        raise InputError(f"Too few rows: {study.n} for {full.rank} coefficients.")
    treatment, error = short.residuals(study.d), full.residuals(study.d)
    if sampling.mean(treatment**2) < 1e-16:
        raise InputError(f"The covariates determine the treatment {study.treatment!r}.")
    if sampling.mean(error**2) < 1e-16:
        return FirstStage(np.inf, np.inf, df)  # full compliance
    fitted = treatment - error
    classical = sampling.mean(fitted**2) / sampling.mean(error**2) * freedom
    robust = np.nan
    judges = study.coded_z.factors
    barred = study.nested_judges or (judges and len(study.ways) == 2)
    if sum(each.levels for each in judges) <= MOST_ROBUST and not barred:
        robust = _wald(study, treatment, error * strata_correction(study, fitted), df)
    return FirstStage(float(robust / df), float(classical / df), df)


def held_out_f(g: Floats, r: Floats, study: Study, correction: Floats | float = 1.0) -> float:
    """The first-stage F of a fitted instrument g that no row's own treatment shaped."""
    rows = Sampling.of_strength(study)
    slope = (rows.mean(g * r) / rows.mean(g**2).clip(1e-300))[:, None]
    se = rows.se(rows.centre(g * (r - slope * g)) * correction)
    return float(np.clip(np.median(rows.mean(g * r) / se.clip(1e-150)), 0, 1e150)) ** 2


def _wald(study: Study, treatment: Floats, error: Floats, df: int) -> float:
    sampling, short, z = Sampling.of(study), linear_regression(study), study.coded_z
    if (full_regression(study).leverage - short.leverage).max() >= MOST_LEVERAGE:
        return np.nan
    basis = short.orthonormal(z.dense.T)
    if z.factors:
        columns = sparse.hstack([sparse.csc_array(basis.T), indicators(z.factors)], format="csc")
        units = study.units

        def covariances(j: int) -> Floats:
            """One row of the sandwich's middle, without the residuals of every dummy at once."""
            parts = sampling.contributions(error * short.residuals(columns[:, [j]].toarray()[:, 0]))
            return short.residuals(error * parts[units]) * study.w @ columns / study.n

        scores = treatment * study.w @ columns / study.n
        covariance = np.array([covariances(j) for j in range(len(scores))])
        covariance *= np.sqrt(1 + 1 / sampling.df)
    else:
        scores, covariance = sampling.mean(basis * treatment), sampling.covariance(basis * error)
    if np.linalg.matrix_rank(covariance, rtol=1e-10, hermitian=True) < df or sampling.df < df:
        return np.nan
    return float(scores @ np.linalg.pinv(covariance, rtol=1e-10, hermitian=True) @ scores)
