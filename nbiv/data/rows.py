"""Which rows a study keeps, with their counts and their weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbiv.advice import Option, Words
from nbiv.arrays import Floats, Ints
from nbiv.data.columns import Column, refuse_rows
from nbiv.errors import InputError
from nbiv.files import limits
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
    weighted = np.ones(n, dtype=bool) if weights is None else weights.numbers("weights") != 0
    if not weighted.any():
        raise InputError("The weights are all zero.")
    kept, n = weighted.copy(), int(weighted.sum())
    dropped, flow = {}, {} if weighted.all() else {ZERO_WEIGHT: int(np.sum(~weighted))}
    counted = needed if missing == "adjust" else [*needed, *adjustable]
    for column in sorted(counted, key=lambda column: order.index(column.name)):
        if (gaps := np.isnan(column.values) & weighted).any():
            dropped[column.name] = int(gaps.sum())
        if first := int(np.sum(gaps & kept)):
            flow[f"Missing {column.name}"] = first
        kept &= ~gaps
    lost = n - int(kept.sum())
    counts = ", ".join(f"{name!r} lacks {count:,}" for name, count in dropped.items())
    if lost == n:
        raise InputError(f"None of the {n:,} rows is complete: {counts}.")
    if dropped and missing == "error":
        raise InputError(f"Values are missing in {lost:,} of {n:,} rows: {counts}.")

    found = []
    if lost > MANY_DROPPED * n:
        saved = lost - np.isnan([column.values[weighted] for column in needed]).any(axis=0).sum()
        cure = Words(Option("missing", "adjust"), f" would keep {saved:,} of them.")
        message = (
            f"{lost / n:.0%} of the rows are dropped for missing values, which can bias the "
            f"estimate and change whose effect it is."
        )
        found.append(
            Finding("dropped-rows", message, cure if at_random and saved else "", lost / n)
        )
    return Selection(np.flatnonzero(kept), dropped, flow, found)


def people(counts: Column) -> Ints:
    """The position of each person's row. A table is analysed as those rows."""
    sizes, subject = counts.numbers("counts"), f"The counts {counts.name!r}"
    refuse_rows(~(sizes >= 0) | (sizes % 1 != 0), f"{subject} are not whole numbers of at least 0")
    if not sizes.any():
        raise InputError(f"{subject} are all zero.")
    limits.check(sizes.sum(), limits.MAX_PEOPLE, f"{subject} add up to {sizes.sum():,.0f} people")
    return np.repeat(np.arange(len(sizes)), sizes.astype(np.intp))


def complete(column: Column) -> Column:
    refuse_rows(np.isnan(column.values), f"Column {column.name!r} is missing")
    return column


def scale_weights(column: Column, rows: Ints) -> Floats:
    weights = column.numbers("weights")
    refuse_rows(weights < 0, f"The weights {column.name!r} are negative", rows)
    weights = weights / weights.max()  # so that the sum cannot overflow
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
