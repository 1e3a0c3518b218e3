"""Gaps that follow the outcome. Neither dropping such rows nor adjusting for them is valid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Flags
from nbiv.data.columns import Column
from nbiv.data.doubts import Doubts
from nbiv.data.status import MOST_STATUSES
from nbiv.errors import InputError
from nbiv.files.cells import tidy
from nbiv.findings import Finding

FEW = 0.02  # shares of missing values that are closer than this move a risk by about as little
CHANCE = 0.001
_NO_CURE = "Leaving those rows out, or adjusting for them, would bias the estimate."


@dataclass(frozen=True)
class Gaps:
    """How many `rows` of each group of the outcome `lack` a column."""

    name: str
    groups: list[str]
    lack: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, column: Column, groups: dict[str, Flags]) -> "Gaps":
        gaps, groups = np.isnan(column.values), {k: v for k, v in groups.items() if v.any()}
        lack = np.array([np.sum(gaps & rows) for rows in groups.values()])
        return cls(column.name, list(groups), lack, np.array([v.sum() for v in groups.values()]))

    @property
    def uneven(self) -> bool:
        """Whether some group has more of them than the rest, by Fisher's exact test."""
        if len(self.groups) < 2 or np.ptp(self.lack / self.rows) <= FEW:
            return False
        from scipy.stats import hypergeom  # slow to import, and seldom needed

        more = hypergeom.sf(self.lack - 1, self.rows.sum(), self.lack.sum(), self.rows)
        return bool(more.min() < CHANCE)

    def __str__(self) -> str:
        counts = zip(self.lack, self.rows, self.groups, strict=True)
        each = " and in ".join(f"{k:,} of the {n:,} rows with {group}" for k, n, group in counts)
        return f"The gaps in {self.name!r} follow the outcome: it is missing in {each}."


def timed_gaps(
    time: Column, status: Column, past: Flags, others: Sequence[Column], doubts: Doubts
) -> Iterator[Finding]:
    """`past` rows were followed to the horizon. The `others` are known at baseline."""
    labels, blank = status.as_labels(), np.isnan(status.values)
    if len(labels.levels or ()) == 1 and np.mean(blank & ~np.isnan(time.values)) > FEW:
        raise InputError(
            f"The status {status.name!r} is either {(labels.levels or ())[0]} or, in "
            f"{blank.sum():,} rows, missing. If those are censored, give them a value of their "
            f"own. {_NO_CURE}"
        )
    groups = _groups(status, MOST_STATUSES)
    fix = "Give every row the time at which its follow-up ended: by the event, or when last seen."
    found = list(_judged(Gaps.of(time, groups), fix))
    if found:
        doubts.add(time.name, f"{found[0].message} {fix}", "you cannot")
    earlier = ~past & ~np.isnan(time.values)
    sides = {"a time before the horizon": earlier, "a time at or past it": past}
    if (gaps := Gaps.of(status, sides)).uneven:
        fix = "If a gap means censored, give those rows a value of their own."
        doubts.add(status.name, f"{gaps} {fix}", "they are unknown")
        found.append(_finding(gaps, fix))
    yield from found
    yield from baseline_gaps(status, others, MOST_STATUSES)


def baseline_gaps(outcome: Column, others: Sequence[Column], most: int = 2) -> Iterator[Finding]:
    """A gap at baseline may well predict the outcome. It is suspect only if it gives it away."""
    lacking = [column for column in others if np.isnan(column.values).any()]
    groups = _groups(outcome, most) if lacking else {}
    for gaps in (Gaps.of(column, groups) for column in lacking):
        if 1 in (np.count_nonzero(gaps.lack), np.count_nonzero(gaps.rows - gaps.lack)):
            yield from _judged(gaps, "Fill it in, or leave it out if it was recorded after entry.")


def _groups(outcome: Column, most: int) -> dict[str, Flags]:
    values = outcome.distinct
    if len(values) > most:
        return {}
    names = [tidy(v) if outcome.levels is None else outcome.levels[int(v)] for v in values]
    return {
        f"{outcome.name} = {k}": outcome.values == v for k, v in zip(names, values, strict=True)
    }


def _judged(gaps: Gaps, fix: str) -> Iterator[Finding]:
    if gaps.uneven:
        if np.count_nonzero(gaps.rows - gaps.lack) == 1:
            raise InputError(f"{gaps} {_NO_CURE} {fix}")
        yield _finding(gaps, fix)


def _finding(gaps: Gaps, fix: str) -> Finding:
    message = (
        f"{gaps} Unless the instrument, the treatment and the covariates explain that, the "
        "estimate is biased, whether those rows are dropped or adjusted for."
    )
    return Finding("selective-gaps", message, fix, gaps.lack.sum())
