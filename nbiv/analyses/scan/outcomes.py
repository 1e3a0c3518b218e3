"""The rows and the outcomes of a scan, which need not be those of the study's own outcome."""

import re
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Floats, Ints, fixed_rng
from nbiv.data import Study
from nbiv.data.amounts import doubt_amounts
from nbiv.data.coding import code_outcome
from nbiv.data.columns import Column, clean
from nbiv.data.doubts import Doubts
from nbiv.data.records import doubt_means, doubt_records, doubt_weights
from nbiv.data.response import Response
from nbiv.data.roles import Arguments
from nbiv.data.study import changed
from nbiv.data.used import UsedTable
from nbiv.errors import InputError
from nbiv.files.cells import fold, tidy
from nbiv.files.table import locate
from nbiv.findings import Finding

STAND_IN = "(any outcome)"
NO_OUTCOME: dict[str, Any] = {"outcome": STAND_IN, "scale": "risk"}
NO_OUTCOME |= dict.fromkeys(["event", "status", "horizon", "entry", "unit", "censored"])


def with_stand_in(frame: pd.DataFrame, **roles: Any) -> Study:
    """A study of every row that has the other roles' columns, whatever outcomes it lacks."""
    frame = frame.copy(deep=False)
    # It must raise no doubt: counts go with a binary outcome, and any weights with a numeric one.
    draws = fixed_rng("stand-in").random(len(frame))
    frame[STAND_IN] = draws if roles.get("counts") is None else draws < 0.5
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


def refuse_duplicates(study: Study) -> None:
    if study.counts is None:
        setup = study.setup
        with Doubts(study.as_is) as doubts:
            allowed = [*setup.ways, *setup.x.factors]
            doubt_records(study.frame, None, setup.instruments.columns, allowed, doubts)


def left_out(reason: str, detail: str = "") -> Finding:
    """The `detail` may quote people's values, so only a summary shows it."""
    return Finding("left-out", "There is no estimate. " + reason, private=detail)


def read_outcome(study: Study, name: str, event: object, notes: list[str]) -> Floats | Finding:
    """As `Study` reads its own, with NaN for a gap. `event` counts if it is one of two values."""
    if (role := study.table.role(name)) not in (None, "outcome", "status"):
        return left_out(f"It already has the role of {role}.")
    try:
        column = clean(study.frame, name, study.table.categories)
        known = np.flatnonzero(~np.isnan(column.values))
        if len(column.distinct) < 2 or np.ptp(study.d[known]) == 0:
            return left_out("It, or the treatment, does not vary in the rows that have it.")
        if len(known) < study.n and study.missing != "drop":
            needed = Option("missing", "drop")
            return left_out(Words("It has gaps, for which a scan needs ", needed, "."))
        values, own = np.full(study.n, np.nan), list(column.notes)
        values[known] = _coded(study, column, known, event, own)
    except InputError as error:
        return left_out("Its values are not plainly numbers, or yes and no.", error.words)
    notes += own
    return values


def _coded(study: Study, whole: Column, known: Ints, event: object, notes: list[str]) -> Floats:
    column, frame = whole.take(known), study.frame
    labels = column.as_labels().levels if len(column.distinct) == 2 else None
    if event is None or fold(tidy(event)) not in map(fold, labels or ()):
        event, column = None, column.as_scale().as_numbers()
    with Doubts(study.as_is) as doubts:
        if study.counts is not None:
            cells = whole.take(np.flatnonzero(~frame.index.duplicated()))
            doubt_means(clean(frame, study.counts, set()), cells, doubts)
        elif study.weights is not None:
            own = frame.drop(columns=STAND_IN, errors="ignore")
            doubt_weights(clean(frame, study.weights, set()), column, own, doubts)
        if column.levels is None:
            column = doubt_amounts(column, "outcome", None, doubts)
        return code_outcome(column, event, notes, doubts)


def matching(study: Study, patterns: list[str]) -> list[str]:
    """A pattern that is no column's name stands for the columns without a role that it matches."""
    taken = {locate(study.frame, name) for _, name in study.table.roles}
    free = [str(name) for j, name in enumerate(study.frame.columns) if j not in taken]
    found = []
    for each in patterns:
        pattern = ".*".join(map(re.escape, fold(each).split("*")))
        matches = [] if each in free else [n for n in free if re.fullmatch(pattern, fold(n))]
        found += matches or [each]
    return found
