"""`nbiv.describe`: who was analysed, and who was not."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbiv.arrays import Flags, Floats
from nbiv.data import Study
from nbiv.data.coding import GAP, two_levels
from nbiv.data.columns import Column
from nbiv.data.gaps import as_level
from nbiv.data.roles import as_names
from nbiv.data.strata import MOST_DUMMIES
from nbiv.data.study import check_study
from nbiv.files.table import locate
from nbiv.inference.baseline import smd_of_levels, smd_of_numbers, summaries
from nbiv.results.description import STATISTICS, Description, outcome_variable
from nbiv.results.labels import ARM_NAMES

Row = dict[str, Any]


def describe(
    study: Study, *, columns: str | Iterable[str] = (), excluded: Mapping[str, int] | None = None
) -> Description:
    """The baseline table, in all rows and in each arm, and the flow of rows.

    Parameters
    ----------
    columns : list of str
        Columns to show besides the covariates, the instrument and the outcome.
    excluded : dict, optional
        The rows that you removed before making the study, by reason, in order.

    Notes
    -----
    The table follows R's tableone with `includeNA = TRUE`. Percentages are of all the arm's rows,
    and missing values have a row of their own. A number has its mean and SD or, if its skewness is
    beyond ±1, its median and quartiles. SMD is the absolute difference in means over the root of
    the arms' mean variance, or for a category its Mahalanobis form. With weights, every printed
    figure but the counts is weighted. In the flow, a row counts under the first column that it
    lacks.
    """
    before = dict(excluded or {})
    flow = {"In the table": check_study(study).n_input + sum(before.values())}
    for reason, count in [*before.items(), *study.flow.items(), ("Analysed", study.n)]:
        flow[reason] = flow.get(reason, 0) + count
    names = [*study.covariates, *as_names(columns)]
    names += [*study.instrument, *[study.treatment] * study.dose]
    distinct = {locate(study.frame, name): name for name in names}
    distinct.pop(locate(study.frame, study.outcome), None)  # which comes last anyway
    groups = {"All": np.ones(study.n, dtype=bool)}
    if not study.dose:
        groups |= dict(zip(ARM_NAMES, study.arms.values(), strict=True))
    baseline = [study.column(name) for name in distinct.values()]

    def frame(w: Floats) -> pd.DataFrame:
        rows = [{"variable": "Rows", "group": k, "n": v.sum()} for k, v in groups.items()]
        for column in baseline:
            rows += _rows(column, groups, w, compared=not study.dose)
        # A difference in the outcome is no imbalance.
        for column in _outcomes(study):
            rows += _rows(column, groups, w, compared=False)
        return pd.DataFrame(rows, columns=["variable", "level", "group", "n", *STATISTICS])

    weighted = None if study.weights is None else frame(study.w)
    return Description(study, frame(np.ones(study.n)), weighted, flow)


def _outcomes(study: Study) -> list[Column]:
    if (follow_up := study.follow_up) is None:
        return [Column(outcome_variable(study), study.recorded)]
    levels = ("event", "competing event", "censored", "still at risk")
    standing = Column(outcome_variable(study), follow_up.standing.astype(float), levels)
    return [study.column(study.outcome), standing]


def _rows(column: Column, groups: dict[str, Flags], w: Floats, compared: bool) -> list[Row]:
    """Every percentage is of all the group's rows, so gaps count as one more level."""
    column = column.take(np.arange(len(w)))
    gaps = np.isnan(column.values)
    binary = column.levels is None and not gaps.all() and two_levels(column.values) == (0, 1)
    coded = as_level(column.as_labels() if binary else column)
    levels, many = coded.levels or (), len(column.levels or ()) > MOST_DUMMIES
    shown = {"1": None, GAP: GAP} if binary else {level: level for level in levels}

    def rows(members: Flags) -> Iterator[Row]:
        values, weights, lacking = coded.values[members], w[members], gaps[members]

        def count(level: str | None, among: Flags) -> Row:
            percent = 100 * weights[among].sum() / weights.sum()
            return {"level": level, "n": among.sum(), "percent": percent}

        if levels and not many:
            yield from (count(shown[k], values == j) for j, k in enumerate(levels) if k in shown)
            return
        if many:
            yield {"level": "levels", "n": len(np.unique(values[~lacking]))}
        else:
            yield {"n": np.sum(~lacking)} | summaries(values, weights)
        if gaps.any():
            yield count(GAP, lacking)

    smd = np.nan
    if compared and not many:
        arms = [(coded.values[groups[arm]], w[groups[arm]]) for arm in ARM_NAMES]
        smd = smd_of_levels(arms, len(levels)) if levels else smd_of_numbers(arms)
    return [
        {"variable": column.name, "group": group, "smd": smd} | row
        for group, members in groups.items()
        for row in rows(members)
    ]
