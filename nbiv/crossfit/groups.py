"""The groups of rows that a fit must not divide.

Cross-fitting hides a row's own confounder from the learners only if no training row shares it.
Clusters and strata may share one. So may rows with the same value of a column: an area's
instrument, a date, or the age of a person who has several rows.
"""

from collections.abc import Iterable

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.covariates import linear_regression
from nbiv.data import Study
from nbiv.data.memo import once_a_study
from nbiv.data.ties import covariate_ties, instrument_ties, small_groups
from nbiv.factors import Coded, Factor, as_factor
from nbiv.least_squares import LeastSquares

SHARED = 4.0  # standard errors: many columns are tried


@once_a_study
def fold_groups(study: Study) -> Ints | None:
    """What random folds keep whole: strata, or else clusters, or else groups in the covariates."""
    clusters = study.fold_clusters
    for strata in free_strata(study):
        if clusters is None or as_factor(clusters).spans(strata.codes).max() == 1:
            return small_groups(strata, study).codes
    if clusters is None and (labelled := labelled_groups(study)):
        return small_groups(labelled, study).codes
    return clusters


@once_a_study
def labelled_groups(study: Study) -> Factor | None:
    """Groups that the covariates label, in a study without strata."""
    return None if free_strata(study) else _most_shared(study, covariate_ties(study))


@once_a_study
def validation_groups(study: Study) -> Ints | None:
    """What the folds that choose the first stage's learners keep whole.

    A flexible learner must earn its weight on values of the instrument that it has not seen. The
    outer folds cannot follow these: a leave-one-out rate's value tells the row's own treatment.
    """
    outer, ties = fold_groups(study), instrument_ties(study)
    rival = None if outer is None else as_factor(outer)
    found = _most_shared(study, filter(None, [rival, *ties])) if ties else None
    return outer if found is None or found is rival else small_groups(found, study).codes


def free_strata(study: Study) -> list[Factor]:
    """Finest first, but for those that hold whole judges, who can be learned nowhere else."""
    judges = study.coded_z.factors
    free = [s for s in study.coded_x.factors if not any(j.nested_in(s.codes) for j in judges)]
    return sorted(free, key=lambda each: -each.levels)


def sharing(values: Floats, codes: Ints, alone: Floats | None = None) -> float:
    """The z-statistic for a correlation of `values` within groups. `alone` is each's variance."""
    squares = values**2 if alone is None else alone
    excess = np.sum(np.bincount(codes, values) ** 2) - squares.sum()
    variance = 2 * np.sum(np.bincount(codes, squares) ** 2 - np.bincount(codes, squares**2))
    return float(excess / np.sqrt(variance)) if variance > 0 else 0.0


def _most_shared(study: Study, candidates: Iterable[Factor]) -> Factor | None:
    """The grouping within which the errors of the linear first stage most clearly go together."""
    best, found = SHARED, None
    for groups in candidates:
        evidence = sharing(_first_stage_errors(study), small_groups(groups, study).codes)
        if evidence > best:
            best, found = evidence, groups
    return found


@once_a_study
def _first_stage_errors(study: Study) -> Floats:
    """Without the strata, which would take out what their rows share."""
    x, z, w = study.coded_x, study.coded_z, study.informative_w
    fitted_already = not (x.factors or z.factors) and study.informative.all()
    rest = (
        linear_regression(study) if fitted_already else LeastSquares(Coded(x.dense, z.factors), w)
    )
    return w * rest.widened(z.dense.T).residuals(study.d)
