"""The rows and the outcomes of a scan, which need not be those of the study's own outcome."""

import re
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Option
from nbiv.arrays import Floats, fixed_rng
from nbiv.data import Study
from nbiv.data.amounts import doubt_amounts
from nbiv.data.cleaning import clean
from nbiv.data.coding import code_outcome
from nbiv.data.doubts import Doubts
from nbiv.data.response import Response
from nbiv.data.roles import Arguments
from nbiv.data.study import changed
from nbiv.data.used import UsedTable
from nbiv.errors import InputError
from nbiv.files.cells import fold, tidy
from nbiv.files.table import locate

STAND_IN = "(any outcome)"
NO_OUTCOME: dict[str, Any] = {"outcome": STAND_IN, "scale": "risk"}
NO_OUTCOME |= dict.fromkeys(["event", "status", "horizon", "entry", "unit", "censored"])


def with_stand_in(frame: pd.DataFrame, **roles: Any) -> Study:
    """A study of every row that has the other roles' columns, whatever outcomes it lacks."""
    frame = frame.copy(deep=False)
    frame[STAND_IN] = fixed_rng("stand-in").random(len(frame)) < 0.5
    return Study(frame, **roles | NO_OUTCOME)


def without_outcomes(study: Study) -> Study:
    """With only the columns that have a role, and pure noise by which to judge the repeats."""
    noise, table = Response(fixed_rng("scan").standard_normal(study.n)), study.table.__getstate__()
    return changed(study, response=noise, table=UsedTable(**table), **NO_OUTCOME)


def all_rows(study: Study) -> Study:
    """With any rows that the study dropped only for lack of its own outcome."""
    if not study.dropped.keys() & map(str, [study.outcome, study.status, study.entry]):
        return study
    if study.table.source is None:
        raise InputError("A pickle lacks the rows that were dropped. Make the study anew.")
    roles = {each.name: getattr(study, each.name) for each in fields(Arguments)}
    roles["labels"] = roles.pop("given_labels")
    whole = with_stand_in(study.table.source, **roles)
    return whole.dichotomized(q) if (q := study.setup.threshold) else whole


def read_outcome(study: Study, name: str, event: object, notes: list[str]) -> Floats:
    """As `Study` reads its own, with NaN for a gap. `event` counts if it is one of two values."""
    if (role := study.table.role(name)) not in (None, "outcome", "status"):
        raise InputError(f"It already has the role of {role}.")
    column = clean(study.frame, name, study.table.categories)
    if not (known := np.flatnonzero(~np.isnan(column.values))).size:
        raise InputError("It is missing in all the rows used.")
    if len(known) < study.n and study.missing != "drop":
        raise InputError(
            "It has gaps, and a scan can only drop them: give ", Option("missing", "drop"), "."
        )
    setup, column = study.setup, column.take(known)
    if len(column.distinct) != 2 or fold(tidy(event)) not in map(
        fold, column.as_labels().levels or ()
    ):
        event = None
    with Doubts(study.as_is) as doubts:
        if event is None:
            column = column.as_scale().as_numbers()
        if column.levels is None:
            column = doubt_amounts(column, "outcome", None, doubts)
        values = np.full(study.n, np.nan)
        values[known] = code_outcome(column, event, notes, doubts)
    if np.ptp(setup.d[known]) == 0:
        raise InputError("All the rows that have it have the same treatment.")
    return values


def matching(study: Study, patterns: list[str]) -> list[str]:
    """A pattern that is no column's name stands for the columns without a role that it matches."""
    taken = {locate(study.frame, name) for _, name in study.table.roles}
    free = [str(name) for j, name in enumerate(study.frame.columns) if j not in taken]
    found = []
    for each in patterns:
        pattern = ".*".join(map(re.escape, fold(each).split("*")))
        found += (
            [each]
            if each in free
            else [n for n in free if re.fullmatch(pattern, fold(n))] or [each]
        )
    return found
