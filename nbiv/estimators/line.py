"""The linear instrument, to which the default goes over as its information runs out."""

from dataclasses import replace

from nbiv.data import Study
from nbiv.estimators.linear import linear_moments, one_coefficient
from nbiv.estimators.tsls import two_stage
from nbiv.inference.first_stage import strata_correction
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut, Instrument
from nbiv.settings import Settings


def on_the_line(study: Study, ground: Groundwork, settings: Settings) -> HeldOut:
    """With one instrument column it is 2SLS."""
    settings = replace(settings, se=None, repeats=1)
    if ground.stage.df == 1:
        return two_stage(study, ground, settings)
    regression = ground.on_x
    g = regression.residuals(ground.line)
    record = one_coefficient(
        study, ground, settings, g, regression, strata_correction(ground.setup, ground.on_x, g)
    )
    moments = linear_moments(study, ground, g, record.estimates[0])
    instrument = Instrument(moments, moments, regression, pairs=ground.line_pairs(moments))
    return replace(record, instrument=instrument)
