"""The result of `Fit.heterogeneity`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import estimates_frame
from nbiv.inference.heterogeneity import (
    PREDICTED,
    SHARED_NOISE,
    direction_tests,
    predicted_ranks,
    smallest_of,
)
from nbiv.inference.profile import group_means
from nbiv.inference.projection import Projection
from nbiv.inference.record import HeldOut
from nbiv.results.effects import group_table
from nbiv.results.facts import json_rows
from nbiv.results.labels import term_label
from nbiv.results.result import Layout, Result
from nbiv.text import Style, Table, estimates_table, p_equals, rounded

QUARTERS = ["lowest", "second", "third", "highest"]
SIGNS = {"trend": "a trend along", "bend": "a bend along", "difference": "a difference by"}
MOST_SHOWN = 10  # covariates
PROFILE = "What sets the quarters apart"
SORTED = (
    "Rows are sorted into quarters by the effect that was predicted for them from other rows. "
    "The lowest has the most negative. A quarter's estimate comes from its own rows, so the four "
    "need not rise in order."
)
MEANS = (
    "Each covariate's mean by quarter, and the gap from the lowest quarter to the highest in "
    "standard deviations. It describes the prediction, and shows neither that the effect varies "
    "nor why."
)


class Heterogeneity(Result):
    """Whether the effect is the same for everyone, and the effect by quarter of its prediction.

    Attributes
    ----------
    p_value : float
        For the same average effect at all values of the covariates.
    tests : DataFrame
        What it combines, the clearest first: a `z` and an unadjusted `p_value` for each `shape`
        (trend, bend or difference) `along` each covariate and the predicted effect.
    table : DataFrame
        `estimate`, `se`, `low`, `high`, `p_value` and `n` by quarter.
    difference : DataFrame
        One such row, for the highest quarter less the lowest.
    profile : DataFrame
        By covariate or level, its mean in each quarter and the `gap` from the lowest to the highest
        in standard deviations. The largest gap is first.
    """

    title = "Does the effect vary?"

    def __init__(self, record: HeldOut, inherited: list[Finding]) -> None:
        study, self.record, self.level = record.study, record, record.settings.level
        if not study.covariates:
            raise InputError("The study has no covariates, along which the effect could vary.")
        ranks = predicted_ranks(record)
        self.tests = direction_tests(record, ranks).sort_values("p_value", ignore_index=True)
        self.p_value = smallest_of(self.tests["p_value"].to_numpy())

        codes = np.minimum(4 * ranks, 3).astype(int)
        self._quarters = pd.Categorical.from_codes(codes, QUARTERS, ordered=True)
        members = ((codes == np.arange(4)[:, None]) & study.informative).astype(float)
        if not members.any(axis=1).all():
            raise InputError("One row has so much of the weight that the rows form no quarters.")
        effects = Projection(record, members)
        effects.widen_contrasts(SHARED_NOISE)
        table, self.rows, found = group_table(effects, QUARTERS)
        self.table, self._found = table.rename_axis("quarter"), inherited + found
        (apart,) = effects.estimates(np.array([[-1.0, 0, 0, 1]]))
        self.difference = estimates_frame({"highest less lowest": apart})

        means = group_means(study, members, QUARTERS)
        means["gap"] = (means["highest"] - means["lowest"]) / means["sd"]
        means = means.sort_values("gap", key=abs, ascending=False, kind="stable")
        self._sd, self.profile = means.pop("sd"), means
        self.notes = [self.verdict, SORTED]

    @property
    def quarter(self) -> pd.Series:
        """Each row's quarter, with the index of `study.frame`."""
        return pd.Series(self._quarters, self.record.study.frame.index, name="quarter")

    @property
    def verdict(self) -> str:
        """What the test shows, in words."""
        along, shape = self.tests.loc[0, ["along", "shape"]]
        along = along if along == PREDICTED else term_label(self.record.study, along)
        said = "The data do not show that it varies, which is no proof that it is constant."
        if self.p_value < 1 - self.level:
            said = f"The effect varies. The clearest sign is {SIGNS[shape]} {along}."
        strata = " It does not compare strata." * bool(self.record.study.coded_x.factors)
        return f"Test of the same effect for everyone: {p_equals(self.p_value)}.{strata} {said}"

    def to_frame(self) -> pd.DataFrame:
        """`table`, with the quarter as a column and the test's p-value in a last one."""
        return self.table.reset_index().assign(heterogeneity_p_value=self.p_value)

    def _findings(self) -> list[Finding]:
        return self._found

    def _table(self, style: Style) -> Table:
        table = estimates_table(self.table.rename_axis("Quarter"), self.level, style, self.rows)
        return [*table, [*estimates_table(self.difference, self.level, style)[1], ""]]

    def _more(self, style: Style) -> list[Layout]:
        label, table = (
            partial(term_label, self.record.study),
            [["Covariate", *map(str.capitalize, QUARTERS), "Gap"]],
        )
        for name, *means, gap in self.profile[:MOST_SHOWN].itertuples():
            table.append([label(name), *(rounded(m, self._sd[name]) for m in means), f"{gap:z.2f}"])
        some = f" Of {len(self.profile)} gaps, these are the largest." * (
            len(self.profile) > MOST_SHOWN
        )
        return [Layout(PROFILE, table, [MEANS + some])] * (len(table) > 1)

    def _values(self) -> dict[str, Any]:
        return {
            "p_value": self.p_value,
            "tests": list(json_rows(self.tests).values()),
            "rows": json_rows(self.table, self.rows),
            "difference": next(iter(json_rows(self.difference).values())),
            "profile": json_rows(self.profile),
        }
