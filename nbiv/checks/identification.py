"""Is there more to the instrument than the covariates, and than the treatment itself?"""

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Floats, Ints
from nbiv.data.setup import Setup
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut
from nbiv.least_squares import LeastSquares


def nearly_determined(record: HeldOut) -> list[Finding]:
    """Whether the estimate rests on a model of the covariates."""
    if (panel := record.study.setup.panel) and panel.controls:
        message = (
            f"{panel.ways[0]!r} and {panel.ways[1]!r} together fix the instrument, so this is a "
            "difference in differences. It assumes that the treatment and the outcome would "
            "otherwise have followed parallel trends. The estimate is not the effect in everyone: "
            "it averages over those whom the instrument moved, weighted as in 2SLS with both sets "
            "of effects. If the instrument came in stages and its effects change over time, some "
            "weights can be negative."
        )
        return [Finding("difference-in-differences", message, severity="note")]
    if (found := record.ground.determination) is None:
        return []
    basis = "the covariates entering linearly: any curve in their own effects biases it"
    if record.flexible:
        basis = "how well the covariates' own effects are modelled"
    message = (
        f"The covariates all but determine the instrument: {found.evidence}. The estimate rests on "
        f"{basis}."
    )
    groups = "If the instrument was assigned to groups, name them in "
    advice = Words("Defend that model. ", groups, Option("cluster"), ".")
    return [Finding("nearly-determined", message, advice)]


def own_instrument(ground: Groundwork) -> list[Finding]:
    """Refuse a copy of the treatment, unless it can be a trial in which everyone complied."""
    setup, columns = ground.setup, ground.setup.instruments.columns
    for column in columns:
        numeric = column.levels is None or len(column.levels) == 2
        if not numeric or not _same(setup, ground.on_x, column.values):
            continue
        if len(columns) == 1 and len(np.unique(column.values)) == len(np.unique(setup.d)) == 2:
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
