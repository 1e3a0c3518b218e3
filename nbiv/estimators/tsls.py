"""Two-stage least squares."""

from dataclasses import replace

from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.linear import linear_moments, one_coefficient
from nbiv.inference.first_stage import strata_correction
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut, Instrument
from nbiv.inference.sampling import Sampling
from nbiv.inference.several import pair_covariance
from nbiv.settings import Settings


def two_stage(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    regression, fitted = ground.on_x, ground.stage.fitted
    if (strength := Sampling.of(study.setup).mean(fitted**2)) < 1e-20:
        raise InputError("Given the covariates, the instrument is uncorrelated with the treatment.")
    record = one_coefficient(
        study,
        ground,
        settings,
        fitted,
        regression,
        strata_correction(ground.setup, ground.on_x, fitted),
    )
    in_sample = linear_moments(study, ground, fitted / strength, estimate := record.estimates[0])
    instrument = Instrument(in_sample, in_sample, regression)
    if ground.stage.df > 1:
        # They must be combined without a row's own treatment, or the interval fails.
        moments = linear_moments(study, ground, ground.jackknifed / strength, estimate)
        instrument = Instrument(
            moments, in_sample, regression, pairs=pair_covariance(ground.stage, moments)
        )
    return replace(record, instrument=instrument)
