"""Two-stage least squares."""

import numpy as np

from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.estimation import Estimation
from nbiv.inference.first_stage import instrument_basis
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, solve_moments
from nbiv.learners.folds import assign_folds


def two_stage(study: Study, n_folds: int, seed: int) -> Estimation:
    """Two-stage least squares, with the HC0 or clustered SE."""
    sampling = Sampling.of(study)
    basis = instrument_basis(study)
    outcome, treatment = sampling.residuals(np.array([study.y, study.d]), study.x)
    fitted = sampling.mean(basis * treatment) @ basis
    if sampling.mean(fitted**2) < 1e-24:
        raise InputError("Given the covariates, the instrument is uncorrelated with the treatment.")
    coefficient, influence = solve_moments(fitted[None], treatment[None], outcome, study.w)

    # Several instruments must be combined without a row's own treatment, or the robust set fails.
    several = len(basis) > 1
    rng, weight = np.random.default_rng(seed), fitted.copy()
    folds = assign_folds(study.n, n_folds, rng, study.d, study.clusters)[None]
    for fold in range(folds.max() + 1) if several else ():
        held_out = folds[0] == fold
        weight[held_out] = (sampling.mean(basis * treatment * ~held_out) @ basis)[held_out]
    weight /= sampling.mean(fitted**2)
    parts = Moments(
        weight[None], outcome[None], treatment[None], np.full((1, study.n), coefficient)
    )
    return Estimation(
        MeanScores(coefficient + influence), parts=parts, folds=folds, learned=several
    )
