"""Two-stage least squares."""

from dataclasses import replace
from functools import partial

from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.linear import one_coefficient, with_instrument
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.jackknife import pair_covariance
from nbiv.inference.record import HeldOut
from nbiv.settings import Settings


def two_stage(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    stage = ground.stage
    if (strength := stage.sampling.mean(stage.fitted**2)) < 1e-20:
        raise InputError("Given the covariates, the instrument is uncorrelated with the treatment.")
    record, weight = one_coefficient(study, ground, settings, stage.fitted), stage.fitted / strength
    if stage.df == 1:
        return with_instrument(record, ground.line_pairs, weight)
    # Several columns must be combined without a row's own treatment, or the interval fails.
    pairs = partial(pair_covariance, stage)
    return with_instrument(record, pairs, weight, ground.jackknifed / strength)


def on_the_line(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    """What the default goes over to as its information runs out. With one column it is 2SLS."""
    settings = replace(settings, se=None, repeats=1)
    if ground.stage.df == 1:
        return two_stage(study, ground, settings)
    g = ground.on_x.residuals(ground.line)
    return with_instrument(one_coefficient(study, ground, settings, g), ground.line_pairs, g)
