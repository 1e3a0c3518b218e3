"""The unbiased jackknife estimator of Kolesár (2013).

Its instrument is the leave-one-out fit of D on the instruments and covariates, less that on the
covariates alone. No row's own treatment is in it, so many instruments bring no bias.
"""

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.recentring import linear_regression
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.estimation import Estimation
from nbiv.inference.first_stage import fit_to_instruments, full_regression, strata_correction
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores
from nbiv.learners.folds import assign_folds
from nbiv.learners.least_squares import PROJECTIONS

FULL_LEVERAGE = 1 - 1e-8
MOST_LEFT_OUT = 50  # sets of clusters, each of which costs a pass over the rows


def ujive(study: Study, folds: Ints) -> Estimation:
    sampling, regression = Sampling.of(study), linear_regression(study)
    weight, notes = jackknifed(study), []
    outcome, treatment = regression.residuals(np.array([study.y, study.d]))
    # The weights do not sum to 0, so uncentred the result would depend on the outcome's zero.
    y, d = sampling.centre(np.array([study.y, study.d]))
    strength = sampling.mean(weight * d)
    if abs(strength) < 1e-20:
        raise InputError("With each row left out, the instrument says nothing of its treatment.")
    coefficient = float(sampling.mean(weight * y) / strength)
    error = outcome - coefficient * treatment
    correction = strata_correction(study, weight)
    influence = weight * error * correction
    if study.fold_clusters is None:
        # Leaving rows out lets the covariates' part of the outcome add some noise.
        jackknife = weight - fit_to_instruments(study, study.d)
        influence += jackknife * (y - coefficient * d - error)
        if alone := np.count_nonzero(_alone(study) & study.informative):
            notes.append(f"{alone:,} rows are alone in a level or a column, and get no weight.")
        if not full_regression(study).exact:
            notes.append(f"Leverages are estimated from {PROJECTIONS} random projections.")
    return Estimation(
        MeanScores(coefficient + sampling.centre(influence)[None] / strength),
        sampling,
        parts=linear_moments(study, weight / strength, coefficient),
        regression=regression,
        folds=folds,
        learned=True,
        notes=notes,
    )


def jackknifed(study: Study) -> Floats:
    """The fit of D that owes nothing to a row's own error, or to those of its cluster."""
    short, full = linear_regression(study), full_regression(study)
    treatment = short.residuals(study.d)
    if study.fold_clusters is None:
        alone = _alone(study)
        left_out = [
            each.residuals(study.d) / np.where(alone, np.inf, 1 - each.leverage)
            for each in (short, full)
        ]
        return left_out[0] - left_out[1]
    rng, weight = np.random.default_rng(0), np.empty(study.n)
    sets = assign_folds(study.n, MOST_LEFT_OUT, rng, groups=study.fold_clusters)
    for left in (sets == k for k in range(sets.max() + 1)):
        weight[left] = fit_to_instruments(study, treatment * ~left)[left]
    return short.residuals(weight)


def linear_moments(study: Study, weight: Floats, coefficient: float) -> Moments:
    outcome, treatment = linear_regression(study).residuals(np.array([[study.y], [study.d]]))
    effect, correction = np.full((1, study.n), coefficient), strata_correction(study, weight)
    return Moments(weight[None], outcome, treatment, effect, correction[None])


def _alone(study: Study) -> np.ndarray:
    """The rows that the first stage fits exactly, and so cannot predict from the others."""
    full = full_regression(study)
    return (full.leverage > FULL_LEVERAGE) | (np.abs(full.residuals(_noise(study.n))) < 1e-7)


def _noise(n: int) -> Floats:
    # Estimated leverages can miss such a row, but its residual is 0 whatever is regressed.
    return np.random.default_rng(0).normal(size=n)
