"""The unbiased jackknife estimator of Kolesár (2013).

Its instrument is the leave-one-out fit of D on the instruments and covariates, less that on the
covariates alone. No row's own treatment is in it, so many instruments bring no bias.
"""

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, fixed_rng
from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.data.columns import identifiers
from nbiv.data.memo import once_a_study
from nbiv.errors import InputError
from nbiv.files.table import select
from nbiv.findings import Finding
from nbiv.inference.first_stage import (
    MANY_INSTRUMENTS,
    first_stage,
    full_regression,
    strata_correction,
    with_instruments,
)
from nbiv.inference.moments import Moments
from nbiv.inference.pairs import pair_covariance
from nbiv.inference.record import HeldOut, Instrument
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores
from nbiv.inference.textbook import textbook
from nbiv.learners.folds import assign_folds
from nbiv.least_squares import LeastSquares

FULL_LEVERAGE = 1 - 1e-8
# Each cluster left out costs two regressions. Past this many rows in all, they go in sets.
MOST_ROWS, SETS = 2 * 10**6, 20


def ujive(study: Study, settings: Settings) -> HeldOut:
    sampling, regression = Sampling.of(study), linear_regression(study)
    # Clusters that nbiv found decide the errors and the interval, and leave the published estimate.
    declared = study.clustered(None) if study.clusters_found else study
    weight, notes = jackknifed(declared), []
    outcome, treatment = regression.residuals(np.array([study.y, study.d]))
    # The weights do not sum to 0, so the outcome's zero matters. A binary one has a natural zero.
    y, d = sampling.centre(np.array([study.y, study.d]))
    if study.recorded_levels is not None and study.treatment_levels is not None:
        y, d = study.y - study.recorded_levels[0], study.d - study.treatment_levels[0]
    strength = sampling.mean(weight * d)
    if abs(strength) < 1e-20:
        raise InputError("With each row left out, the instrument says nothing of its treatment.")
    coefficient = float(sampling.mean(weight * y) / strength)
    error = outcome - coefficient * treatment
    correction = strata_correction(study, weight)
    explained = y - coefficient * d - error
    imbalance = _imbalance(declared, weight, explained)
    influence, plain = (
        sampling.centre(weight * error * c + imbalance) / strength for c in (correction, 1)
    )
    asked = textbook(study, settings.se, plain, regression.rank + 1, (weight / strength, error))
    if alone := int(np.sum((weight == 0) & study.informative)):
        message = f"{alone:,} rows cannot be predicted from the others, and get no weight."
        notes.append(Finding("rows-alone", message, figure=alone, severity="note"))
    if len(study.ways) == 2 and study.fold_way and first_stage(study).df >= MANY_INSTRUMENTS:
        message = (
            f"Each row's first stage leaves out its own cluster of {study.fold_way.name!r} only. "
            "Shocks that rows share in the other way can still bias the estimate."
        )
        notes.append(Finding("one-way-jackknife", message, severity="note"))
    scores = MeanScores(coefficient + influence[None], correction)
    moments = own = linear_moments(study, weight / strength, coefficient)
    if declared is not study:
        moments = linear_moments(study, jackknifed(study) / strength, coefficient)
    instrument = Instrument(moments, own, regression, pairs=pair_covariance(study, moments))
    return HeldOut(study, settings, sampling, scores, instrument, findings=notes, asked=asked)


@once_a_study
def jackknifed(study: Study) -> Floats:
    """The fit of D that owes nothing to a row's own error, or to those of its cluster."""
    if _by_cluster(study):
        return _without_own_cluster(study)
    short, full = _inflations(study)
    errors = linear_regression(study).residuals(study.d), full_regression(study).residuals(study.d)
    return short * errors[0] - full * errors[1]


def _inflations(study: Study) -> tuple[Floats, Floats]:
    """From each regression's residuals to its leave-one-out errors; 0 where there are none."""
    short, full = linear_regression(study), full_regression(study)
    alone = full.leverage > FULL_LEVERAGE
    if not full.exact:
        # Estimated leverages can miss a row that is fitted exactly, whatever the target.
        noise = fixed_rng("rows alone").uniform(size=study.n)
        alone |= np.abs(full.residuals(noise)) < 1e-7
    left = np.where(alone, np.inf, 1 - np.array([short.leverage, full.leverage]))
    return 1 / left[0], 1 / left[1]


def _imbalance(study: Study, weight: Floats, explained: Floats) -> Floats:
    """The influence of the outcome's fit on X, to which the weights are not quite orthogonal."""
    if _by_cluster(study):
        return (weight - linear_regression(study).residuals(weight)) * explained
    short, full = _inflations(study)
    error, imbalance = full_regression(study).residuals(
        np.array([study.d, (short - full) * explained])
    )
    return error * imbalance


def _by_cluster(study: Study) -> bool:
    return study.fold_clusters is not None and study.fold_clusters.max() + 1 < study.n


def _without_own_cluster(study: Study) -> Floats:
    rng, weight = fixed_rng("sets of clusters"), np.empty(study.n)
    assert study.fold_way is not None
    count = study.fold_way.levels
    # Sets follow the sorted IDs, where the clusters' codes would follow the order of the rows.
    ids = study.fold_way.codes
    if not study.clusters_found:
        names = identifiers(select(study.frame, study.fold_way.name)).astype(str)
        ids = pd.factorize(names, sort=True)[0]
    sets = assign_folds(study.n, count if count * study.n <= MOST_ROWS else SETS, rng, groups=ids)
    columns = study.coded_x, with_instruments(study)
    for left in (sets == k for k in range(sets.max() + 1)):
        w = study.w * ~left
        short, full = (LeastSquares(each, w / w.mean()).residuals(study.d) for each in columns)
        fitted = short - full
        for judges in study.coded_z.factors:
            fitted *= np.bincount(judges.codes, w)[judges.codes] > 0
        for strata in study.coded_x.factors:
            # A stratum that was left out whole has no fitted mean, and can safely use its own.
            sums, sizes, seen = (
                np.bincount(strata.codes, v) for v in (study.w * fitted, study.w, w)
            )
            fitted -= np.where(seen > 0, 0, sums / sizes)[strata.codes]
        weight[left] = fitted[left]
    return weight


def linear_moments(study: Study, weight: Floats, coefficient: float) -> Moments:
    outcome, treatment = linear_regression(study).residuals(np.array([[study.y], [study.d]]))
    effect = np.full((1, study.n), coefficient)
    correction = Sampling.of(study).correction(linear_regression(study), weight)
    return Moments(weight[None], outcome, treatment, effect, correction[None])
