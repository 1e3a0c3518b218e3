"""From a table and the roles of its columns to the parts of a study."""

from typing import Any

import numpy as np
import pandas as pd

from nbiv.advice import Option, Words
from nbiv.arrays import Ints
from nbiv.data.amounts import doubt_amounts, doubt_dates, doubt_labels, doubt_row_numbers
from nbiv.data.clusters import cluster_ranks, cluster_ways, doubt_sampling_units, parse_clusters
from nbiv.data.coding import Term, as_level, code_dose, code_outcome, code_treatment, filled
from nbiv.data.columns import Column, clean
from nbiv.data.crossing import doubt_parts, with_crossed
from nbiv.data.doubts import Doubts
from nbiv.data.follow_up import follow_up
from nbiv.data.naming import check_labels
from nbiv.data.records import doubt_means, doubt_records, doubt_weights
from nbiv.data.regressors import Regressors, term_of
from nbiv.data.response import Response
from nbiv.data.roles import Arguments, check_roles, roles_of
from nbiv.data.rows import ZERO_WEIGHT, people, scale_weights, select_rows
from nbiv.data.selective import baseline_gaps, timed_gaps
from nbiv.data.setup import Setup
from nbiv.data.status import code_endings
from nbiv.data.strata import MOST_DUMMIES, factor
from nbiv.data.times import Times
from nbiv.data.used import UsedTable, column_label
from nbiv.errors import InputError
from nbiv.files.na import MissingCodes
from nbiv.files.remarks import Remarks
from nbiv.files.table import locate, select
from nbiv.findings import Finding

_REGRESSORS = ("instrument", "covariate")


def read_parts(source: pd.DataFrame, given: Arguments) -> dict[str, Any]:
    """The fields of a study that come from its table."""
    outcome, treatment, status = given.outcome, given.treatment, given.status
    roles, per = roles_of(given), float(given.per)
    for name in given.as_is:
        locate(source, name)
    with Doubts(given.as_is) as doubts:
        table = _Cleaned(source, given, doubts)
        frame, columns, notes, n = table.frame, table.columns, table.notes, len(table.rows)
        with doubts.about(treatment):
            if given.dose:
                d = code_dose(columns[treatment], given.treated) / per
            else:
                d = code_treatment(columns[treatment], given.treated, notes, doubts)
        with doubts.about(outcome if status is None else status):
            if status is None:
                y = code_outcome(columns[outcome], given.event, notes, doubts)
            else:
                label = column_label(frame, roles, status)
                y = code_endings(columns[status], label, given.event, given.censored, notes, doubts)

    w = np.ones(n) if given.weights is None else scale_weights(columns[given.weights], table.rows)
    z = [table.term(name, "instrument") for name in given.instrument]
    x = [pair for name in given.covariates for pair in filled(*table.term(name, "covariate"))]
    notes += _gaps_note([columns[name] for name in given.covariates])
    ranks = {way.name: cluster_ranks(frame, way) for way in table.ways}
    regressors = Regressors(z, n), Regressors(x, n)
    setup = Setup(treatment, d, given.dose, w, *regressors, table.ways, ranks, per=per)

    response, computed, unit = Response(y), {}, given.unit
    if given.horizon is not None and table.times is not None:
        times, unit = table.times.checked(columns, table.rows), table.times.unit
        computed[locate(frame, outcome)] = times
        found = follow_up(times, y, float(given.horizon), given.scale, unit)
        response = Response.of_follow_up(found, setup)
    remarks = table.flow, notes, table.findings
    whole = source.copy(deep=False) if table.dropped else None
    used = UsedTable(frame, roles, given.as_is, table.categories, computed, *remarks, whole)
    counts = {"n_input": table.n_input, "dropped": table.dropped}
    checked = {"unit": unit, "given_labels": check_labels(given.given_labels, frame)}
    return {"table": used, "setup": setup, "response": response, **checked, **counts}


