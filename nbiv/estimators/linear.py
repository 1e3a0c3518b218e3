"""What the least-squares estimators share: one coefficient, with the covariates taken out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.inference.first_stage import strata_correction
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut, Instrument, MeanScores
from nbiv.inference.sampling import Sampling
from nbiv.inference.textbook import textbook
from nbiv.least_squares import on_intercept
from nbiv.settings import Settings


def one_coefficient(
    study: Study, ground: Groundwork, settings: Settings, weight: Floats, crude: bool = False
) -> HeldOut:
    """That of D in the outcome's regression, with `weight` as its instrument."""
    sampling = Sampling.of(study.setup)
    regression = on_intercept(study.w) if crude else ground.on_x
    correction = 1.0 if crude else strata_correction(ground.setup, regression, weight)
    outcome, treatment = regression.residuals(np.array([study.y, study.d]))
    weight = weight / sampling.mean(weight * treatment)
    estimate = sampling.mean(weight * outcome)
    error = outcome - estimate * treatment
    chosen = textbook(ground, settings.se, weight * error, regression.rank + 1, (weight, error))
    scores = MeanScores(estimate + sampling.centre(weight * error * correction)[None], correction)
    return HeldOut(study, ground, settings, sampling, scores, chosen_se=chosen)


def with_instrument(
    record: HeldOut,
    pairs: Callable[[Moments], Floats | float],
    weight: Floats,
    held_out: Floats | None = None,
) -> HeldOut:
    """The estimate used `weight`. If that saw a row's own treatment, the test needs `held_out`."""
    study, on_x = record.study, record.ground.on_x
    outcome, treatment = on_x.residuals(np.array([[study.y], [study.d]]))
    effect = np.full((1, study.n), record.estimates[0])

    def moments(g: Floats) -> Moments:
        return Moments(
            g[None], outcome, treatment, effect, record.sampling.correction(on_x, g)[None]
        )

    own = moments(weight)
    tested = own if held_out is None else moments(held_out)
    return replace(record, instrument=Instrument(tested, own, on_x, pairs=pairs(tested)))
