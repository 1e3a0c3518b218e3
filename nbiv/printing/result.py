"""What every result shares: one list of findings, and the outputs that are made from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from nbiv.errors import check_kind
from nbiv.findings import Finding, terminal_warnings, texts
from nbiv.inference.estimates import Estimate
from nbiv.inference.record import HeldOut
from nbiv.printing import facts
from nbiv.text import MANUSCRIPT, TEXT, Fact, Style, Summary, Table, estimates_table
from nbiv.version import __version__


@dataclass(frozen=True)
class Layout:
    """A rounded table for a report or a manuscript, whose writer adds the result's findings."""

    title: str
    table: Table
    notes: list[str]


class Result(ABC):
    """A result displays as its summary.

    A subclass sets `title`, `findings` and `table` (or `to_frame`), and writes `_table` and
    `_values`.
    """

    title = ""
    table: pd.DataFrame
    notes: Sequence[str] = ()  # on how to read the table

    @cached_property
    def findings(self) -> list[Finding]:
        """What the checks found. Every output shows all of it.

        Each has a short name `check`, a `message`, any `advice` and `figure`, and a `severity`,
        which is "warning" or "note".
        """
        return list(self._findings())

    @property
    def warnings(self) -> list[str]:
        """The findings that could change your conclusion, in plain words."""
        return list(map(str, texts(self.findings)))

    def summary(self) -> Summary:
        """The table, the facts and the findings, as text that a notebook shows as HTML."""
        return self.spelled(str)

    def spelled(self, spell: Callable[[str], str]) -> Summary:
        """The summary, with `spell` to write any advice."""
        notes = list(map(spell, dict.fromkeys(self._notes(TEXT) + texts(self.findings, "note"))))
        more = [Summary(each.title, each.table, notes=each.notes) for each in self._more(TEXT)]
        warnings = list(map(spell, terminal_warnings(self.findings)))
        return Summary(self.title, self._table(TEXT), self.facts(), notes, warnings, more)

    def to_dict(self) -> dict[str, Any]:
        """The result and its findings, as JSON values. None stands for infinity or NaN."""
        findings = [each.to_dict() for each in self.findings]
        return self._values() | {"warnings": self.warnings, "findings": findings}

    def to_frame(self) -> pd.DataFrame:
        """`table`, with its labels as the first column."""
        labels = self.table.index
        return self.table.reset_index(names="term" if labels.name in self.table else labels.name)

    def facts(self, style: Style = TEXT) -> list[Fact]:
        return []

    def layouts(self) -> list[Layout]:
        first = Layout(self.title, self._table(MANUSCRIPT), self._notes(MANUSCRIPT))
        return [first, *self._more(MANUSCRIPT)]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def _findings(self) -> Iterable[Finding]:
        """For a result that does not set `findings` as it is made."""
        raise NotImplementedError

    @abstractmethod
    def _table(self, style: Style) -> Table:
        """The printed table, as rows of text."""

    @abstractmethod
    def _values(self) -> dict[str, Any]:
        """The JSON, but for the findings."""

    def _notes(self, style: Style) -> list[str]:
        """A manuscript's table has no place for facts but among its notes."""
        own = self.facts(style) if style is MANUSCRIPT else []
        return [*(f"{name}: {text}." for name, text in own), *self.notes]

    def _more(self, style: Style) -> list[Layout]:
        """Any further tables."""
        return []


class EstimateTable(Result):
    """Its `table` has a row for each of the estimates `rows`, which are printed as `_labels`."""

    rows: list[Estimate]
    level: float
    _labels: pd.Index

    def _table(self, style: Style) -> Table:
        return estimates_table(self.table.set_axis(self._labels), self.level, style, self.rows)

    def _values(self) -> dict[str, Any]:
        return {"rows": facts.json_rows(self.table, self.rows)}


class Analysis(Result):
    """A result that also says what was analysed, and with which settings."""

    def __init__(self, record: HeldOut) -> None:
        self.record = record
        self.study, self.settings, self.n = record.study, record.settings, record.study.n

    def to_dict(self) -> dict[str, Any]:
        """The result, its findings and the settings that gave it, as JSON values."""
        study, settings = facts.study_dict(self.study), facts.settings_dict(self.settings)
        source = {"n": self.n, "study": study, "settings": settings}
        return super().to_dict() | source | {"version": __version__}

    def facts(self, style: Style = TEXT) -> list[Fact]:
        record = self.record
        return facts.study_facts(record) + facts.line_facts(record) + facts.fitting_facts(record)

    def _notes(self, style: Style) -> list[str]:
        coding = self.study.notes if style is TEXT else []
        return [*self.notes, *facts.outcome_assumptions(self.study), *coding]


def check_result(value: Any) -> Result:
    return check_kind(value, Result, "a result of nbiv")  # type: ignore[type-abstract]
