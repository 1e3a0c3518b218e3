"""The regressions on (Z, D, X) behind a pseudo-outcome, as recipes for the cross-fitting loop."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
from nbiv.crossfit.functions import Function, Sample
from nbiv.crossfit.loop import Nuisances
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.splits import FEWEST_CLUSTERS
from nbiv.data.coding import two_levels
from nbiv.errors import InputError
from nbiv.learners.layout import ColumnLayout

FEWEST_EXITS = 10  # in a training set; fewer say nothing of how a hazard varies
EXITS_A_PERIOD = 100


@dataclass(frozen=True)
class Hazard:
    """The chance of leaving for one cause in each of a few periods, as a binomial regression.

    Attributes
    ----------
    name
        The nuisance. Its fit for period k is returned under the key "k".
    last, exits : arrays of shape (n,)
        The last step at which each row is at risk, and whether it leaves for this cause there.
    periods : array of shape (steps,)
        Each step's period.
    """

    name: str
    last: Ints
    exits: Flags
    periods: Ints

    @classmethod
    def of(cls, name: str, last: Ints, exits: Flags, steps: int, most: int = 1) -> "Hazard":
        """With at `most` so many periods, which hold about equal numbers of exits."""
        counts = np.bincount(last[exits], minlength=steps)
        wanted = np.clip(counts.sum() // EXITS_A_PERIOD, 1, most)
        periods = np.minimum((counts.cumsum() - counts / 2) / counts.sum() * wanted, wanted - 1)
        used = np.unique(periods[counts > 0].astype(np.intp))
        labels = np.searchsorted(used, periods.astype(np.intp)).clip(max=len(used) - 1)
        return cls(name, last, exits, labels)

    def exposure(self, rows: Ints) -> tuple[Floats, Flags]:
        """Weights and exits of shape (periods, rows).

        A row that leaves for another cause counts for the share of the period's exits that it
        was there for, as in a life table.
        """
        member = self.periods == np.arange(self.periods.max() + 1)[:, None]
        counts = member * np.bincount(self.last[self.exits], minlength=len(self.periods))
        shares = np.pad(counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True), ((0, 0), (1, 0)))
        exits = member[:, self.last[rows]] & self.exits[rows]
        return np.where(exits, 1.0, shares[:, self.last[rows] + 1]), exits

    def nuisances(self, fits: Regressions) -> Nuisances:
        weights, exits = self.exposure(fits.first.rows)
        period, rows = np.nonzero(weights)
        keys = list(map(str, range(len(weights))))
        if min(exits.sum(), len(rows) - exits.sum()) < FEWEST_EXITS:
            return dict.fromkeys(keys, lambda sample: np.full(len(sample.d), np.mean(self.exits)))
        sample = _given_treatment(fits.first, rows, period, weights[period, rows])
        target = exits[period, rows].astype(float)
        fitted = fits.mean(self.name, sample, target, (0.0, 1.0), uses_instrument=True)
        return {key: partial(_predict, fitted, sample.zx.layout, int(key)) for key in keys}


def imputation(outcome: Floats, fits: Regressions) -> Nuisances:
    """E[Y | Z, D, X], from the rows in which the `outcome` is not NaN."""
    y = outcome[fits.first.rows]
    rows = np.flatnonzero(~np.isnan(y))
    check_recorded(fits.first, rows, "The outcome")
    sample = _given_treatment(fits.first, rows, np.zeros_like(rows), np.ones(len(rows)))
    fitted = fits.mean("imputation", sample, y[rows], two_levels(outcome), uses_instrument=True)
    return {"0": partial(_predict, fitted, sample.zx.layout, 0)}


def check_recorded(sample: Sample, rows: Ints, what: str) -> None:
    units = rows if sample.clusters is None else np.unique(sample.clusters[rows])
    if len(units) < FEWEST_CLUSTERS:
        kind = "rows" if sample.clusters is None else "clusters or strata"
        raise InputError(
            f"{what} is recorded in too few {kind}: one training set has {len(units)}, and each "
            f"needs {FEWEST_CLUSTERS}."
        )


def _given_treatment(sample: Sample, rows: Ints, period: Ints, weights: Floats) -> Sample:
    """Some rows of `sample`, maybe repeated, with the treatment and period among the features."""
    # They join the instruments, since shrinking what the estimate compares would bias it.
    first = np.column_stack([sample.d[rows], period])
    features = sample.zx.take(rows).with_instrument(first, sample.zx.layout.preceded_by(first))
    # No validation fold may divide a person's periods.
    people = rows if period.any() else None
    clusters = people if sample.clusters is None else sample.clusters[rows]
    y, d, w = sample.y[rows], sample.d[rows], sample.w[rows] * weights
    return Sample(sample.rows[rows], y, d, w, features, features, clusters)


def _predict(fitted: Function, layout: ColumnLayout, period: int, sample: Sample) -> Floats:
    first = np.column_stack([sample.d, np.full(len(sample.d), period)])
    return fitted.predict(sample.zx.with_instrument(first, layout))
