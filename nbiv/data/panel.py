"""Panels, in which two covariates, such as a state and a year, together fix the instrument."""

from dataclasses import dataclass

import numpy as np

from nbiv.factors import Coded, Factor, as_factor, crossed

BY_CHANCE = 10  # pairs of rows that would show two values in a cell, were it no panel
SCREENED_PAIRS = 100


@dataclass(frozen=True)
class Panel:
    """With `controls`, the instrument is constant in some level of one of the two `ways`.

    That is a difference in differences, in which those rows show the common trend.
    """

    ways: tuple[str, str]
    controls: bool


def find_panel(tied: list[Factor], instrument: Coded) -> Panel | None:
    """Among the covariates that have ties. Neither of the two may fix the instrument alone."""
    if len(tied) < 2:
        return None
    z = crossed(*map(as_factor, instrument.dense.T), *instrument.factors)
    codes = np.array([each.codes for each in tied], dtype=np.int32)
    free, alike = np.zeros(len(tied), dtype=bool), np.array([_alike(each) for each in tied])
    n = len(z.codes)
    for k, first in enumerate(tied):
        order = np.argsort(first.codes, kind="stable")
        differ = (np.diff(first.codes[order]) == 0) & (np.diff(z.codes[order]) != 0)
        at = np.flatnonzero(differ)[:SCREENED_PAIRS]
        # The other covariate must tell apart any two rows that differ only in the instrument.
        apart = (codes[:k, order[at]] != codes[:k, order[at + 1]]).all(axis=1)
        shared = alike[k] * alike[:k] / 2  # times n², the pairs that chance puts in one cell
        free[k] = differ.any()
        for j in np.flatnonzero(apart & (shared * n**2 >= BY_CHANCE) & free[:k] & free[k]):
            cells = crossed(first, tied[j])
            # Two traits of a school can single it out by chance, however many pupils it has.
            units = n if cells.levels == first.levels * tied[j].levels else cells.levels
            clashes = shared[j] * units**2 * (1 if cells.levels == n else 1 - _alike(z))
            if clashes >= BY_CHANCE and cells.spans(z.codes).max() == 1:
                both = tied[j], first
                idle = ((f.spans(z.codes) == 1) & (f.spans(cells.codes) > 1) for f in both)
                return Panel((tied[j].name, first.name), any(each.any() for each in idle))
    return None


def _alike(factor: Factor) -> float:
    """The chance that two rows have the same level."""
    counts, n = np.bincount(factor.codes).astype(float), len(factor.codes)
    return float(counts @ (counts - 1) / (n * (n - 1)))
