"""Panels, in which two covariates, such as a state and a year, together fix the instrument."""

from dataclasses import dataclass

import numpy as np

from nbiv.factors import Coded, Factor, as_factor, crossed

BY_CHANCE = 10  # pairs of rows that would show two values in a cell, were it no panel
SCREENED_PAIRS = 100


@dataclass(frozen=True)
class Panel:
    """With `controls`, the instrument is constant in some unit, or at some time.

    That is a difference in differences, in which those rows show the common trend.
    """

    unit: str
    time: str
    controls: bool


def find_panel(tied: list[Factor], instrument: Coded) -> Panel | None:
    """Among the covariates that have ties. Neither of the two may fix the instrument alone."""
    if len(tied) < 2:
        return None
    z = crossed(*map(as_factor, instrument.dense.T), *instrument.factors)
    codes = np.array([each.codes for each in tied], dtype=np.int32)
    free, pairs = np.zeros(len(tied), dtype=bool), len(z.codes) ** 2 / 2 * (1 - _alike(z))
    alike = np.array([_alike(each) for each in tied])
    for k, first in enumerate(tied):
        order = np.argsort(first.codes, kind="stable")
        differ = (np.diff(first.codes[order]) == 0) & (np.diff(z.codes[order]) != 0)
        at = np.flatnonzero(differ)[:SCREENED_PAIRS]
        # The other covariate must tell apart any two rows that differ only in the instrument.
        apart = (codes[:k, order[at]] != codes[:k, order[at + 1]]).all(axis=1)
        telling = pairs * alike[k] * alike[:k] >= BY_CHANCE
        free[k] = differ.any()
        for j in np.flatnonzero(apart & telling & free[:k] & free[k]):
            cells = crossed(first, tied[j])
            if cells.spans(z.codes).max() == 1:
                both = sorted([tied[j], first], key=lambda each: -each.levels)
                idle = ((f.spans(z.codes) == 1) & (f.spans(cells.codes) > 1) for f in both)
                return Panel(both[0].name, both[1].name, any(each.any() for each in idle))
    return None


def _alike(factor: Factor) -> float:
    """The chance that two rows have the same level."""
    counts, n = np.bincount(factor.codes).astype(float), len(factor.codes)
    return float(counts @ (counts - 1) / (n * (n - 1)))
