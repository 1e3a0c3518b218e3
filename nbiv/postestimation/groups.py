"""`Fit.by_group` and `Fit.projection`: the effect by group, and its best linear projection."""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Floats
from nbiv.checks.normality import scarce_events
from nbiv.data import Study
from nbiv.data.regressors import Regressors
from nbiv.data.roles import NOT_BASELINE
from nbiv.data.strata import MOST_DUMMIES
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.estimates import COLUMNS, ChiSquareTest, Estimate, estimates_frame
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import on_intercept
from nbiv.postestimation.projection import Projection
from nbiv.printing.labels import level_label, term_label
from nbiv.printing.result import EstimateTable
from nbiv.privacy import withheld

MOST_GROUPS = 100
FEWEST_UNITS = 10  # rows or clusters in a group; with fewer a standard error means nothing


class Effects(EstimateTable):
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
        self.findings, self.notes = findings, [test.text]

    def with_rows(
        self, table: pd.DataFrame, rows: list[Estimate], test: ChiSquareTest, found: list[Finding]
    ) -> "Effects":
        return Effects(self.title, table, rows, test, self.level, found, self._labels)

    def _values(self) -> dict[str, Any]:
        return super()._values() | {"test": self.test.to_dict()}


def by_group(record: HeldOut, column: str, inherited: list[Finding]) -> Effects:
    study, level = record.study, record.settings.level
    found = inherited + conditioning(study, [column])
    names, terms = group_indicators(study, column)
    effects = Projection(record, terms)
    table, rows, doubts = group_table(effects, names)
    test = effects.test(np.diff(np.eye(len(names)), axis=0), "equal effects")
    labels = pd.Index([level_label(study, column, k) for k in names], name=study.label(column))
    title = f"Average effect by {labels.name}"
    return Effects(title, table.rename_axis(column), rows, test, level, found + doubts, labels)


def group_table(
    effects: Projection, names: list[str]
) -> tuple[pd.DataFrame, list[Estimate], list[Finding]]:
    """For a projection on groups' indicators: each group's effect and size, and any doubts."""
    members, found = effects.terms, effects.reconcile()
    for name, chosen in zip(names, members > 0, strict=True):
        found += scarce_events(effects.record.study, chosen, f" in group {name!r}")
    rows = effects.estimates(np.eye(len(names)))
    table = estimates_frame(dict(zip(names, rows, strict=True)))
    return table.assign(n=members.sum(axis=1).astype(int)), rows, found


def projection(record: HeldOut, columns: list[str], inherited: list[Finding]) -> Effects:
    study, level = record.study, record.settings.level
    found = inherited + conditioning(study, columns)
    if not columns:
        raise InputError("Name at least one column to project the effect on.")
    values, names = study.terms(columns)
    if not names or len(on_intercept(study.setup.informative_w).orthonormal(values.T)) < len(names):
        raise InputError(f"The columns {columns} are constant or collinear{among_used(study)}.")
    # Medians over repeats are taken about the columns' means, so no origin can matter.
    means, basis = record.sampling.mean(values.T), np.eye(1 + len(names))
    effects = Projection(record, np.vstack([np.ones(len(values)), (values - means).T]))
    found += effects.reconcile()
    rows = effects.estimates(np.vstack([np.r_[1, -means], basis[1:]]))
    shown = [not study.setup.people.singled_out(column) for column in values.T]
    rows, names = list(compress(rows, [True, *shown])), list(compress(names, shown))
    table = pd.DataFrame([each.row for each in rows], ["intercept", *names], COLUMNS)
    title, test = "Best linear projection of the effect", effects.test(basis[1:], "no slope")
    labels = pd.Index(["intercept", *(term_label(study, k) for k in names)], name="term")
    if not all(shown):
        found.append(withheld("are fitted and tested, but have no row"))
    return Effects(title, table.rename_axis("term"), rows, test, level, found, labels)


def conditioning(study: Study, columns: Iterable[str]) -> list[Finding]:
    """Refuse columns within which the instrument cannot be valid, and flag doubtful ones."""
    found = []
    for column in columns:
        if (role := study.table.role(column)) in NOT_BASELINE:
            raise InputError(
                f"Effects cannot be split by {column!r}: it is the outcome, the treatment or an "
                "instrument, not a baseline characteristic."
            )
        message = (
            f"{column!r} is not a covariate. These effects hold only if the covariates determine "
            "it, or it changes neither the instrument's distribution nor its strength."
        )
        if role != "covariate":
            found.append(Finding("not-a-covariate", message, "Otherwise add it to the covariates."))
    return found


def group_indicators(study: Study, column: str) -> tuple[list[str], Floats]:
    """The groups of `column`, and their 0/1 indicators of shape (groups, n)."""
    labels = study.labels(column).cat.remove_unused_categories()
    names = [str(name) for name in labels.cat.categories]
    if not 2 <= len(names) <= MOST_GROUPS:
        raise InputError(
            f"Column {column!r} has {len(names):,} distinct values, but groups need from 2 to "
            f"{MOST_GROUPS}. For a continuous column use a curve or a projection."
        )
    kind = "clusters" if study.setup.ways else "rows"
    members = labels.cat.codes.to_numpy() == np.arange(len(names))[:, None]
    for name, rows in zip(names, members, strict=True):
        used = rows & study.setup.informative
        count = min(
            (len(np.unique(way.codes[used])) for way in study.setup.ways), default=used.sum()
        )
        if count < FEWEST_UNITS:
            size = f"Group {name!r} of {column!r} has {count}"
            if study.setup.people.identified(rows):  # a report repeats this message
                size = f"A group of {column!r} has under {FEWEST_UNITS}"
            raise InputError(
                f"{size} {kind}{among_used(study)}, too few for a standard error. Merge groups "
                f"until each has at least {FEWEST_UNITS}."
            )
    return names, (members & study.setup.informative).astype(float)


def among_used(study: Study) -> str:
    return "" if study.setup.informative.all() else " in the strata where the instrument varies"


def ranks(values: Floats, w: Floats) -> Floats:
    """The share of the weight below each row's value, with half of that at it."""
    codes = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(codes, w) / w.sum()
    return (mass.cumsum() - mass / 2)[codes]


def pull(xi: Floats, r: Floats, members: Floats, rows: Sampling) -> tuple[float, Floats]:
    """How far an SD of ξ̂ moves the treatment in `members`, of mean 1, and its influence values."""
    size = np.sqrt(rows.mean(members * xi**2)) or np.inf
    found = float(rows.mean(members * xi * r) / size)
    return found, members * (xi * r / size - found * (1 + (xi / size) ** 2) / 2)


def covariate_columns(study: Study) -> Iterator[tuple[str, Floats]]:
    """Each numeric covariate and each level's indicator, unless it singles people out."""
    columns = level_columns(study.setup.covariates)
    return (pair for pair in columns if not study.setup.people.singled_out(pair[1]))


def level_columns(covariates: Regressors) -> Iterator[tuple[str, Floats]]:
    """Strata are too many to list."""
    for column in covariates.columns:
        if column.levels is None:
            yield column.name, column.values
        elif len(column.levels) <= MOST_DUMMIES:
            for k, level in list(enumerate(column.levels))[1 if len(column.levels) == 2 else 0 :]:
                yield f"{column.name}[{level}]", (column.values == k).astype(float)
