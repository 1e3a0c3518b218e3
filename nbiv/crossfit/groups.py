"""The groups of rows that a fit must not divide.

Cross-fitting hides a row's own confounder from the learners only if no training row shares it.
Clusters and strata may share one. So may rows with the same value of a column: an area's
instrument, a date, or the age of a person who has several rows.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.data.setup import Setup
from nbiv.data.strata import MOST_DUMMIES
from nbiv.factors import Coded, Factor, as_factor, crossed
from nbiv.least_squares import LeastSquares

SHARED = 4.0  # standard errors: many columns are tried
# A value with over one row in 20 is a level that the learners must see, and too big for a fold.
FEWEST_GROUPS = MOST_DUMMIES
FEW_VALUES = 3  # as in an allele count; a leave-one-out rate of two judges has four


class Groups:
    """`on_x` is the linear regression on the covariates."""

    def __init__(self, setup: Setup, on_x: LeastSquares) -> None:
        self.setup, self._on_x = setup, on_x

    @cached_property
    def for_folds(self) -> Ints | None:
        """What random folds keep whole: strata, or else clusters, or else `labelled` groups."""
        clusters = self.setup.fold_clusters
        for strata in free_strata(self.setup):
            if clusters is None or as_factor(clusters).spans(strata.codes).max() == 1:
                return small_groups(strata, self.setup).codes
        if clusters is None and self.labelled:
            return small_groups(self.labelled, self.setup).codes
        return clusters

    @cached_property
    def for_validation(self) -> Ints | None:
        """What the folds that choose the first stage's learners keep whole.

        A flexible learner must earn its weight on values of the instrument that it has not seen.
        The outer folds cannot: a leave-one-out rate's value tells the row's own treatment.
        """
        outer, ties = self.for_folds, self.instrument_ties
        rival = None if outer is None else as_factor(outer)
        found = self._most_shared(filter(None, [rival, *ties])) if ties else None
        return outer if found is None or found is rival else small_groups(found, self.setup).codes

    @cached_property
    def labelled(self) -> Factor | None:
        """Groups that the covariates label, in a study without strata."""
        return None if free_strata(self.setup) else self._most_shared(covariate_ties(self.setup))

    @cached_property
    def instrument_ties(self) -> list[Factor]:
        """By each numeric instrument that has ties."""
        numeric = (each for each in self.setup.instruments.columns if each.levels is None)
        groups = (as_factor(each.values, each.name) for each in numeric)
        return [each for each in groups if FEW_VALUES < each.levels < self.setup.n]

    def _most_shared(self, candidates: Iterable[Factor]) -> Factor | None:
        """That within which the errors of the linear first stage most clearly go together."""
        best, found = SHARED, None
        for groups in candidates:
            evidence = sharing(self._errors, small_groups(groups, self.setup).codes)
            if evidence > best:
                best, found = evidence, groups
        return found

    @cached_property
    def _errors(self) -> Floats:
        """Without the strata, which would take out what their rows share."""
        x, z, w, rest = self.setup.x, self.setup.z, self.setup.informative_w, self._on_x
        if x.factors or z.factors or not self.setup.informative.all():
            rest = LeastSquares(Coded(x.dense, z.factors), w)
        return w * rest.widened(z.dense.T).residuals(self.setup.d)


def free_strata(setup: Setup) -> list[Factor]:
    """Finest first, but for those that hold whole judges, who can be learned nowhere else."""
    judges = setup.z.factors
    free = [s for s in setup.x.factors if not any(j.nested_in(s.codes) for j in judges)]
    return sorted(free, key=lambda each: -each.levels)


def sharing(values: Floats, codes: Ints, alone: Floats | None = None) -> float:
    """The z-statistic for a correlation of `values` within groups. `alone` is each's variance."""
    squares = values**2 if alone is None else alone
    excess = np.sum(np.bincount(codes, values) ** 2) - squares.sum()
    variance = 2 * np.sum(np.bincount(codes, squares) ** 2 - np.bincount(codes, squares**2))
    return float(excess / np.sqrt(variance)) if variance > 0 else 0.0


def covariate_ties(setup: Setup) -> Iterator[Factor]:
    """By each covariate that has ties, by each pair with no more cells than rows, and by all."""
    tied = setup.covariates.tied
    # Crossing a column whose values are mostly single rows already adds nothing.
    coarse = [each for each in tied if each.levels < setup.n / 2]
    pairs = (pair for pair in combinations(coarse, 2) if pair[0].levels * pair[1].levels <= setup.n)
    for chosen in [*((each,) for each in tied), *pairs, *([coarse] if coarse[1:] else [])]:
        if math.prod(each.levels for each in chosen) >= FEWEST_GROUPS:
            yield crossed(*chosen)


def small_groups(groups: Factor, setup: Setup) -> Factor:
    """The same, with any large group taken apart into its clusters or rows."""
    large = np.bincount(groups.codes, setup.informative) * FEWEST_GROUPS > setup.informative.sum()
    if not large.any():
        return groups
    parts = np.arange(setup.n) if setup.fold_clusters is None else setup.fold_clusters
    codes = np.where(large[groups.codes], groups.levels + parts, groups.codes)
    return as_factor(codes, groups.name)
