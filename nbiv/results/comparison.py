"""The result of `nbiv.compare`."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from nbiv.findings import Finding, beyond
from nbiv.results.decomposition import Decomposition
from nbiv.results.facts import printed_table, records_table, se_facts
from nbiv.results.fit import Fit, fit_facts, methods_layout
from nbiv.results.result import Analysis, Layout
from nbiv.text import MANUSCRIPT, Fact, Show, Style, Table, unrounded


class Comparison(Analysis):
    """The result of `nbiv.compare`.

    Attributes
    ----------
    fits : dict
        Each row's `Fit`, by label.
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value`, by label.
    omitted : dict
        For each row that this study cannot have, the reason.
    main : Fit
        The row whose facts are shown: `rm`, or if that could not run, the nearest that could.
    """

    def __init__(self, fits: dict[str, Fit], omitted: dict[str, str]) -> None:
        self.main = next(fits[k] for k in ("rm", "ujive", "2sls", "adjusted", "crude") if k in fits)
        super().__init__(self.main.record)
        self.fits, self.omitted, self.title = fits, omitted, self.main.title
        self.notes = [
            "crude and adjusted ignore the instrument, and so any unmeasured confounding."
        ]
        self._records = {label: fit.record for label, fit in fits.items()}
        self.table = records_table(self._records)

    def _findings(self) -> list[Finding]:
        """Each distinct one once, about the rows that it concerns."""
        rows: dict[str, dict[str, Finding]] = {}
        for label, fit in self.fits.items():
            for each in beyond(fit.findings, self.study.findings):
                if each.check != "gap-from-2sls" or fit is self.main:
                    rows.setdefault(each.text, {})[label] = each
        found = [
            replace(next(iter(same.values())), about=", ".join(same)) for same in rows.values()
        ]
        for reason in dict.fromkeys(self.omitted.values()):
            labels = [label for label, why in self.omitted.items() if why == reason]
            verb = "is" if len(labels) == 1 else "are"
            found.append(Finding("left-out", f"{'; '.join(labels)} {verb} left out: {reason}"))
        return self.study.findings + found

    @cached_property
    def _decomposition(self) -> Decomposition | None:
        return self.main.decomposition() if self.record.flexible and "2sls" in self.fits else None

    def to_frame(self) -> pd.DataFrame:
        """`table`, with the label as the column `method`, and `n`."""
        return self.table.reset_index().assign(n=self.n)

    def facts(self, show: Show = unrounded) -> list[Fact]:
        return [*se_facts(self._records), *fit_facts(self.main, show)]

    def layouts(self) -> list[Layout]:
        return [methods_layout(self._records), *self._more(MANUSCRIPT)]

    def _table(self, style: Style) -> Table:
        return printed_table(self._records, "method", style)

    def _more(self, style: Style) -> list[Layout]:
        return self._decomposition.layouts() if self._decomposition else []

    def _values(self) -> dict[str, Any]:
        rows = {label: fit.to_dict() for label, fit in self.fits.items()}
        steps = self._decomposition and self._decomposition.to_dict()
        return {"rows": rows, "omitted": self.omitted, "decomposition": steps}
