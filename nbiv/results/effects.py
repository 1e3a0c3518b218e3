"""For whom the effect differs: effects by group, and their best linear projection."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nbiv.checks.grouping import (
    conditioning,
    disagreement,
    group_indicators,
    projection_terms,
)
from nbiv.checks.normality import scarce_events
from nbiv.findings import Finding
from nbiv.inference.estimates import COLUMNS, ChiSquareTest, Estimate, estimates_frame
from nbiv.inference.projection import Projection
from nbiv.inference.record import HeldOut
from nbiv.privacy import People, withheld
from nbiv.results.facts import json_rows
from nbiv.results.labels import level_label, term_label
from nbiv.results.result import Result
from nbiv.text import Style, Table, estimates_table


class Effects(Result):
    """Group effects or projection coefficients.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value` by group or term; for groups also `n`.
    test : ChiSquareTest
        Of equal effects in all groups, or of all slopes being zero.
    """

    def __init__(
        self,
        title: str,
        table: pd.DataFrame,
        rows: list[Estimate],
        test: ChiSquareTest,
        level: float,
        findings: list[Finding],
        labels: pd.Index,
    ) -> None:
        """`labels` are the rows' names in print."""
        self._labels, self.rows = labels, rows
        self.title, self.table, self.test, self.level = title, table, test, level
        self._found, self.notes = findings, [test.text]

    def to_frame(self) -> pd.DataFrame:
        """`table`, with its labels as the first column."""
        labels = self.table.index
        return self.table.reset_index(names="term" if labels.name in self.table else labels.name)

    def _findings(self) -> list[Finding]:
        return self._found

    def _table(self, style: Style) -> Table:
        return estimates_table(self.table.set_axis(self._labels), self.level, style, self.rows)

    def _values(self) -> dict[str, Any]:
        return {"rows": json_rows(self.table, self.rows), "test": self.test.to_dict()}


def by_group(record: HeldOut, column: str, inherited: list[Finding]) -> Effects:
    found = inherited + conditioning(record.study, [column])
    names, terms = group_indicators(record.study, column)
    effects = Projection(record, terms)
    table, rows, doubts = group_table(effects, names)
    test = effects.test(np.diff(np.eye(len(names)), axis=0), "equal effects")
    study, level = record.study, record.settings.level
    labels = pd.Index([level_label(study, column, k) for k in names], name=study.label(column))
    title = f"Average effect by {labels.name}"
    return Effects(title, table.rename_axis(column), rows, test, level, found + doubts, labels)


def group_table(
    effects: Projection, names: list[str]
) -> tuple[pd.DataFrame, list[Estimate], list[Finding]]:
    """For a projection on groups' indicators: each group's effect and size, and any doubts."""
    members, found = effects.terms, _reconciled(effects)
    for name, chosen in zip(names, members > 0, strict=True):
        found += scarce_events(effects.record.study, chosen, f" in group {name!r}")
    rows = effects.estimates(np.eye(len(names)))
    table = estimates_frame(dict(zip(names, rows, strict=True)))
    return table.assign(n=members.sum(axis=1).astype(int)), rows, found


def projection(record: HeldOut, columns: list[str], inherited: list[Finding]) -> Effects:
    found = inherited + conditioning(record.study, columns)
    values, names = projection_terms(record.study, columns)
    # Medians over repeats are taken about the columns' means, so no origin can matter.
    means, basis = record.sampling.mean(values.T), np.eye(1 + len(names))
    effects = Projection(record, np.vstack([np.ones(len(values)), (values - means).T]))
    found += _reconciled(effects)
    rows = effects.estimates(np.vstack([np.r_[1, -means], basis[1:]]))
    shown = [not People.of(record.study).singled_out(column) for column in values.T]
    rows, names = list(compress(rows, [True, *shown])), list(compress(names, shown))
    table = pd.DataFrame([each.row for each in rows], ["intercept", *names], COLUMNS)
    title, test = "Best linear projection of the effect", effects.test(basis[1:], "no slope")
    labels = pd.Index(["intercept", *(term_label(record.study, k) for k in names)], name="term")
    if not all(shown):
        found.append(withheld("are fitted and tested, but have no row"))
    return Effects(
        title, table.rename_axis("term"), rows, test, record.settings.level, found, labels
    )


def _reconciled(effects: Projection) -> list[Finding]:
    overall = effects.record.pooled.estimate
    return [] if effects.reconcile(overall) else [disagreement(effects.average, overall)]
