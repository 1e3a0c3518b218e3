"""Is one of the instruments only the treatment again?"""

import numpy as np
import pandas as pd

from nbiv.arrays import Floats, Ints
from nbiv.data.setup import Setup
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.groundwork import Groundwork
from nbiv.least_squares import LeastSquares


def own_instrument(ground: Groundwork) -> list[Finding]:
    """Refuse a copy of the treatment, unless it can be a trial in which everyone complied."""
    setup = ground.setup
    for column in setup.instruments.columns:
        values = column.values
        numeric = column.levels is None or len(column.levels) == 2
        if not numeric or not _same(setup, ground.on_x, values):
            continue
        if (
            len(setup.instruments.columns) == 1
            and len(np.unique(values)) == len(np.unique(setup.d)) == 2
        ):
            message = (
                f"The instrument {column.name!r} equals the treatment, so this is a plain "
                "comparison of the arms. That is right only if the treatment was randomized."
            )
            return [Finding("full-compliance", message)]
        raise InputError(
            f"The instrument {column.name!r} is the treatment {setup.treatment!r} in another form: "
            "given the covariates, either fixes the other. It would give the confounded estimate. "
            "Leave it out. If it is a group's leave-one-out mean, do not adjust for that group."
        )
    return []


def _same(setup: Setup, on_x: LeastSquares, z: Floats) -> bool:
    """In order, or on one line given the covariates, or on a line in each level of a category."""
    whole = np.zeros(setup.n, dtype=np.intp)
    z_left, d_left = on_x.residuals(np.array([z, setup.d]))
    categories = (c.values.astype(np.intp) for c in setup.covariates.columns if c.levels)
    # Any two rows lie on a line, so only larger levels are evidence.
    large = (codes for codes in categories if np.median(np.bincount(codes)[codes]) > 2)
    return (
        _on_lines(z_left, d_left, whole)
        or any(_on_lines(z, setup.d, codes) for codes in large)
        or (setup.dose and _on_lines(_ranks(z), _ranks(setup.d), whole))
    )


def _ranks(values: Floats) -> Floats:
    return pd.Series(values).rank().to_numpy()  # scipy.stats is slow to import


def _on_lines(z: Floats, d: Floats, codes: Ints) -> bool:
    sizes = np.maximum(np.bincount(codes), 1)
    z, d = (each - (np.bincount(codes, each) / sizes)[codes] for each in (z, d))
    spread = np.bincount(codes, z**2)
    explained = np.sum(np.bincount(codes, z * d) ** 2 / np.where(spread > 0, spread, np.inf))
    return bool(d @ d > 1e-16 * len(d) and explained > (1 - 1e-9) * (d @ d))
