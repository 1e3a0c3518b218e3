"""Each stratum's own strength and effect, shrunk toward the pooled ones.

The learners never see a held-out row's stratum. So the stratum's other rows say how its strength
and effect depart from what was fitted, and count by how well they measure that.
"""

from typing import NamedTuple

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.groups import SHARED, free_strata
from nbiv.crossfit.predictors import BLUR
from nbiv.factors import Factor, as_factor, crossed, level_sums
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.moments import Moments

# Shocks are only estimated, and any that pass for a stratum's strength bias the estimate one way.
CAUTION = 2.0
DRIFT = 0.2  # a correlation between one row and the next
FEWEST_CELLS = 10  # degrees of freedom for the variance of the cells' shocks


class Adjustments(NamedTuple):
    """The addition to each row's effect, and whether the strata's slopes could be `learned`.

    `bound` is the most bias that a repeat can have left, or 0 unless the effect clearly varies.
    """

    effect: Floats
    bound: float
    learned: bool


class Departure(NamedTuple):
    """The slope in each row's stratum, the variance left about it, and the z for any variance."""

    slope: Floats
    unlearned: Floats
    evidence: float


class Strata:
    """One category's strata, and their cells: rows with about the same value of the instrument.

    A shock to a cell, such as a judge's sitting, looks like a stronger or weaker instrument. A
    stratum with three cells or more shows how large such shocks are. With two they are taken to
    be absent only if the instrument has two values and the cells are not clusters.
    """

    def __init__(self, ground: Groundwork, strata: Factor) -> None:
        setup = ground.setup
        self.strata, self.w, z = strata, setup.informative_w, setup.z
        spread = np.sqrt(ground.recentring.residuals(z.dense.T) ** 2 @ self.w / setup.n)
        steps = np.round(z.dense / np.where(spread > 0, BLUR * spread, np.inf))
        values = [*(as_factor(column) for column in steps.T), *z.factors]
        clusters = [] if setup.fold_clusters is None else [as_factor(setup.fold_clusters)]
        self.cells = crossed(strata, *values, *clusters).codes
        counts = np.bincount(self._by_cell(strata.codes), np.bincount(self.cells, self.w) > 0)
        self.shows_shocks = np.sum(np.maximum(counts - 2, 0)) >= FEWEST_CELLS
        self._two_arms = crossed(*values).levels == 2
        self.in_clusters = bool(clusters) and crossed(strata, *clusters).levels == strata.levels
        self._two_arms &= self.in_clusters or not clusters
        # A row's stratum has a slope only if it has two more rows.
        rows = np.bincount(strata.codes, self.w > 0).max()
        self.learnable = bool(rows > 2 and (self.shows_shocks or self._two_arms))

    def drifts(self, xi: Floats, treatment: Floats) -> bool:
        """Whether each row follows the one before it in both, as over the years of a panel."""
        order = np.argsort(self.strata.codes, kind="stable")
        # Each is taken given the other, so that a table that is sorted by one does not pass.
        pairs = (xi, treatment), (treatment, xi)
        left = ((self.w * (a - b * (a @ b) / (b @ b or 1.0)))[order] for a, b in pairs)
        return not self._two_arms and all(e[1:] @ e[:-1] > DRIFT * (e @ e) for e in left)

    def adjustments(
        self, xi: Floats, treatment: Floats, residual: Floats
    ) -> tuple[Floats, Floats, float]:
        """In one repeat: the factor on each row's weight, the addition to its effect, the bound."""
        xi = xi * (self.w @ (xi * treatment)) / (self.w @ xi**2)
        # A common slope is the pooled fit's to take up, not the strata's.
        residual = residual - treatment * (self.w @ (xi * residual)) / (self.w @ xi**2)
        size = self._without_own(self.w * xi**2).clip(0)
        strength = self._departure(xi, treatment - xi, size)
        effect = self._departure(xi, residual, size)
        ratio = 1 + strength.slope
        # E[κ] / E[κ²] is the best guess at 1 / κ, and stays finite where the strength κ is near 0.
        inverse = ratio / (ratio**2 + strength.unlearned)
        bound = float(self.w @ np.sqrt(strength.unlearned * effect.unlearned)) / len(xi)
        return inverse, effect.slope * inverse, bound * (effect.evidence > SHARED)

    def _departure(self, xi: Floats, error: Floats, size: Floats) -> Departure:
        """The slope of `error` on `xi` in the other rows of each row's stratum, shrunk toward 0."""
        own, information = self.w * xi * error, self.w * xi**2
        others, shocks = self._without_own(own), CAUTION * self._shocks(xi, error)
        noise = (own @ own + shocks) / information.sum()
        # Products of different rows of a stratum hold the slopes' variance, and no row's noise.
        excess = own @ others - shocks
        if not (self.learnable and excess > 0 and information @ size > 0):
            return Departure(0 * xi, 0 * xi, 0.0)
        variance = excess / (information @ size)
        share = variance / (variance * size + noise)
        evidence = excess / np.sqrt(2 * np.sum((own * others) ** 2))
        return Departure(share * others, share * noise, float(evidence))

    def _without_own(self, products: Floats) -> Floats:
        """The stratum's sum of products of residuals, had the row never been in it."""
        total = self._sums(self.w)
        rest = np.where(total > self.w * (1 + 1e-9), total - self.w, np.inf)
        return self._sums(products) - products * total / rest

    def _shocks(self, xi: Floats, error: Floats) -> float:
        """What shocks to cells add to the variance of the sum of `xi` × `error`, by an ANOVA."""
        if not self.shows_shocks:
            return 0.0
        w, count, size = self.w, self._sums(self.w) + 1e-300, self._sums(self.w * xi**2) + 1e-300
        left = w * (error - xi * self._sums(w * xi * error) / size)
        # What the stratum's mean and slope leave of a row's variance, and then of a cell's.
        alone = left**2 / np.maximum(1 - w / count - w * xi**2 / size, 1e-9)
        weight, moment, total, squares = (
            np.bincount(self.cells, each) for each in (w, w * xi, left, alone)
        )
        kept = 1 - weight / self._by_cell(count)
        kept -= moment**2 / (weight + 1e-300) / self._by_cell(size)
        pairs = kept @ (weight**2 - np.bincount(self.cells, w**2))
        variance = np.sum(total**2 - kept * squares) / pairs if pairs > 1e-6 else 0.0
        return max(float(variance), 0) * max(float(moment @ moment - np.sum((w * xi) ** 2)), 0)

    def _sums(self, values: Floats) -> Floats:
        return level_sums(self.strata, values)[self.strata.codes]

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        found = np.empty(self.cells.max() + 1, values.dtype)
        found[self.cells] = values
        return found


