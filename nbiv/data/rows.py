"""Which rows a study keeps, and their weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.columns import Column
from nbiv.errors import InputError
from nbiv.files.cells import listing
from nbiv.findings import Finding

MISSING = ("drop", "adjust", "error")
MANY_DROPPED = 0.1
ZERO_WEIGHT = "Weight of zero"


@dataclass(frozen=True)
class Selection:
    """The `rows` kept. `dropped` counts each column's gaps, and `flow` each lost row once."""

    rows: Ints
    dropped: dict[str, int]
    flow: dict[str, int]
    findings: list[Finding]


def select_rows(
    needed: Sequence[Column],
    adjustable: Sequence[Column],
    order: Sequence[str],
    missing: str,
    weights: Column | None = None,
    *,
    at_random: bool = True,
) -> Selection:
    """Drop rows with no weight or with a gap. With "adjust", only `needed` columns count.

    "adjust" is advised only if the gaps may be `at_random`.
    """
    n = len(needed[0].values)
    if n == 0:
        raise InputError("The table has no rows.")
    weighted = np.ones(n, dtype=bool) if weights is None else _weighted(weights)
    counted = [*needed, *([] if missing == "adjust" else adjustable)]
    incomplete = np.zeros(n, dtype=bool)
    dropped, flow = {}, {} if weighted.all() else {ZERO_WEIGHT: int(np.sum(~weighted))}
    n = int(weighted.sum())
    for column in sorted(counted, key=lambda column: order.index(column.name)):
        gaps = np.isnan(column.values) & weighted
        if gaps.any():
            dropped[column.name] = int(gaps.sum())
        if first := int(np.sum(gaps & ~incomplete)):
            flow[f"Missing {column.name}"] = first
        incomplete |= gaps
    lost = int(incomplete.sum())
    counts = ", ".join(f"{name!r} lacks {count:,}" for name, count in dropped.items())
    if lost == n:
        raise InputError(f"None of the {n:,} rows is complete: {counts}.")
    if dropped and missing == "error":
        raise InputError(
            f"Values are missing in {lost:,} of {n:,} rows: {counts}. "
            "Fill them in, or drop those rows with missing='drop'."
        )

    found = []
    if lost > MANY_DROPPED * n:
        saved = lost - np.isnan([column.values[weighted] for column in needed]).any(axis=0).sum()
        cure = (
            f"missing='adjust' would keep {saved:,} of them."
            if saved
            else "missing='adjust' keeps only rows that lack just the outcome or a covariate."
        )
        message = (
            f"{lost / n:.0%} of the rows are dropped for missing values, which can bias the "
            f"estimate and change whose effect it is."
        )
        found.append(Finding("dropped-rows", message, cure * at_random, lost / n))
    return Selection(np.flatnonzero(weighted & ~incomplete), dropped, flow, found)


def _weighted(weights: Column) -> Flags:
    weights = weights.as_numbers()
    zero = (weights.values == 0) & (weights.levels is None)
    if zero.all():
        raise InputError(f"The weights {weights.name!r} are all zero.")
    return ~zero


def complete(column: Column) -> Column:
    if count := np.isnan(column.values).sum():
        raise InputError(
            f"Column {column.name!r} is missing in {count:,} of {len(column.values):,} rows, "
            "and is needed in all of them."
        )
    return column


def scale_weights(column: Column, rows: Ints) -> Floats:
    column = column.as_numbers()
    if column.levels is not None:
        raise InputError(
            f"The weights {column.name!r} must be numbers, not {listing(column.levels)}."
        )
    bad = np.flatnonzero(column.values < 0)
    if bad.size:
        raise InputError(
            f"The weights {column.name!r} must not be negative, but are in "
            f"{bad.size:,} of the rows used, first in row {rows[bad[0]] + 1:,}."
        )
    weights = column.values / column.values.max()  # so that the sum cannot overflow
    return weights / weights.mean()


def quantile(z: Floats, w: Floats, q: float) -> float:
    """The linearly interpolated quantile, with each value at the middle of its weight."""
    if np.ptp(w) == 0:
        return float(np.quantile(z, q))
    values, group, counts = np.unique(z, return_inverse=True, return_counts=True)
    # Tied values share their weight equally, so that the order of rows cannot matter.
    weights = np.repeat(np.bincount(group, w) / counts, counts)
    middle = np.cumsum(weights) - weights / 2
    target = middle[0] + q * (middle[-1] - middle[0])
    return float(np.interp(target, middle, np.repeat(values, counts)))
