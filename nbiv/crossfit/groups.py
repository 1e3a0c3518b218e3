"""The groups of rows that a fit must not divide.

Cross-fitting hides a row's own confounder from the learners only if no training row shares it.
Clusters and strata may share one. So may rows with the same value of a column: an area's
instrument, a date, or the age of a person who has several rows.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.data.columns import Column
from nbiv.data.strata import Coded, Factor
from nbiv.data.study import once_a_study
from nbiv.learners.least_squares import LeastSquares

# A value with over one row in 20 is a level that the learners must see, and too big for a fold.
FEWEST_GROUPS = 20
SHARED = 4.0  # standard errors: many columns are tried


@once_a_study
def fold_groups(study: Study) -> Ints | None:
    """What random folds keep whole: strata, or else clusters, or else groups in the covariates."""
    clusters = study.fold_clusters
    for strata in free_strata(study):
        if clusters is None or as_factor("", clusters).spans(strata.codes).max() == 1:
            return small_groups(strata, study)
    if clusters is None and (labelled := labelled_groups(study)):
        return small_groups(labelled, study)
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
    outer = fold_groups(study)
    kept = [] if outer is None else [as_factor("", outer)]
    tied = _most_shared(study, [*kept, *instrument_ties(study)]) if instrument_ties(study) else None
    return outer if tied is None or not tied.name else small_groups(tied, study)


def free_strata(study: Study) -> list[Factor]:
    """Finest first, but for those that hold whole judges, who can be learned nowhere else."""
    judges = study.coded_z.factors
    free = [s for s in study.coded_x.factors if not any(j.nested_in(s.codes) for j in judges)]
    return sorted(free, key=lambda each: -each.levels)


@once_a_study
def instrument_ties(study: Study) -> list[Factor]:
    """The rows with equal values of each numeric instrument."""
    columns = (_ties(each) for each in study.columns("instrument") if each.levels is None)
    return [each for each in columns if 3 < each.levels < study.n]


def covariate_ties(study: Study) -> Iterator[Factor]:
    """The rows with equal values of a covariate, of two, or of all that have ties."""
    columns = map(_ties, study.columns("covariate"))
    tied = [each for each in columns if 1 < each.levels < study.n]
    # Crossing a column whose values are mostly single rows already adds nothing.
    coarse = [each for each in tied if each.levels < study.n / 2]
    sets = [*((each,) for each in tied), *combinations(coarse, 2), *[coarse] * (len(coarse) > 2)]
    for chosen in sets:
        if np.prod([float(each.levels) for each in chosen]) >= FEWEST_GROUPS:
            yield crossed(*chosen)


def _ties(column: Column) -> Factor:
    return as_factor(repr(column.name), column.values)


def as_factor(name: str, values: Floats | Ints) -> Factor:
    codes, distinct = pd.factorize(values)
    return Factor(name, codes, len(distinct))


def crossed(first: Factor, *others: Factor) -> Factor:
    for each in others:
        codes = first.codes.astype(np.int64) * each.levels + each.codes
        first = as_factor(f"{first.name} and {each.name}", codes)
    return first


def small_groups(groups: Factor, study: Study) -> Ints:
    """The codes, with any large group taken apart into its clusters or rows."""
    sizes = np.bincount(groups.codes, study.informative)[groups.codes]
    parts = np.arange(study.n) if study.fold_clusters is None else study.fold_clusters
    large = sizes * FEWEST_GROUPS > study.informative.sum()
    return pd.factorize(np.where(large, groups.levels + parts, groups.codes))[0]


def sharing(values: Floats, codes: Ints, alone: Floats | None = None) -> float:
    """The z-statistic for a correlation of `values` within groups. `alone` is each's variance."""
    squares = values**2 if alone is None else alone
    excess = np.sum(np.bincount(codes, values) ** 2) - squares.sum()
    variance = 2 * np.sum(np.bincount(codes, squares) ** 2 - np.bincount(codes, squares**2))
    return float(excess / np.sqrt(variance)) if variance > 0 else 0.0


def _most_shared(study: Study, candidates: Iterator[Factor] | list[Factor]) -> Factor | None:
    """The grouping within which the errors of the linear first stage most clearly go together."""
    best, found = SHARED, None
    for groups in candidates:
        evidence = sharing(_first_stage_errors(study), small_groups(groups, study))
        if evidence > best:
            best, found = evidence, groups
    return found


@once_a_study
def _first_stage_errors(study: Study) -> Floats:
    """Without the strata, which would take out what their rows share."""
    columns = Coded(np.hstack([study.coded_x.dense, study.coded_z.dense]), study.coded_z.factors)
    return study.informative_w * LeastSquares(columns, study.informative_w).residuals(study.d)