class _Cleaned:
    """`rows` are the positions of those in `frame`. With a status, `times` are read."""

    def __init__(self, table: pd.DataFrame, given: Arguments, doubts: Doubts) -> None:
        self._given, self._doubts, roles = given, doubts, roles_of(given)
        frame, crossed = with_crossed(MissingCodes(given.na).blank(table), [n for _, n in roles])
        declared = {locate(frame, name) for name in given.categorical}
        parts = list(dict.fromkeys(part for each in crossed.values() for part in each))
        check_roles(frame, roles, declared, parts)
        ids = [parse_clusters(frame, name) for role, name in roles if role == "cluster"]
        self.categories = declared | {locate(frame, n) for n in (*crossed, *(i.name for i in ids))}
        self._roles = [(role, name) for role, name in roles if role not in ("cluster", "counts")]
        order, self.times = [str(name) for _, name in roles], None
        if given.horizon is not None:
            with doubts.about(given.outcome):
                self.times = Times.of(frame, given.outcome, given.entry, given.unit)
            if self.times is None:
                doubts.faulty.add(given.entry)
        timed = self.times.columns if self.times else {}
        self.columns = {name: timed.get(name) or self._read(frame, name) for _, name in self._roles}
        used = {locate(frame, name) for name in order + parts}
        self.notes = file_remarks(frame, used, doubts)

        ids = self._choose_rows(frame, ids, order)
        numeric = [given.outcome] if given.event is None and given.status is None else []
        numeric += [given.treatment] if given.dose else []
        self.columns |= {name: self.columns[name].as_scale().as_numbers() for name in numeric}
        self.notes += [note for column in self.columns.values() for note in column.notes]
        if weightless := self.flow.get(ZERO_WEIGHT):
            self.notes.append(f"Rows with a weight of zero are dropped: {weightless:,}.")
        self.ways = cluster_ways(ids, self._having("instrument"), self.notes)

        self._doubt_columns(table)
        self._doubt_rows()
        for role, name in self._roles:
            if name in crossed and role in _REGRESSORS and locate(frame, name) not in declared:
                doubt_parts(self.frame, name, crossed[name], declared, doubts)
        for name in frame.columns[sorted(declared - used)]:
            note = f"{name!r} is categorical but has no role. For fixed effects, list it in "
            self.notes.append(Words(note, Option("covariates"), " too."))

    def term(self, name: str, role: str) -> tuple[Term, Column]:
        declared = locate(self.frame, name) in self.categories
        return term_of(as_level(self.columns[name]), role, declared, self.ways, self.notes)

    def _read(self, frame: pd.DataFrame, name: str) -> Column:
        with self._doubts.about(name):
            return clean(frame, name, self.categories)
        return Column(str(name), np.ones(len(frame)))  # so that the others can still be checked

    def _having(self, *roles: str) -> list[Column]:
        return [self.columns[name] for role, name in self._roles if role in roles]

    def _choose_rows(
        self, frame: pd.DataFrame, ids: list[Column], order: list[str]
    ) -> list[Column]:
        """Keep the usable rows, once for each person whom they stand for. Returns `ids` in them."""

        def keep(rows: Ints) -> list[Column]:
            self.columns = {name: each.take(rows) for name, each in self.columns.items()}
            return [each.take(rows) for each in ids]

        everyone, missing = np.arange(len(frame)), self._given.missing
        if (counts := self._given.counts) is not None and len(frame):
            sizes = clean(frame, counts, set())
            if self.times is None:
                doubt_means(sizes, self.columns[self._given.outcome], self._doubts)
            ids = keep(everyone := people(sizes))
            self.notes.append(
                f"The {len(frame):,} rows of the table stand for {len(everyone):,} people, as "
                f"{counts!r} counts them. Each person is one row of the analysis."
            )
        needed = self._having("treatment", "instrument", "weights") + ids
        adjustable = self._having("outcome", "entry", "status", "covariate")
        selective, weights = self._selective_gaps(), self._having("weights")
        chosen = select_rows(needed, adjustable, order, missing, *weights, at_random=not selective)
        self.rows, self.n_input, ids = everyone[chosen.rows], len(everyone), keep(chosen.rows)
        self.frame, self.findings = frame.take(self.rows), selective + chosen.findings
        self.dropped, self.flow = chosen.dropped, chosen.flow
        for column in self.columns.values():
            if np.isnan(column.values).all():
                raise InputError(f"Column {column.name!r} is missing in all the rows used.")
        return ids

    def _selective_gaps(self) -> list[Finding]:
        (outcome,) = self._having("outcome")
        baseline = self._having("treatment", "instrument", "covariate", "entry")
        if self.times is None or self._given.horizon is None:
            return baseline_gaps(outcome, baseline)
        (status,) = self._having("status")
        past = self.times.lengths(self.columns) >= self._given.horizon
        return timed_gaps(outcome, status, past, baseline, self._doubts)

    def _doubt_columns(self, table: pd.DataFrame) -> None:
        doubts = self._doubts
        dates = self.times.columns if self.times and self._given.entry is not None else {}
        for role, name in self._roles:
            column = self.columns[name]
            if name in dates:
                doubt_dates(column, select(self.frame, name), doubts)
            elif column.levels is None and role != "status":
                role = "time" if self.times and role == "outcome" else role
                self.columns[name] = doubt_amounts(column, role, self.rows, doubts)
                if role in _REGRESSORS:
                    doubt_labels(self.columns[name], select(table, name), doubts)
                if role == "covariate":
                    doubt_row_numbers(column, self._having("outcome", "treatment"), doubts)

    def _doubt_rows(self) -> None:
        doubt_sampling_units(self.frame, self.ways, self._doubts)
        if self._given.counts is not None:
            return
        (outcome,) = self._having("outcome")
        for weights in self._having("weights"):
            doubt_weights(weights, outcome, self.frame, self._doubts)
        strata = [c for c in self._having("covariate") if len(c.levels or ()) > MOST_DUMMIES]
        allowed = self.ways + [factor(as_level(each)) for each in strata]
        doubt_records(self.frame, outcome, self._having("instrument"), allowed, self._doubts)


def file_remarks(frame: pd.DataFrame, used: set[int], doubts: Doubts) -> list[str]:
    """The notes that `read` made on the file and on the columns used. Its doubts are added."""
    found, names = Remarks.of(frame), [str(frame.columns[j]) for j in sorted(used)]
    for name in names:
        if name in found.doubts:
            doubts.add(name, found.doubts[name], unless="its cells are right as they stand")
    return found.notes + [note for name, note in found.column_notes.items() if name in names]


def _gaps_note(covariates: list[Column]) -> list[str]:
    lacking = ((each.name, np.isnan(each.values).sum()) for each in covariates)
    if not (counts := ", ".join(f"{name!r} in {count:,}" for name, count in lacking if count)):
        return []
    return [
        f"Rows that lack a covariate are kept, with an indicator: {counts}. The instrument must "
        "then be valid given the covariates as recorded, gaps included."
    ]
