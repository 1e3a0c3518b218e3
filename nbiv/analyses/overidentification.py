"""A test of the constraint that every Wald ratio gives the same effect: E[𝓔 | Z, X] = 0.

Take a few functions h(Z, X). From each remove its mean given X, and then the multiple of g that
leaves it uncorrelated with D given X. The means of h𝓔 are then insensitive to first-order error
in the nuisances, and give a χ² statistic. With many levels, Sargan's statistic takes its place.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.crossfit.dispatch import dispatch
from nbiv.crossfit.loop import Progress
from nbiv.crossfit.predictors import covariate_table
from nbiv.crossfit.recentring import linear_regression
from nbiv.data import Study
from nbiv.estimators.estimation import Estimation
from nbiv.inference.estimates import ChiSquareTest
from nbiv.inference.first_stage import first_stage, fit_to_instruments, full_regression
from nbiv.inference.sampling import Sampling
from nbiv.learners.features import Features
from nbiv.learners.presets import DEFAULT, REGULARIZED, Library
from nbiv.stacking.stack import fit_stack, make_task

DEGREE = 3
# So that the test costs no more than a repeat, more directions get the GAM alone, then the GLM.
MOST_STACKED, MOST_DIRECTIONS = 8, 20
DRAWS = 200


def overidentification(
    study: Study, estimation: Estimation, arguments: Mapping[str, Any], progress: Progress | None
) -> ChiSquareTest:
    """`arguments` are the estimate's, and give the seed and the workers."""
    parts, sampling = estimation.parts, estimation.sampling
    assert parts is not None
    if any(each.nested_in(study.clusters) for each in study.coded_z.factors):
        return _untestable(
            "the instrument's levels lie within clusters, so a level's disagreement with the "
            "others cannot be told from its cluster's error"
        )
    candidates = None if study.coded_z.factors else _candidates(study)
    if (first_stage(study).df if candidates is None else len(candidates)) < 2:
        return _untestable(
            "an instrument with two values gives a single Wald ratio, which has no other to "
            "disagree with"
        )

    # Every repeat's values are held out for their row, so their means are too.
    g = (parts.weight / np.sqrt(sampling.mean(parts.weight**2))[:, None]).mean(axis=0)
    r, residual = parts.treatment.mean(axis=0), parts.residual.mean(axis=0)
    residual = residual - r * sampling.mean(g * residual) / sampling.mean(g * r)
    if candidates is None:
        statistic, df = _sargan(study, residual, r)
    else:
        # One direction among the candidates is spent on estimating the effect.
        others = np.linalg.svd(sampling.mean(candidates * g)[None])[2][1:] @ candidates
        h = _orthogonalized(study, others, g, estimation, arguments, progress)
        h -= g * (sampling.mean(h * r) / sampling.mean(g * r))[:, None]
        means, influence = sampling.mean(h * residual), h * residual
        if estimation.regression is not None:
            influence *= [sampling.correction(estimation.regression, row) for row in h]
        covariance = sampling.covariance(influence)
        df = int(np.linalg.matrix_rank(covariance, hermitian=True))
        statistic = float(means @ np.linalg.pinv(covariance, hermitian=True) @ means)

    p = float(chdtrc(df, statistic))
    verdict = "The data do not refute a common Wald ratio. That is no proof of validity."
    if p < 0.05 and estimation.calibration is not None:
        verdict = (
            "The Wald ratios disagree: the instrument is not valid, or the effect differs among "
            "the people whom different values of it move."
        )
    elif p < 0.05:
        verdict = (
            "The data refute a valid instrument with one constant effect. An effect that varies "
            "with the covariates can do that: run the test after 'rm', which allows for it."
        )
    return ChiSquareTest(statistic, df, p, f"chi2({df}) = {statistic:.2f}, p = {p:.3g}. {verdict}")


def _untestable(reason: str) -> ChiSquareTest:
    return ChiSquareTest(np.nan, 0, np.nan, f"There is nothing to test: {reason}.")


