"""The result of `nbiv.falsify`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbiv.checks.strength import weak_instrument
from nbiv.data.coding import two_levels
from nbiv.files.cells import listing
from nbiv.findings import Finding
from nbiv.inference.estimates import COLUMNS, ChiSquareTest, Estimate
from nbiv.privacy import withheld
from nbiv.results.facts import fitting_facts, json_rows, study_facts
from nbiv.results.fit import Fit
from nbiv.results.labels import column_labels, level_label
from nbiv.results.result import Analysis
from nbiv.text import (
    MANUSCRIPT,
    TEXT,
    Fact,
    Show,
    Style,
    Table,
    add_column,
    estimates_table,
    unrounded,
)

SCALE = (
    "Each estimate is the effect that the treatment would seem to have on that column, were it "
    "the outcome. It should be 0. The column Treatment is its plain association with the "
    "treatment, given the covariates. Holm's p allows for testing several columns. Passing these "
    "tests does not show that the instrument is valid."
)
COVARIATES = (
    "A covariate is shown given the other covariates, by the linear first stage. The estimate "
    "adjusts for it, so it is left out of the joint test and of Holm's correction."
)


class Falsification(Analysis):
    """The result of `nbiv.falsify`.

    Attributes
    ----------
    table : DataFrame
        By column: the `estimate`, `se`, `low`, `high` and `p_value` of its association with the
        instrument, and `p_holm`; the same by the treatment, as `treatment` and `treatment_se`;
        its `sd`, its `n` rows, the `level` shown for a category, and whether it is a `covariate`.
        A category with over two levels has a row `name[level]` for each but the first.
        A level that would single people out has none.
    test : ChiSquareTest
        That no column but the covariates is associated with the instrument.
    fit : Fit
        The estimate whose instrument is tested.
    """

    title = "Association of the instrument with other columns"

    def __init__(
        self, fit: Fit, table: pd.DataFrame, rows: list[Estimate], test: ChiSquareTest, whole: bool
    ) -> None:
        """`whole` says whether `table` has a row for all that was tested."""
        super().__init__(fit.record)
        self.fit, self.table, self._rows, self.test = fit, table, rows, test
        self.notes = [SCALE, *[COVARIATES] * bool(table["covariate"].any())]
        self._whole = whole
        self._labels = self._labelled()  # now, since a pickle loses the file's labels

    def _findings(self) -> list[Finding]:
        """A rejection, a scale that a weak instrument makes unreliable, and doubts of the data."""
        found, alpha = [], 1 - self.settings.level
        failed = self.table.index[self.table["p_holm"] < alpha]
        if self.test.p_value < alpha or (self.test.df == 0 and len(failed)):
            which = listing(failed) if len(failed) else "these columns taken together"
            message = (
                f"The instrument is associated with {which}, given the covariates. That speaks "
                "against its validity, unless the treatment can affect them."
            )
            advice = "Add any that were measured at baseline to the covariates."
            found.append(Finding("imbalance", message, advice, self.test.p_value))
        message = (
            "The instrument is weak, so the scale of these estimates is uncertain. Their intervals "
            "and p-values hold."
        )
        if not self._whole:
            found.append(withheld("count in the tests, but have no row"))
        weak = weak_instrument(self.record)
        return found + [replace(w, message=message, advice="") for w in weak] + self.study.findings

    @property
    def labels(self) -> list[str]:
        """The rows' names, each with its level, by the file's labels if it has them."""
        return list(self._labels)

    def _labelled(self) -> list[str]:
        study, levels = self.study, self.table["level"]
        names = [row.removesuffix(f"[{level}]") for row, level in levels.items()]
        labels = column_labels(study, names)

        def shown(name: str, level: Any) -> str:
            if pd.notna(level):
                return f"{labels[name]}[{level_label(study, name, level)}]"
            one = study.value_label(name, 1)
            counted = one and two_levels(study.column(name).values) == (0, 1)
            return f"{labels[name]}[{one}]" if counted else labels[name]

        return list(map(shown, names, levels))

    def to_frame(self) -> pd.DataFrame:
        """`table`, with its labels as the first column."""
        return self.table.reset_index()

    def facts(self, show: Show = unrounded) -> list[Fact]:
        facts = [("Joint test", self.test.text), *study_facts(self.record)]
        return [
            *facts,
            ("Method", self.fit.method),
            *fitting_facts(self.record),
        ]

    def _table(self, style: Style) -> Table:
        frame = self.table.set_axis(self.labels)
        shown = COLUMNS + ["n"] * bool(np.any(frame["n"] < self.n))
        table = estimates_table(frame[shown], self.settings.level, style, self._rows)
        if style is TEXT or not frame["covariate"].all():
            holm = ("covariate" if np.isnan(p) else style.p(p) for p in frame["p_holm"])
            add_column(table, "Holm", holm)
        add_column(table, "Treatment", map(style.show, frame["treatment"], frame["treatment_se"]))
        return table

    def _notes(self, style: Style) -> list[str]:
        joint = style is MANUSCRIPT and not self.table["covariate"].all()
        return [f"Joint test: {self.test}."] * joint + list(self.notes)

    def _values(self) -> dict[str, Any]:
        rows = json_rows(self.table, self._rows)
        return {"rows": rows, "test": self.test.to_dict(), "method": self.fit.method}
