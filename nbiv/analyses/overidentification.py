"""A test of the constraint that every Wald ratio gives the same effect: E[𝓔 | Z, X] = 0.

Take a few functions h(Z, X). From each remove its mean given X, and then the multiple of g that
leaves it uncorrelated with D given X. The means of h𝓔 are then insensitive to first-order error
in the nuisances, and give a χ² statistic.
"""

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.inference.estimates import ChiSquareTest
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.learners.features import Features
from nbiv.learners.presets import DEFAULT, REGULARIZED, Library
from nbiv.stacking.stack import fit_stack, make_task

DEGREE = 3
MOST_DIRECTIONS = 20


def overidentification(
    study: Study, parts: Moments, folds: Ints, seed: int, varying: bool
) -> ChiSquareTest:
    """`varying` says that the fitted effect varies with X, as that of 2SLS does not."""
    sampling = Sampling.of(study)
    candidates = _candidates(study, sampling)
    if len(candidates) < 2:
        text = (
            "There is nothing to test: an instrument with two values gives a single Wald ratio, "
            "which has no other to disagree with."
        )
        return ChiSquareTest(np.nan, 0, np.nan, text)

    # Every repeat's values are held out for their row, so their means are too.
    g = (parts.weight / np.sqrt(sampling.mean(parts.weight**2))[:, None]).mean(axis=0)
    r, residual = parts.treatment.mean(axis=0), parts.residual.mean(axis=0)
    strength = sampling.mean(g * r)
    residual = residual - r * sampling.mean(g * residual) / strength

    # One direction among the candidates is spent on estimating the effect.
    others = np.linalg.svd(sampling.mean(candidates * g)[None])[2][1:] @ candidates
    features, rng = Features(study.x), np.random.default_rng(seed)

    def fitted(library: Library, w: Floats, wy: Floats) -> Floats:
        task = make_task(features, study.w * w, study.w * wy, False, folds, rng)
        task.groups = study.clusters
        task.use_distant_origin()
        return fit_stack(task, library).out_of_fold

    with threadpool_limits(1):
        h = np.array([row - fitted(DEFAULT, np.ones(study.n), row) for row in others])
        h -= g * np.array([fitted(REGULARIZED, g**2, g * row) for row in h])
    h -= g * (sampling.mean(h * r) / strength)[:, None]

    means = sampling.mean(h * residual)
    covariance = sampling.covariance(h * residual)
    df = int(np.linalg.matrix_rank(covariance, hermitian=True))
    statistic = float(means @ np.linalg.pinv(covariance, hermitian=True) @ means)
    p = float(chdtrc(df, statistic))
    verdict = (
        "The Wald ratios disagree: the instrument is not valid, or the effect differs among the "
        "people whom different values of it move."
        if p < 0.05
        else "The data do not refute a common Wald ratio. That is no proof of validity."
    )
    if p < 0.05 and not varying:
        verdict = (
            "The data refute a valid instrument with one constant effect. An effect that varies "
            "with the covariates can do that: run the test after 'rm', which allows for it."
        )
    return ChiSquareTest(statistic, df, p, f"chi2({df}) = {statistic:.2f}, p = {p:.3g}. {verdict}")


def _candidates(study: Study, sampling: Sampling) -> Floats:
    """Orthonormal functions of the instrument: each column's rank, and its square and cube."""
    powers = []
    for column in study.z.T:
        _, codes = np.unique(column, return_inverse=True)
        shares = np.bincount(codes, study.w) / study.n
        rank = (2 * np.cumsum(shares) - shares - 1)[codes]
        # With many instruments their disagreement with each other is test enough.
        degree = min(len(shares) - 1, DEGREE, max(MOST_DIRECTIONS // study.z.shape[1], 1))
        powers += [rank**power for power in range(1, degree + 1)]
    return sampling.orthonormal(np.array(powers), study.x)
