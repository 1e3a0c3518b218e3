"""Two-stage least squares."""

from nbiv.arrays import Ints
from nbiv.crossfit.recentring import linear_regression
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.estimation import Estimation
from nbiv.estimators.ujive import jackknifed, linear_moments
from nbiv.inference.first_stage import first_stage, fit_to_instruments, strata_correction
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, solve_moments


def two_stage(study: Study, folds: Ints) -> Estimation:
    sampling, regression = Sampling.of(study), linear_regression(study)
    outcome, treatment = regression.residuals(study.y), regression.residuals(study.d)
    fitted = fit_to_instruments(study, study.d)
    if sampling.mean(fitted**2) < 1e-20:
        raise InputError("Given the covariates, the instrument is uncorrelated with the treatment.")
    coefficient, influence = solve_moments(fitted[None], treatment[None], outcome, study.w)
    influence = sampling.centre(influence * strata_correction(study, fitted))

    # Several instruments must be combined without a row's own treatment, or the robust set fails.
    several = first_stage(study).df > 1
    weight = (jackknifed(study) if several else fitted) / sampling.mean(fitted**2)
    return Estimation(
        MeanScores(coefficient + influence),
        sampling,
        parts=linear_moments(study, weight, coefficient[0]),
        own_parts=linear_moments(study, fitted, coefficient[0]) if several else None,
        regression=regression,
        folds=folds,
        learned=several,
    )