def stratified(
    ground: Groundwork, parts: Moments, xi: Floats, trust: Floats
) -> tuple[Floats, dict[str, Adjustments], bool]:
    """Adjust the recentred weight by each category in turn, as far as each repeat's `trust`.

    Returns it, the categories' adjustments, and whether the data allow a second reading. Within a
    cluster, shocks that no cell shows can pass for a stratum's own strength.
    """
    setup, on_x, found, two_readings = ground.setup, ground.recentring, {}, False
    weight, r, residual = parts.weight, parts.treatment, parts.residual
    # In a panel, a stratum's own slope of D on Z is mostly the shocks that its rows share.
    for category in [] if setup.panel or len(setup.ways) == 2 else free_strata(setup):
        strata = Strata(ground, category)
        if strata.drifts(xi.mean(axis=0), r.mean(axis=0)):
            continue
        residual = on_x.residuals(residual)
        repeats = map(strata.adjustments, xi, r, residual)
        factor, effect, bounds = map(np.array, zip(*repeats, strict=True))
        weight = on_x.residuals(weight * (1 + trust * (factor - 1)))
        residual = residual - trust * effect * r
        found[category.name] = Adjustments(
            trust * effect, float(np.median(bounds)), strata.learnable
        )
        two_readings |= strata.in_clusters and strata.learnable
    return weight, found, two_readings
