"""`Fit.heterogeneity`: a score test for each way in which the effect might vary.

If the effect is Δ for everyone, Y - μY(X) - Δr is uncorrelated with h(X) g for every function h.
That needs no fitted effect, and holds however the instrument's strength varies.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from nbiv.arrays import Floats, fixed_rng
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import estimates_frame, pool
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.postestimation.groups import covariate_columns, group_table, ranks
from nbiv.postestimation.projection import Projection
from nbiv.printing.facts import json_rows
from nbiv.printing.labels import term_label
from nbiv.printing.result import EstimateTable, Layout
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
PREDICTED = "the predicted effect"
# Two folds are each sorted by a prediction from the other, so any chance pattern that they share
# counts twice. Standard errors for independent rows count it once.
SHARED_NOISE = 2.0


class Heterogeneity(EstimateTable):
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
        members = ((codes == np.arange(4)[:, None]) & study.setup.informative).astype(float)
        if not members.any(axis=1).all():
            raise InputError("One row has so much of the weight that the rows form no quarters.")
        effects = Projection(record, members)
        effects.widen_contrasts(SHARED_NOISE)
        table, self.rows, found = group_table(effects, QUARTERS)
        self.table, self.findings = table.rename_axis("quarter"), inherited + found
        self._labels = table.index.rename("Quarter")
        (apart,) = effects.estimates(np.array([[-1.0, 0, 0, 1]]))
        self.difference = estimates_frame({"highest less lowest": apart})

        means = quarter_means(study, members)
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
        strata = " It does not compare strata." if self.record.study.setup.x.factors else ""
        return f"Test of the same effect for everyone: {p_equals(self.p_value)}.{strata} {said}"

    def to_frame(self) -> pd.DataFrame:
        """`table`, with the quarter as a column and the test's p-value in a last one."""
        return self.table.reset_index().assign(heterogeneity_p_value=self.p_value)

    def _table(self, style: Style) -> Table:
        difference = estimates_table(self.difference, self.level, style)[1]
        return [*super()._table(style), [*difference, ""]]

    def _more(self, style: Style) -> list[Layout]:
        label = partial(term_label, self.record.study)
        table = [["Covariate", *map(str.capitalize, QUARTERS), "Gap"]]
        for name, *means, gap in self.profile[:MOST_SHOWN].itertuples():
            table.append([label(name), *(rounded(m, self._sd[name]) for m in means), f"{gap:z.2f}"])
        some = f" Of {len(self.profile)} gaps, these are the largest."
        note = MEANS + some if len(self.profile) > MOST_SHOWN else MEANS
        return [Layout(PROFILE, table, [note])] if len(table) > 1 else []

    def _values(self) -> dict[str, Any]:
        return super()._values() | {
            "p_value": self.p_value,
            "tests": list(json_rows(self.tests).values()),
            "difference": next(iter(json_rows(self.difference).values())),
            "profile": json_rows(self.profile),
        }


def predicted_ranks(record: HeldOut) -> Floats:
    """Each row's place from 0 to 1 by δ̂, which no repeat fitted to the row's own fold."""
    w, folds = record.sampling.w, record.fits.folds
    assert folds is not None
    # A fold's mean prediction is high just when its own outcomes are low.
    centred = [
        effect - (np.bincount(fold, w * effect) / np.bincount(fold, w).clip(1e-300))[fold]
        for effect, fold in zip(record.fits.nuisances["effect"], folds, strict=True)
    ]
    ties = 1e-6 * record.pooled.se * fixed_rng("ties").random(len(w))
    return ranks(np.mean(centred, axis=0) + ties, w)


def direction_tests(record: HeldOut, predicted: Floats) -> pd.DataFrame:
    """By `along` and `shape`: the `z` and the `p_value` of each direction on its own."""
    parts, sampling, on_x = record.moments, record.sampling, record.regression
    g, r, outcome = on_x.residuals(np.array([parts.weight, parts.treatment, parts.outcome]))
    strength = sampling.mean(g * r)[:, None]
    residual = outcome - r * sampling.mean(g * outcome)[:, None] / strength

    def statistic(h: Floats) -> tuple[float, float]:
        """The z pooled over repeats, and its degrees of freedom."""
        weight = on_x.residuals(sampling.centre(h) * g)
        # Uncorrelated with r, it is unmoved by the error of Δ.
        weight -= g * sampling.mean(weight * r)[:, None] / strength
        weight /= np.sqrt(sampling.mean(weight**2))[:, None].clip(1e-300)
        ses = sampling.se(sampling.centre(weight * residual) * parts.correction)
        mean, se = pool(sampling.mean(weight * residual), ses, record.settings.aggregate)
        return float(mean / se) if se > 0 else 0.0, sampling.effective_df(weight, parts.correction)

    rows = []
    for name, shape, h in _directions(record):
        z, df = statistic(h)
        rows.append((name, shape, z, 2 * stdtr(df, -abs(z))))
    z, df = statistic(predicted)
    z /= np.sqrt(SHARED_NOISE)
    # Only an effect that rises with its prediction is evidence.
    rows.append((PREDICTED, "trend", z, stdtr(df, -z)))
    return pd.DataFrame(rows, columns=["along", "shape", "z", "p_value"])


def smallest_of(p_values: Floats) -> float:
    """Šidák's p-value for the smallest of several. Correlation between them makes it cautious."""
    return float(-np.expm1(len(p_values) * np.log1p(-min(p_values.min(), 1 - 1e-16))))


def _directions(record: HeldOut) -> Iterator[tuple[str, str, Floats]]:
    """They use ranks, so that neither a column's units nor its outliers matter."""
    w = record.sampling.w
    for name, values in covariate_columns(record.study):
        if (distinct := len(np.unique(values[w > 0]))) < 2:
            continue
        rank = ranks(values, w) - 0.5
        yield name, "trend" if distinct > 2 else "difference", rank
        if distinct > 2:
            yield name, "bend", rank**2 - rank * (w @ rank**3) / (w @ rank**2)


def quarter_means(study: Study, members: Floats) -> pd.DataFrame:
    """By covariate or level that varies: its mean in each quarter, and its `sd` in all rows."""
    sampling, rows = Sampling.informative(study.setup), {}
    for name, values in covariate_columns(study):
        if np.ptp(values[sampling.w > 0]):
            means = sampling.mean(members * values) / sampling.mean(members)
            rows[name] = *means, np.sqrt(sampling.mean(sampling.centre(values) ** 2))
    columns = [*QUARTERS, "sd"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="covariate"), columns, dtype=float)
