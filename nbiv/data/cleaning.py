"""From a table to the rows that a study uses, and the cleaned columns that have a role."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from nbiv.arrays import Ints
from nbiv.data.clusters import cluster_ways, parse_clusters
from nbiv.data.coding import Term
from nbiv.data.columns import Column, parse
from nbiv.data.counts import people, weights_like_counts
from nbiv.data.crossing import with_crossed
from nbiv.data.doubts import column_doubts, date_codes, reading_doubts, row_doubts
from nbiv.data.gaps import as_level
from nbiv.data.regressors import term_of
from nbiv.data.roles import Role, check_parts, check_roles
from nbiv.data.rows import ZERO_WEIGHT, select_rows
from nbiv.data.selective import baseline_gaps, timed_gaps
from nbiv.data.times import Times
from nbiv.errors import InputError
from nbiv.files.na import MissingCodes
from nbiv.files.table import locate, reading_notes, select
from nbiv.findings import Finding, beyond, texts


class Cleaned:
    """`rows` are the positions of those in `frame`. The `numeric` columns must hold numbers.

    With a status there is a `horizon`, in a `unit` that may be unknown, and `times` are read.
    """

    def __init__(
        self,
        given: pd.DataFrame,
        roles: list[Role],
        categorical: Iterable[str],
        numeric: list[str],
        na: MissingCodes,
        missing: str,
        horizon: float | None = None,
        unit: str | None = None,
    ) -> None:
        frame, crossed = with_crossed(na.blank(given), [name for _, name in roles])
        declared = {locate(frame, name) for name in categorical}
        check_roles(frame, roles, categorical)
        check_parts(frame, roles, crossed)
        ids = [parse_clusters(frame, name) for role, name in roles if role == "cluster"]
        self.categories = declared | {locate(frame, n) for n in (*crossed, *(i.name for i in ids))}
        self._roles = [(role, name) for role, name in roles if role not in ("cluster", "counts")]
        self._named, order = dict(roles), [str(name) for _, name in roles]
        self._horizon, self.times = horizon, None
        if horizon is not None:
            self.times = Times.of(frame, self._named["outcome"], self._named.get("entry"), unit)
        timed = self.times.columns if self.times else {}
        self.columns = {
            name: timed.get(name) or clean(frame, name, self.categories) for _, name in self._roles
        }
        parts = list(dict.fromkeys(part for each in crossed.values() for part in each))
        self.notes = reading_notes(frame, order + parts)

        ids = self._choose_rows(frame, ids, order, missing)
        self.columns |= {name: self.columns[name].as_scale().as_numbers() for name in numeric}
        self.notes += [note for column in self.columns.values() for note in column.notes]
        if weightless := self.flow.get(ZERO_WEIGHT):
            self.notes.append(f"Rows with a weight of zero are dropped: {weightless:,}.")
        self.ways = cluster_ways(ids, self._having("instrument"), self.notes)

        self._doubt(given, crossed, parts)
        self.notes += texts(self.findings, "note")
        for position in sorted(declared - {locate(frame, name) for name in order + parts}):
            self.notes.append(
                f"{frame.columns[position]!r} is listed in categorical= but has no role, so "
                "nothing is adjusted for it. For fixed effects, list it in covariates= too."
            )

    def term(self, name: str, role: str) -> tuple[Term, Column]:
        declared = locate(self.frame, name) in self.categories
        return term_of(as_level(self.columns[name]), role, declared, self.ways, self.notes)

    def _having(self, *roles: str) -> list[Column]:
        return [self.columns[name] for role, name in self._roles if role in roles]

    def _choose_rows(
        self, frame: pd.DataFrame, ids: list[Column], order: list[str], missing: str
    ) -> list[Column]:
        """Keep the usable rows, once for each person whom they stand for. Returns `ids` in them."""

        def keep(rows: Ints) -> list[Column]:
            self.columns = {name: each.take(rows) for name, each in self.columns.items()}
            return [each.take(rows) for each in ids]

        everyone = np.arange(len(frame))
        if (counts := self._named.get("counts")) is not None and len(frame):
            ids = keep(everyone := people(clean(frame, counts, set())))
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
        if self.times is None or self._horizon is None:
            return list(baseline_gaps(outcome, baseline))
        (status,) = self._having("status")
        past = self.times.lengths(self.columns) >= self._horizon
        return list(timed_gaps(outcome, status, past, baseline))

    def _doubt(self, given: pd.DataFrame, crossed: Container[str], parts: list[str]) -> None:
        converted = self.times.columns if self.times and self.times.converted else {}
        for role, name in self._roles:
            if name in converted:
                self.findings += reading_doubts(select(given, name))
            elif name not in crossed:
                self.findings += column_doubts(self.columns[name], select(given, name), role)
        if "entry" in self._named:
            for name in converted:
                self.findings += date_codes(self.columns[name], select(self.frame, name))
        for part in parts:
            labels = parse(select(self.frame, part), part, categorical=True)
            self.findings += beyond(column_doubts(labels, select(given, part), ""), self.findings)
        self.findings += row_doubts(self.frame, bool(self.ways))
        for weights in self._having("weights") * ("counts" not in self._named):
            self.findings += weights_like_counts(weights, self.frame)


def clean(frame: pd.DataFrame, name: str, categories: set[int]) -> Column:
    """`categories` are the positions of the columns that were declared to be categories."""
    declared = bool(categories) and locate(frame, name) in categories
    return parse(select(frame, name), str(name), categorical=declared)
