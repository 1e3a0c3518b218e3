"""Two-stage least squares."""

from dataclasses import replace

from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.linear import one_coefficient
from nbiv.estimators.ujive import jackknifed, linear_moments
from nbiv.inference.first_stage import first_stage, fit_to_instruments, strata_correction
from nbiv.inference.pairs import pair_covariance
from nbiv.inference.record import HeldOut, Instrument
from nbiv.inference.sampling import Sampling


def two_stage(study: Study, settings: Settings) -> HeldOut:
    regression, fitted = linear_regression(study), fit_to_instruments(study, study.d)
    if (strength := Sampling.of(study).mean(fitted**2)) < 1e-20:
        raise InputError("Given the covariates, the instrument is uncorrelated with the treatment.")
    record = one_coefficient(study, settings, fitted, regression, strata_correction(study, fitted))
    in_sample = linear_moments(study, fitted / strength, estimate := record.estimates[0])
    instrument = Instrument(in_sample, in_sample, regression)
    if first_stage(study).df > 1:
        # They must be combined without a row's own treatment, or the interval fails.
        moments = linear_moments(study, jackknifed(study) / strength, estimate)
        instrument = Instrument(
            moments, in_sample, regression, pairs=pair_covariance(study, moments)
        )
    return replace(record, instrument=instrument)
