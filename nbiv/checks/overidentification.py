"""Does every Wald ratio give the same effect, as E[𝓔 | Z, X] = 0 demands?

Take a few functions h(Z, X). From each remove its mean given X, and then the multiple of g that
leaves it uncorrelated with D given X. The means of h𝓔 are then insensitive to first-order error
in the nuisances, and give a χ² statistic. With many levels, Sargan's statistic takes its place.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.dispatch import dispatch
from nbiv.crossfit.predictors import covariate_features
from nbiv.data import Study
from nbiv.data.ties import FEWEST_GROUPS
from nbiv.findings import Finding
from nbiv.inference.estimates import ChiSquareTest, chi_square, untestable
from nbiv.inference.first_stage import first_stage, fit_to_instruments, full_regression
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.learners.features import Features
from nbiv.learners.folds import assign_folds
from nbiv.learners.presets import DEFAULT, REGULARIZED, Library
from nbiv.learners.task import Task
from nbiv.options import Options
from nbiv.stacking.stack import fit_stack

DEGREE = 3
# So that the test costs no more than a repeat, more directions get the GAM alone, then the GLM.
MOST_STACKED, MOST_DIRECTIONS = 8, 20
DRAWS = 200


def overidentification(record: HeldOut, options: Options) -> ChiSquareTest:
    study = record.study
    if study.clusters_found and study.ways[0].levels < FEWEST_GROUPS:
        # So few groups are the instrument's own values, whose disagreement is what is tested.
        study = study.clustered(None)
        record = replace(record, study=study, sampling=Sampling(record.sampling.w))
    sampling = record.sampling
    if study.nested_judges:
        return untestable(
            "There is nothing to test: the instrument's levels lie within clusters, so a level's "
            "disagreement with the others cannot be told from its cluster's error."
        )
    if study.coded_z.factors and len(study.ways) == 2:
        return untestable(
            "There is no test: for an instrument with many levels it allows only one-way clusters."
        )
    candidates = None if study.coded_z.factors else _candidates(study)
    if (first_stage(study).df if candidates is None else len(candidates)) < 2:
        return untestable(
            "There is nothing to test: an instrument with two values gives a single estimate, "
            "which has no other to disagree with."
        )

    g, r, residual = record.moments.averaged(sampling)
    residual = residual - r * sampling.mean(g * residual) / sampling.mean(g * r)
    if candidates is None:
        statistic, df = _sargan(study, residual, r)
    else:
        # One direction among the candidates is spent on estimating the effect.
        others = np.linalg.svd(sampling.mean(candidates * g)[None])[2][1:] @ candidates
        h = _orthogonalized(record, others, g, options)
        regression = record.instrument and record.instrument.regression
        h = regression.residuals(h) if regression else h
        h -= g * (sampling.mean(h * r) / sampling.mean(g * r))[:, None]
        means, influence = sampling.mean(h * residual), h * residual
        if regression:
            influence *= [sampling.correction(regression, row) for row in h]
        covariance = sampling.covariance(influence)
        df = int(np.linalg.matrix_rank(covariance, hermitian=True))
        statistic = float(means @ np.linalg.pinv(covariance, hermitian=True) @ means)

    p = float(chdtrc(df, statistic))
    rejected = p < 1 - record.settings.level
    verdict = (
        "The data do not refute that all values of the instrument give one effect. That is no "
        "proof of validity."
    )
    if rejected and record.flexible:
        verdict = (
            "The instrument's values disagree on the effect: it is not valid, or the effect "
            "differs among the people whom different values of it move."
        )
    elif rejected:
        verdict = (
            "The data refute a valid instrument with one constant effect. An effect that varies "
            "with the covariates can do that: run the test after 'rm', which allows for it."
        )
    return chi_square(statistic, df, p, "{}. " + verdict)


def rejection(test: ChiSquareTest, level: float) -> list[Finding]:
    message = f"The overidentification test fails (p = {test.p_value:.3g})."
    advice = "Do not read the estimate as the average effect until you know why."
    rejected = test.p_value < 1 - level
    return [Finding("overidentification", message, advice, test.p_value)] * rejected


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


def _orthogonalized(record: HeldOut, h: Floats, g: Floats, options: Options) -> Floats:
    """Each row of `h` less its mean given X, and less its regression on g given X."""
    study, settings, libraries = record.study, record.settings, [DEFAULT, REGULARIZED]
    if len(h) > MOST_STACKED:
        name = "gam" if len(h) <= MOST_DIRECTIONS else "ridge"
        libraries = [replace(each, members={name: each.members[name]}) for each in libraries]
    features, rng = covariate_features(study), np.random.default_rng(settings.seed)
    if record.fits.folds is None:  # a linear method needed no split
        folds = assign_folds(study.n, settings.folds, rng, study.higher, study.fold_clusters)
    else:
        folds = record.fits.folds[0]
    if DEFAULT.folds_for(study.n) == 2:
        folds = folds % 2
    rows = features.binned(), record.sampling.w, folds, study.fold_clusters
    calls = [(row, g, libraries, [settings.seed, k], *rows) for k, row in enumerate(h)]
    cells = features.values.size * len(libraries[0].members) / len(DEFAULT.members)
    with threadpool_limits(1):
        return np.array(list(dispatch(_direction, calls, cells, options)))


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
        task = Task(features, weights * along**2, weights * along * h, False, folds, rng)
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

    units = study.units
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
