"""What the learners see of the covariates.

A stratum becomes its size and its mean of the instrument, which need no treatment or outcome and
so exist for a stratum that no fit has seen.
"""

from collections.abc import Callable

import numpy as np

from nbiv.arrays import Floats
from nbiv.data.setup import Setup
from nbiv.factors import Coded, Factor
from nbiv.learners.features import Features
from nbiv.learners.layout import ColumnLayout
from nbiv.least_squares import LeastSquares, indicators

MOST_MEANS = 10  # instrument columns; the stratum means of more would bury the covariates

Encoding = Callable[[Coded], Features]


class Covariates:
    """`dense` leaves the strata out. In `features`, each has its row of one of the `tables`."""

    def __init__(self, setup: Setup) -> None:
        self.dense = self.features = Features(setup.x.dense)
        self.tables = [_stratum_table(setup, each) for each in setup.x.factors]
        if self.tables:
            self.features = encoded(self.tables, None, setup.x)


def encoded(tables: list[Floats], layout: ColumnLayout | None, x: Coded) -> Features:
    found = [table[each.codes] for table, each in zip(tables, x.factors, strict=True)]
    return Features(np.hstack([x.dense, *found]), layout)


def _stratum_table(setup: Setup, stratum: Factor) -> Floats:
    means, sizes = _instrument_means(setup, stratum), np.log(np.bincount(stratum.codes))
    return np.column_stack([means, sizes]) if np.ptp(sizes) else means


def _instrument_means(setup: Setup, stratum: Factor) -> Floats:
    """Each level's mean of the instrument columns, less what the covariates explain within it."""
    z, x = setup.z.dense, setup.x.dense
    if not 0 < z.shape[1] <= MOST_MEANS:
        return np.empty((stratum.levels, 0))
    within = LeastSquares(Coded(x[:, :0], (stratum,)), setup.w)
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    root = np.sqrt(setup.w)
    design = within.residuals((x / spread).T) * root
    design[np.mean(design**2, axis=1) < 1e-10] = 0  # constant within the strata
    left = z - x / spread @ np.linalg.lstsq(design.T, z * root[:, None], rcond=1e-8)[0]
    sums = indicators([stratum]).T @ (left * setup.w[:, None])
    return sums / np.bincount(stratum.codes, setup.w)[:, None]
