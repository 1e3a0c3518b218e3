"""The groups of rows that have the same value of a column, or of several."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from nbiv.data.memo import once_a_study
from nbiv.data.strata import MOST_DUMMIES
from nbiv.data.study import Study
from nbiv.factors import Factor, as_factor, crossed

# A value with over one row in 20 is a level that the learners must see, and too big for a fold.
FEWEST_GROUPS = MOST_DUMMIES
FEW_VALUES = 3  # as in an allele count; a leave-one-out rate of two judges has four


@once_a_study
def instrument_ties(study: Study) -> list[Factor]:
    """By each numeric instrument that has ties."""
    columns = (as_factor(c.values, c.name) for c in study.columns("instrument") if c.levels is None)
    return [each for each in columns if FEW_VALUES < each.levels < study.n]


def covariate_ties(study: Study) -> Iterator[Factor]:
    """By each covariate that has ties, by each pair with no more cells than rows, and by all."""
    tied = study.tied
    # Crossing a column whose values are mostly single rows already adds nothing.
    coarse = [each for each in tied if each.levels < study.n / 2]
    pairs = (pair for pair in combinations(coarse, 2) if pair[0].levels * pair[1].levels <= study.n)
    for chosen in [*((each,) for each in tied), *pairs, *[coarse] * (len(coarse) > 1)]:
        if math.prod(each.levels for each in chosen) >= FEWEST_GROUPS:
            yield crossed(*chosen)


def small_groups(groups: Factor, study: Study) -> Factor:
    """The same, with any large group taken apart into its clusters or rows."""
    large = np.bincount(groups.codes, study.informative) * FEWEST_GROUPS > study.informative.sum()
    if not large.any():
        return groups
    parts = np.arange(study.n) if study.fold_clusters is None else study.fold_clusters
    codes = np.where(large[groups.codes], groups.levels + parts, groups.codes)
    return as_factor(codes, groups.name)
