"""Rows that are not one person each: repeated records, stacked imputations and previews."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from nbiv.arrays import Floats
from nbiv.data.columns import Column
from nbiv.data.doubts import Doubts
from nbiv.data.strata import MOST_DUMMIES
from nbiv.factors import Factor, as_factor
from nbiv.files.cells import fold, listing, names_an_id, tidy

# As mice, Stata, SAS, SPSS and Amelia name the number of a completed table.
_IMPUTATION = re.compile(
    r"x?(\.imp|_mi_m|_mj|_mult_|_?imputation_)|(?P<vague>imp(utation|licate)?)(_?n\w*)?"
)
_VISITS = {"redcap_event_name", "redcap_repeat_instance", "event name", "repeat instance"}
# Wider than `names_an_id`, since the rows must also be alike.
_PERSON = re.compile(r"id(p|pn|code)?$|^(person|patient|participant|subject|respondent|record)$")
_TRIALS = ["Survey Preview", "Survey Test", "Spam", "Imported Spam", "Offline Survey Preview"]
_TRIALS += ["1", "2", "8", "9", "12", "17"]  # Qualtrics' statuses
_CHANCE = 0.001


def doubt_records(
    frame: pd.DataFrame,
    outcome: Column,
    instruments: Sequence[Column],
    allowed: Sequence[Factor],
    doubts: Doubts,
) -> None:
    """In the rows used. Rows may be alike within the `allowed` groups, such as clusters."""
    names = list(map(fold, frame.columns))
    stacked = [j for j, name in enumerate(names) if _is_imputation(name, frame, j)]
    for j in stacked:
        name = str(frame.columns[j])
        doubts.add(
            name,
            f"{name!r} numbers {frame.iloc[:, j].nunique()} stacked imputations, so each person "
            "would count several times. Analyse each imputation on its own, and pool the "
            "estimates by Rubin's rules.",
            "it means something else",
        )
    for j, name in enumerate(map(str, frame.columns)):
        visits = j == 0 and not _VISITS.isdisjoint(names)  # REDCap puts the record's ID first
        if stacked or not (visits or names_an_id(name) or _PERSON.search(names[j])):
            continue
        if frame.iloc[:, j].dtype.kind == "f" and np.nansum(frame.iloc[:, j] % 1):
            continue  # such as uric acid
        people = _people(frame.iloc[:, j])
        if not len(frame) / MOST_DUMMIES <= people.levels < len(frame):
            continue
        if any(_within(people, each) for each in allowed):
            continue
        if visits or _alike(people, outcome.values, [each.values for each in instruments]):
            doubts.add(
                name,
                f"The {len(frame):,} rows used have only {people.levels:,} values of {name!r}, so "
                f"they are not independent. Give cluster={name!r}, or keep one row for each.",
                "they are independent",
            )
            break
    if {"responseid", "status"} <= set(names):
        status = frame.iloc[:, names.index("status")].map(tidy)
        if len(trials := status[status.isin(_TRIALS)]):
            doubts.add(
                status.name,
                f"By their {status.name!r} ({listing(trials.unique())}), {len(trials):,} of the "
                "rows used are Qualtrics' previews, tests or spam. Leave them out, as with "
                f"--where '{status.name}!={','.join(trials.unique())}'.",
                "they are real answers",
            )


def _is_imputation(name: str, frame: pd.DataFrame, j: int) -> bool:
    """`imp` may as well be imports, unless its values split the rows into like parts."""
    if not (named := _IMPUTATION.fullmatch(name)):
        return False
    sizes = frame.iloc[:, j].map(tidy).value_counts()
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


def _alike(people: Factor, outcome: Floats, instruments: list[Floats]) -> bool:
    """Whether the groups share the outcome and an instrument: only then is the SE wrong."""

    def shared(values: Floats) -> bool:
        known = np.flatnonzero(~np.isnan(values))
        groups, values = people.take(known), values[known]
        means = (np.bincount(groups.codes, values) / np.bincount(groups.codes))[groups.codes]
        between, within = groups.levels - 1, len(values) - groups.levels
        with np.errstate(all="ignore"):
            f = means.var() * within / ((values - means).var() * between)
        return bool(fdtrc(between, within, f) < _CHANCE)

    return shared(outcome) and any(map(shared, instruments))
