"""`Fit.decomposition`: the way from 2SLS to an estimate, and whom 2SLS listens to.

An estimate with one effect for everyone averages the effect δ(X) with the weights E[g r | X].
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.checks.independence import ignored_clusters
from nbiv.checks.linear import CAUSES, gap
from nbiv.data import Study
from nbiv.estimators.steps import CONTROLS, change, changes, steps
from nbiv.findings import Finding
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.postestimation.groups import covariate_columns
from nbiv.printing.facts import json_rows, records_table
from nbiv.printing.labels import term_label
from nbiv.printing.result import Layout, Result
from nbiv.text import TEXT, Fact, Style, Table, percent, rounded, span

MOST_SHOWN = 10  # covariates
PROFILE = "Whom 2SLS listens to"
MEANS = (
    "Each covariate's mean in the sample, and among the compliers whose effects 2SLS averages. "
    "Where the two differ and the effect depends on that covariate, equal weights change the "
    "estimate."
)


class Decomposition(Result):
    """The way from 2SLS to a fit's estimate, one change a step.

    Attributes
    ----------
    table : DataFrame
        By step, from "2sls" to the fit: the `estimate` and its `se`, and the `change` from the row
        above with its `se_change`.
    gap : Estimate
        The fit's estimate less that of 2SLS.
    profile : DataFrame
        By covariate: its mean in the `sample`, its mean as `2sls` weights the rows, the SE of the
        difference (`se_difference`), and its `sd`. A category has a row for each level.
    """

    def __init__(self, record: HeldOut, method: str) -> None:
        self.study, self.settings, self.records = record.study, record.settings, steps(record)
        self.title, linear = f"From 2SLS to {method}", self.records["2sls"]
        self.notes = [
            "Each row changes one thing from the row above. "
            + " ".join(f"{step.capitalize()}: {cause}." for step, cause in CAUSES.items())
        ]
        if linear.chosen_se:
            self.notes.append(
                f"Only the SE of 2sls is {linear.se_kind}. The others are nbiv's own."
            )
        self.gap = change(linear, record)
        self._changes = changes(self.records)
        self.table = records_table(self.records, "step")[["estimate", "se"]].assign(
            change=pd.Series({step: each.estimate for step, each in self._changes.items()}),
            se_change=pd.Series({step: each.se for step, each in self._changes.items()}),
        )
        # The weights of 2SLS, from an instrument that owes nothing to a row's own treatment.
        controlled = self.records[CONTROLS]
        g = controlled.regression.residuals(linear.moments.weight[0])
        self.profile = profile(self.study, g, controlled.moments.treatment.mean(axis=0))

    @property
    def notable(self) -> pd.DataFrame:
        """The rows of `profile` that differ most clearly, in their own order."""
        rows = self.profile[self.profile["se_difference"] > 0]
        clarity = (rows["2sls"] - rows["sample"]).abs() / rows["se_difference"]
        return rows[clarity.rank(method="first", ascending=False) <= MOST_SHOWN]

    def facts(self, style: Style = TEXT) -> list[Fact]:
        value, se, show = self.gap.estimate, self.gap.se, style.show
        verdict = "not significant" if math.prod(self.gap.ci) <= 0 else "significant"
        text = f"{verdict} at the {percent(round(1 - self.settings.level, 12))} level"
        return [("Whole gap", f"{show(value, se)} (SE {show(se, se)}), which is {text}")]

    def _findings(self) -> list[Finding]:
        found = gap(self.records)
        return found + [replace(f, about="2sls") for f in ignored_clusters(self.records["2sls"])]

    def _table(self, style: Style) -> Table:
        level, show = percent(self.settings.level), style.show
        table = [["Step", "Estimate", "SE", "Change", "Its SE", f"Its {level} interval"]]
        for step, value, se, *_ in self.table.itertuples():
            cells = [""] * 3
            if moved := self._changes.get(step):
                cells = [show(moved.estimate, moved.se), show(moved.se, moved.se)]
                cells.append(span(*moved.ci, moved.se, show))
            table.append([step, show(value, se), show(se, se), *cells])
        return table

    def _more(self, style: Style) -> list[Layout]:
        rows = []
        for name, sample, weighted, se, _ in self.notable.itertuples():
            figures = sample, weighted, weighted - sample, se
            rows.append([term_label(self.study, name), *(rounded(each, se) for each in figures)])
        some = f" Of {len(self.profile)} differences, these have the largest t-statistics."
        table = [["Covariate", "Sample", "2SLS", "Difference", "SE"], *rows]
        note = MEANS + some if len(rows) < len(self.profile) else MEANS
        return [Layout(PROFILE, table, [note])] if rows else []

    def _values(self) -> dict[str, Any]:
        rows, means = json_rows(self.table), json_rows(self.profile)
        return {"rows": rows, "gap": self.gap.to_dict(), "profile": means}


def profile(study: Study, g: Floats, treatment: Floats) -> pd.DataFrame:
    """By covariate or level: its plain and weighted means, their difference's SE, and its SD."""
    sampling = Sampling.informative(study.setup)
    weight, rows = g * treatment / sampling.mean(g * treatment), {}
    for name, values in covariate_columns(study):
        mean, centred = sampling.mean(values), sampling.centre(values)
        gap = sampling.mean(weight * centred)
        se = sampling.se(weight * (centred - gap) - centred)
        rows[name] = mean, mean + gap, se, np.sqrt(sampling.mean(centred**2))
    columns = ["sample", "2sls", "se_difference", "sd"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="covariate"), columns, dtype=float)
