"""What the least-squares estimators share: one coefficient, with the covariates taken out."""

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.moments import Moments
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores
from nbiv.inference.textbook import textbook
from nbiv.least_squares import LeastSquares
from nbiv.settings import Settings


def one_coefficient(
    study: Study,
    ground: Groundwork,
    settings: Settings,
    weight: Floats,
    regression: LeastSquares,
    correction: Floats | float = 1.0,
) -> HeldOut:
    """That of D in the outcome's regression, with `weight` as its instrument."""
    sampling = Sampling.of(study.setup)
    outcome, treatment = regression.residuals(np.array([study.y, study.d]))
    weight = weight / sampling.mean(weight * treatment)
    estimate = sampling.mean(weight * outcome)
    error = outcome - estimate * treatment
    chosen = textbook(ground, settings.se, weight * error, regression.rank + 1, (weight, error))
    scores = MeanScores(estimate + sampling.centre(weight * error * correction)[None], correction)
    return HeldOut(study, ground, settings, sampling, scores, chosen_se=chosen)


def linear_moments(study: Study, ground: Groundwork, weight: Floats, coefficient: float) -> Moments:
    outcome, treatment = ground.on_x.residuals(np.array([[study.y], [study.d]]))
    effect = np.full((1, study.n), coefficient)
    correction = Sampling.of(study.setup).correction(ground.on_x, weight)
    return Moments(weight[None], outcome, treatment, effect, correction[None])
