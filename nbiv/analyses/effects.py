"""For whom the effect differs: effects by group, and their best linear projection."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.diagnostics import Result, scarce_events
from nbiv.analyses.settings import Settings
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.table import locate
from nbiv.errors import InputError
from nbiv.estimators.estimation import Estimation
from nbiv.inference.estimates import COLUMNS, ChiSquareTest, Estimate, p_value, pool, wald_p_value
from nbiv.learners.least_squares import on_intercept
from nbiv.text import Printable, Summary, estimates_table, number

MOST_GROUPS = 100
FEWEST_UNITS = 10  # rows or clusters in a group; with fewer a standard error means nothing
SMALL_GROUP = 50


@dataclass(frozen=True, repr=False)
class Effects(Printable):
    """Group effects or projection coefficients.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value` by group or term; for groups also `n`.
    test : ChiSquareTest
        Of equal effects in all groups, or of all slopes being zero.
    """

    title: str
    table: pd.DataFrame
    test: ChiSquareTest
    level: float
    warnings: list[str]

    def summary(self) -> Summary:
        table = estimates_table(self.table, self.level)
        return Summary(self.title, table=table, notes=[self.test.text], warnings=self.warnings)

    def to_dict(self) -> dict[str, Any]:
        rows = self.table.to_dict(orient="index")
        return {"rows": rows, "test": self.test.to_dict(), "warnings": self.warnings}

    def to_frame(self) -> pd.DataFrame:
        """`table`, with its labels as the first column."""
        labels = self.table.index
        return self.table.reset_index(names="term" if labels.name in self.table else labels.name)


def indicators(study: Study, column: str) -> tuple[list[str], Floats]:
    """The groups of `column`, and their 0/1 indicators of shape (groups, n)."""
    labels = study.labels(column).cat.remove_unused_categories()
    names = [str(name) for name in labels.cat.categories]
    if not 2 <= len(names) <= MOST_GROUPS:
        raise InputError(
            f"Column {column!r} has {len(names):,} distinct values, but groups need from 2 to "
            f"{MOST_GROUPS}. For a continuous column use a projection."
        )
    members = (labels.cat.codes.to_numpy() == np.arange(len(names))[:, None]) & study.informative
    for name, rows in zip(names, members, strict=True):
        count, kind = _units(study, rows)
        if count < FEWEST_UNITS:
            raise InputError(
                f"Group {name!r} of {column!r} has {count} {kind}{_where(study)}, too few for a "
                f"standard error. Merge groups until each has at least {FEWEST_UNITS}."
            )
    return names, members.astype(float)


def by_group(
    study: Study, estimation: Estimation, settings: Settings, column: str, overall: Result
) -> Effects:
    warnings = conditioning_warnings(study, [column])
    names, terms = indicators(study, column)
    for name, rows in zip(names, terms > 0, strict=True):
        count, kind = _units(study, rows)
        if count < SMALL_GROUP:
            warnings.append(
                f"Group {name!r} has only {count} {kind}: its interval may be too short."
            )
        warnings += scarce_events(study, rows, f" in group {name!r}")
    contrasts = np.diff(np.eye(len(names)), axis=0)
    found = _Pooled.of(estimation, settings, terms)
    warnings += found.reconcile(overall)
    table, test = found.table(names, np.eye(len(names))), found.test(contrasts, "equal effects")
    table = table.assign(n=terms.sum(axis=1).astype(int)).rename_axis(column)
    return Effects(f"Average effect by {column}", table, test, settings.level, warnings)


def projection(
    study: Study, estimation: Estimation, settings: Settings, columns: list[str], overall: Result
) -> Effects:
    if not columns:
        raise InputError("Name at least one column to project the effect on.")
    warnings = conditioning_warnings(study, columns)
    values, names = study.terms(columns)
    if not names or len(on_intercept(study.informative_w).orthonormal(values.T)) < len(names):
        raise InputError(f"The columns {columns} are constant or collinear{_where(study)}.")
    # Medians over repeats are taken about the columns' means, so no origin can matter.
    means, basis = estimation.sampling.mean(values.T), np.eye(1 + len(names))
    found = _Pooled.of(estimation, settings, np.vstack([np.ones(study.n), (values - means).T]))
    warnings += found.reconcile(overall)
    table = found.table(["intercept", *names], np.vstack([np.r_[1, -means], basis[1:]]))
    test = found.test(basis[1:], "no slope")
    title = "Best linear projection of the effect"
    return Effects(title, table.rename_axis("term"), test, settings.level, warnings)


def conditioning_warnings(study: Study, columns: list[str]) -> list[str]:
    """Refuse columns within which the instrument cannot be valid, and flag doubtful ones."""

    def among(column: str, names: tuple[str, ...]) -> bool:
        return locate(study.frame, column) in [locate(study.frame, name) for name in names]

    for column in columns:
        if among(
            column,
            (study.outcome, study.status or study.outcome, study.treatment, *study.instrument),
        ):
            raise InputError(
                f"Effects cannot be split by {column!r}: it is the outcome, the treatment or an "
                "instrument, not a baseline characteristic."
            )
    return [
        f"{column!r} is not a covariate. These effects hold only if the covariates determine it, "
        "or it changes neither the instrument's distribution nor its strength. Otherwise add it."
        for column in columns
        if not among(column, study.covariates)
    ]


def _where(study: Study) -> str:
    return "" if study.informative.all() else " in the strata where the instrument varies"


def _units(study: Study, rows: np.ndarray) -> tuple[int, str]:
    if study.clusters is None:
        return int(rows.sum()), "rows"
    return len(np.unique(study.clusters[rows])), "clusters"


@dataclass
class _Pooled:
    """The coefficients of the effect on `terms`, pooled over the repeats."""

    estimation: Estimation
    level: float
    terms: Floats
    coefficients: Floats
    covariance: Floats

    @classmethod
    def of(cls, estimation: Estimation, settings: Settings, terms: Floats) -> "_Pooled":
        scores, sampling = estimation.scores, estimation.sampling
        fits = (scores.project(repeat, terms, sampling) for repeat in range(scores.repeats))
        pairs = [(fitted, sampling.covariance(influence)) for fitted, influence in fits]
        estimates, covariances = (np.array(column) for column in zip(*pairs, strict=True))
        ses = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        centre, se = pool(estimates, ses, settings.aggregate)
        # Medians of matrices need not be positive definite. Pool the correlations instead.
        correlation = (covariances / ses[:, :, None] / ses[:, None, :]).mean(axis=0)
        return cls(estimation, settings.level, terms, centre, correlation * np.outer(se, se))

    def reconcile(self, overall: Result) -> list[str]:
        """Make the effects average to `overall`, or say why they do not."""
        means = self.estimation.sampling.mean(self.terms)
        average, pull = float(means @ self.coefficients), self.covariance @ means
        if (overall.estimate - average) ** 2 <= means @ pull:
            # As in constrained least squares, the least certain coefficients move the most.
            self.coefficients = self.coefficients + (overall.estimate - average) * pull / (
                means @ pull
            )
            return []
        return [
            f"These effects average {number(average)}, but the overall estimate is "
            f"{number(overall.estimate)}. If the groups are small, the instrument may be too weak "
            "within them. If they are large, its strength differs between them in a way that the "
            "fit missed, and the overall estimate favours those where it is strong: make sure "
            "that the columns are covariates."
        ]

    def table(self, names: list[str], combinations: Floats) -> pd.DataFrame:
        rows = []
        for each, shares in zip(combinations, combinations @ self._shares, strict=True):
            value, se = each @ self.coefficients, np.sqrt(each @ self.covariance @ each)
            row = Estimate.wald(value, se, self.level, df := self._df(shares))
            rows.append((row.estimate, row.se, *row.ci, p_value(row.estimate, row.se, df)))
        return pd.DataFrame(rows, index=names, columns=COLUMNS)

    def test(self, contrasts: Floats, null: str) -> ChiSquareTest:
        df, count = len(contrasts), len(self.terms)
        if self.estimation.sampling.df < df:
            raise InputError(f"There are too few clusters to compare {count} groups or terms.")
        tested = contrasts @ self._shares
        tested = np.linalg.norm(tested / np.linalg.norm(tested, axis=1, keepdims=True), axis=0)
        differences = contrasts @ self.coefficients
        covariance = contrasts @ self.covariance @ contrasts.T
        statistic = float(differences @ np.linalg.solve(covariance, differences))
        p = wald_p_value(statistic, df, max(self._df(tested), df))
        text = f"Test of {null}: chi2({df}) = {statistic:.2f}, p = {p:.3g}."
        return ChiSquareTest(statistic, df, p, text)

    @property
    def _shares(self) -> Floats:
        """Each coefficient is a mean with these weights on the rows' scores."""
        return np.linalg.inv(self.terms * self.estimation.sampling.w @ self.terms.T) @ self.terms

    def _df(self, shares: Floats) -> float:
        parts = self.estimation.parts
        assert parts is not None
        return self.estimation.sampling.effective_df(parts.weight * shares, parts.correction)