def _candidates(study: Study) -> Floats:
    """Orthonormal functions of the instrument: each column's rank, and its square and cube."""
    powers = []
    for column in study.z.T:
        _, codes = np.unique(column, return_inverse=True)
        shares = np.bincount(codes, study.w) / study.n
        rank = (2 * np.cumsum(shares) - shares - 1)[codes]
        # With many instruments their disagreement with each other is test enough.
        degree = min(len(shares) - 1, DEGREE, max(MOST_DIRECTIONS // study.z.shape[1], 1))
        powers += [rank**power for power in range(1, degree + 1)]
    return linear_regression(study).orthonormal(np.array(powers))


def _orthogonalized(
    study: Study,
    h: Floats,
    g: Floats,
    estimation: Estimation,
    arguments: Mapping[str, Any],
    progress: Progress | None,
) -> Floats:
    """Each row of `h` less its mean given X, and less its regression on g given X."""
    assert estimation.folds is not None
    libraries = [DEFAULT, REGULARIZED]
    if len(h) > MOST_STACKED:
        name = "gam" if len(h) <= MOST_DIRECTIONS else "glm"
        libraries = [replace(each, members={name: each.members[name]}) for each in libraries]
    table, folds = covariate_table(study), estimation.folds[0]
    if DEFAULT.folds_for(study.n) == 2:
        folds = folds % 2
    rows = Features(table).binned(), estimation.sampling.w, folds, study.fold_clusters
    calls = [(row, g, libraries, [arguments["seed"], k], *rows) for k, row in enumerate(h)]
    cells = table.size * len(libraries[0].members) / len(DEFAULT.members)
    found = []
    with threadpool_limits(1):
        for row in dispatch(_direction, calls, cells, arguments["n_jobs"], arguments["scheduler"]):
            found.append(row)
            if progress is not None:
                progress(len(found), len(h))
    h = np.array(found)
    return h if estimation.regression is None else estimation.regression.residuals(h)


def _direction(
    h: Floats,
    g: Floats,
    libraries: list[Library],
    seed: list[int],
    covariates: Features,
    weights: Floats,
    folds: Ints,
    clusters: Ints | None,
) -> Floats:
    # A copy, since a fit adds to its features while another thread may be pickling them.
    features, rng = covariates.take(np.arange(len(h))), np.random.default_rng(seed)
    for library, along in zip(libraries, (np.ones(len(h)), g), strict=True):
        task = make_task(features, weights * along**2, weights * along * h, False, folds, rng)
        task.groups = clusters
        task.use_distant_origin()
        h = h - along * fit_stack(task, library).out_of_fold
    return h


def _sargan(study: Study, residual: Floats, r: Floats) -> tuple[float, int]:
    """The instruments' fit to the residual, put on the χ² scale by its mean and variance.

    Those come from giving the units random signs, which allows for unequal variances and clusters.
    """
    short, df = linear_regression(study), first_stage(study).df - 1
    moved, residual = fit_to_instruments(study, r), short.residuals(residual)

    def misfit(values: Floats) -> float:
        fitted = fit_to_instruments(study, values)
        return float(study.w @ fitted**2 - (study.w @ (fitted * moved)) ** 2 / (study.w @ moved**2))

    units = np.arange(study.n) if study.clusters is None else study.clusters
    errors = residual * Sampling.of(study).correction(short, residual)
    rng = fixed_rng("signs")
    draws = [misfit(errors * rng.choice([-1, 1], units.max() + 1)[units]) for _ in range(DRAWS)]
    # The mean of the draws would be too noisy when there are thousands of levels.
    own = full_regression(study).explained(errors, units) - short.explained(errors, units)
    mean = own.sum() - np.sum(np.bincount(units, study.w * errors * moved) ** 2) / (
        study.w @ moved**2
    )
    spread = max(float(np.std(draws)) / np.sqrt(2 * df), mean / df)
    return max(df + (misfit(residual) - mean) / spread, 0.0), df
