"""Gaps that follow the outcome. Neither dropping such rows nor adjusting for them is valid."""

from collections.abc import Sequence

import numpy as np

from nbiv.arrays import Flags
from nbiv.data.columns import Column
from nbiv.data.doubts import Doubts
from nbiv.data.status import MOST_STATUSES
from nbiv.errors import InputError
from nbiv.findings import Finding

FEW = 0.02  # shares of missing values that are closer than this move a risk by about as little
CHANCE = 0.001
_FILL_TIMES = (
    "Give every row the time at which its follow-up ended: by the event, or when last seen."
)
_FILL_STATUS = "If a gap means censored, give those rows a value of their own."
_FILL_BASELINE = "Fill it in, or leave it out if it was recorded after entry."


def timed_gaps(
    time: Column, status: Column, past: Flags, others: Sequence[Column], doubts: Doubts
) -> list[Finding]:
    """`past` rows were followed to the horizon. The `others` are known at baseline."""
    timed, blank = ~np.isnan(time.values), np.isnan(status.values)
    if len(status.distinct) == 1 and np.mean(blank & timed) > FEW:
        raise InputError(f"The status {status.name!r} has one value and many gaps. {_FILL_STATUS}")
    sides = {"a time before the horizon": ~past & timed, "a time at or past it": past}
    by_status = _uneven(time, _groups(status, MOST_STATUSES), _FILL_TIMES)
    by_time = _uneven(status, sides, _FILL_STATUS, refuse=False)
    for column, found in ((time, by_status), (status, by_time)):
        for each in found:
            doubts.add(column.name, f"{each.message} {each.advice}", unless="you cannot")
    return by_status + by_time + baseline_gaps(status, others, MOST_STATUSES)


def baseline_gaps(outcome: Column, others: Sequence[Column], most: int = 2) -> list[Finding]:
    """A gap at baseline may well predict the outcome. It is suspect only if it gives it away."""
    found, groups = [], _groups(outcome, most)
    for column in others:
        gaps = [np.isnan(column.values[rows]) for rows in groups.values()]
        if 1 in (sum(each.any() for each in gaps), sum(not each.all() for each in gaps)):
            found += _uneven(column, groups, _FILL_BASELINE)
    return found


def _groups(outcome: Column, most: int) -> dict[str, Flags]:
    if len(outcome.distinct) > most:
        return {}
    labels = outcome.as_labels()
    return {f"{labels.name} = {v}": labels.values == k for k, v in enumerate(labels.levels or ())}


def _uneven(
    column: Column, groups: dict[str, Flags], fix: str, refuse: bool = True
) -> list[Finding]:
    """A finding if one group has more gaps than the rest, by Fisher's exact test.

    With `refuse`, a column that only one group has at all is an error.
    """
    groups = {name: rows for name, rows in groups.items() if rows.any()}
    lack = np.array([np.isnan(column.values[rows]).sum() for rows in groups.values()])
    sizes = np.array([rows.sum() for rows in groups.values()])
    if len(groups) < 2 or np.ptp(lack / sizes) <= FEW:
        return []
    from scipy.stats import hypergeom  # slow to import, and seldom needed

    if hypergeom.sf(lack - 1, sizes.sum(), lack.sum(), sizes).min() >= CHANCE:
        return []
    counts = zip(lack, sizes, groups, strict=True)
    each = " and in ".join(f"{k:,} of the {n:,} rows with {group}" for k, n, group in counts)
    fault = f"The gaps in {column.name!r} follow the outcome: it is missing in {each}."
    if refuse and np.count_nonzero(sizes - lack) == 1:
        raise InputError(f"{fault} {fix}")
    message = (
        f"{fault} Unless the instrument, the treatment and the covariates explain that, the "
        "estimate is biased, whether those rows are dropped or adjusted for."
    )
    return [Finding("selective-gaps", message, fix, lack.sum())]
