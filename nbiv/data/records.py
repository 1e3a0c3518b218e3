"""Rows that are not one person each: repeated records, imputations, previews and counts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from nbiv.advice import Option, Words
from nbiv.data.columns import Column
from nbiv.data.doubts import Doubts
from nbiv.data.strata import MOST_DUMMIES
from nbiv.factors import Factor, as_factor
from nbiv.files.cells import IMPUTATION, PERSON, ROW_NAME, VISITS, fold, listing, names_an_id, tidy
from nbiv.files.table import locate

_TRIALS = ["Survey Preview", "Survey Test", "Spam", "Imported Spam", "Offline Survey Preview"]
_TRIALS += ["1", "2", "8", "9", "12", "17"]  # Qualtrics' statuses
_CHANCE = 0.001
_COUNT_NAMES = ("n", "count", "counts", "freq", "frequency", "_freq", "fweight", "fw")


def doubt_records(
    frame: pd.DataFrame,
    outcome: Column | None,
    instruments: Sequence[Column],
    allowed: Sequence[Factor],
    doubts: Doubts,
) -> None:
    """In the rows used. Rows may be alike within the `allowed` groups, such as clusters.

    With no one `outcome`, as in a scan, a person's rows are taken to share some.
    """
    names = list(map(fold, frame.columns))
    if {"responseid", "status"} <= set(names):
        status = frame.iloc[:, names.index("status")].map(tidy)
        if len(trials := status[status.isin(_TRIALS)]):
            fault = f"{len(trials):,} of the rows used are Qualtrics' previews, tests or spam."
            fix = f" Leave out those whose {status.name!r} is {listing(trials.unique())}."
            doubts.add(status.name, fault, fix, unless="they are real answers")
    if stacked := [(name, cells) for name, cells in frame.items() if _is_imputation(cells)]:
        for name, cells in stacked:
            fault = f"{name!r} numbers {cells.nunique()} stacked imputations of the same people."
            fix = Words(" Give ", Option("imputation", name), " to pool them by Rubin's rules.")
            doubts.add(name, fault, fix, unless="it means something else")
        return
    for j, (name, cells) in enumerate(frame.items()):
        visits = j == 0 and not VISITS.isdisjoint(names)  # REDCap puts the record's ID first
        named = visits or names_an_id(str(name)) or PERSON.search(names[j])
        if not named or (cells.dtype.kind == "f" and np.nansum(cells % 1)):  # such as uric acid
            continue
        people = _people(cells)
        repeats = len(frame) / MOST_DUMMIES <= people.levels < len(frame)
        if not repeats or any(_within(people, each) for each in allowed):
            continue
        # Only if a person's rows share the outcome and an instrument is the SE wrong.
        alike = outcome is None or _shared(people, outcome)
        if visits or (alike and any(_shared(people, z) for z in instruments)):
            fault = f"The {len(frame):,} rows used have only {people.levels:,} values of {name!r}."
            fix = Words(" Give ", Option("cluster", name), ", or keep one row for each.")
            doubts.add(name, fault, fix, unless="the rows are independent")
            return


def doubt_means(counts: Column, outcome: Column, doubts: Doubts) -> None:
    """Copies of a cell's mean lack the spread of the people in it."""
    if np.nanmax(counts.values, initial=0) > 1 and _like_means(outcome):
        fault = f"The outcome {outcome.name!r} looks like means or shares, which take "
        fix = Words(Option("weights", counts.name), " in place of counts.")
        doubts.add(counts.name, fault, fix, unless="all the people of a row had that very value")


def doubt_weights(weights: Column, outcome: Column, frame: pd.DataFrame, doubts: Doubts) -> None:
    """Whole numbers that are named as counts, or that stand beside a row for each combination."""
    values = weights.as_numbers().values
    if np.any(values % 1) or values.max() == 1 or _like_means(outcome):
        return
    if fold(weights.name) in _COUNT_NAMES or _tabulated(frame, locate(frame, weights.name)):
        fault = (
            f"The weights {weights.name!r} look like counts. As weights they give the standard "
            f"errors of {len(values):,} people, not {values.sum():,.0f}."
        )
        fix = Words(
            " If each row stands for that many people, give them as ", Option("counts"), "."
        )
        doubts.add(weights.name, fault, fix, unless="they are sampling weights")


def _like_means(outcome: Column) -> bool:
    distinct = outcome.as_numbers().distinct
    if len(distinct) <= 2:
        return False
    return bool(2 * len(distinct) > len(outcome.values) or 0 <= distinct[0] < distinct[-1] <= 1)


def _tabulated(frame: pd.DataFrame, own: int) -> bool:
    """Whether every other column repeats its values, and yet no two rows are alike in them."""
    others = [j for j, name in enumerate(frame.columns) if j != own and name != ROW_NAME]
    repeats = all(2 * frame.iloc[:, j].map(str).nunique() <= len(frame) for j in others)
    return repeats and not frame.iloc[:, others].map(str).duplicated().any()


def _is_imputation(cells: pd.Series) -> bool:
    """`imp` may as well be imports, unless its values split the rows into like parts."""
    if not (named := IMPUTATION.fullmatch(fold(cells.name))):
        return False
    sizes = cells.astype(object).map(tidy).value_counts()  # without any unused categories
    if not named["vague"]:
        return len(sizes) > 1
    sizes = sizes.drop("0", errors="ignore")  # the incomplete original
    return len(sizes) > 1 and sizes.min() > max(0.9 * sizes.max(), MOST_DUMMIES)


def _people(ids: pd.Series) -> Factor:
    """A row without an ID stands alone."""
    codes, _ = pd.factorize(ids if ids.dtype.kind in "iuf" else ids.astype(str).mask(ids.isna()))
    return as_factor(np.where(codes < 0, -1 - np.arange(len(codes)), codes))


def _within(people: Factor, groups: Factor) -> bool:
    """Whether most of those with several rows keep to one group."""
    several = np.bincount(people.codes)[people.codes] > 1
    return bool(np.mean(people.spans(groups.codes)[several] == 1) > 0.5)


def _shared(people: Factor, column: Column) -> bool:
    """Whether a person's rows are alike in a column, by the analysis of variance."""
    known = np.flatnonzero(~np.isnan(column.values))
    groups, values = people.take(known), column.values[known]
    means = (np.bincount(groups.codes, values) / np.bincount(groups.codes))[groups.codes]
    between, within = groups.levels - 1, len(values) - groups.levels
    with np.errstate(all="ignore"):
        f = means.var() * within / ((values - means).var() * between)
    return bool(fdtrc(between, within, f) < _CHANCE)
