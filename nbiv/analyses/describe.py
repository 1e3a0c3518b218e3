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
from nbiv.files.cells import names_an_id
from nbiv.files.table import locate
from nbiv.files.trimming import locate_kept
from nbiv.inference.baseline import smd_of_levels, smd_of_numbers, summaries
from nbiv.privacy import FEWEST_PEOPLE, People
from nbiv.results.description import RANGE, STATISTICS, Description, outcome_variable
from nbiv.results.labels import ARM_NAMES

Row = dict[str, Any]
Levels = dict[Any, Flags]  # the rows of each; the 1s of a column of 0s and 1s are under None
OTHER = "(other levels)"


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

    Levels of under five people, or of one cluster, are pooled, and have no row if they still are
    so few. A number that so few have gets no summary.
    """
    before = dict(excluded or {})
    flow = {"In the table": check_study(study).n_input + sum(before.values())}
    for reason, count in [*before.items(), *study.flow.items(), ("Analysed", study.n)]:
        flow[reason] = flow.get(reason, 0) + count
    names = [*study.covariates, *as_names(columns)]
    names += [*study.instrument, *[study.treatment] * study.dose]
    distinct = {locate_kept(study.frame, name): name for name in names}
    distinct.pop(locate(study.frame, study.outcome), None)  # which comes last anyway
    groups = {"All": np.ones(study.n, dtype=bool)}
    if not study.dose:
        groups |= dict(zip(ARM_NAMES, study.arms.values(), strict=True))
    # A difference in the outcome is no imbalance.
    variables = [(study.column(name), not study.dose) for name in distinct.values()]
    variables += [(column, False) for column in _outcomes(study)]
    incomplete: dict[str, None] = {}

    def frame(w: Floats) -> pd.DataFrame:
        rows = [{"variable": "Rows", "group": k, "n": v.sum()} for k, v in groups.items()]
        for column, compared in variables:
            found, whole = _rows(column, groups, w, compared, People.of(study))
            rows += found
            if not whole:
                incomplete[column.name] = None
        return pd.DataFrame(rows, columns=["variable", "level", "group", "n", *STATISTICS, *RANGE])

    weighted = None if study.weights is None else frame(study.w)
    return Description(study, frame(np.ones(study.n)), weighted, flow, list(incomplete))


def _outcomes(study: Study) -> list[Column]:
    if (follow_up := study.follow_up) is None:
        return [Column(outcome_variable(study), study.recorded)]
    levels = ("event", "competing event", "censored", "still at risk")
    standing = Column(outcome_variable(study), follow_up.standing.astype(float), levels)
    return [study.column(study.outcome), standing]


def _rows(
    column: Column, groups: dict[str, Flags], w: Floats, compared: bool, people: People
) -> tuple[list[Row], bool]:
    """A column's rows, and whether they leave nothing out. Gaps count as one more level."""
    column = column.take(np.arange(len(w)))
    gaps = np.isnan(column.values)
    if not gaps.all() and people.singled_out(column.values):
        return [], False  # the one value's count would give away the other's
    binary = column.levels is None and not gaps.all() and two_levels(column.values) == (0, 1)
    coded = as_level(column.as_labels() if binary else column)
    labels = column.levels is not None or names_an_id(column.name)
    many = labels and len(np.unique(column.values[~gaps])) > MOST_DUMMIES
    levels: Levels = {}
    whole = True
    if binary:
        levels = {None: column.values == 1}
    elif column.levels and not many:
        levels, whole = _pooled(column, people)
        many = levels.keys() <= {OTHER}
    elif not many:
        counts = [np.sum(members & ~gaps) for members in groups.values()]
        few = gaps.any() and not gaps.all() and people.too_few(~gaps)
        whole = not few and not any(0 < count < FEWEST_PEOPLE for count in counts)

    def rows(members: Flags) -> Iterator[Row]:
        def count(level: str | None, among: Flags) -> Row:
            percent = 100 * w[members & among].sum() / w[members].sum()
            return {"level": level, "n": np.sum(members & among), "percent": percent}

        known = members & ~gaps
        if many:
            yield {"level": "levels", "n": len(np.unique(column.values[known]))}
        elif levels:
            yield from (count(level, among) for level, among in levels.items())
        else:
            yield {"n": known.sum()} | (_numbers(column, known, w, people) if whole else {})
        if gaps.any():
            yield count(GAP, gaps)

    smd = np.nan
    if compared and not many:
        arms = [(coded.values[groups[arm]], w[groups[arm]]) for arm in ARM_NAMES]
        smd = smd_of_levels(arms, len(coded.levels)) if coded.levels else smd_of_numbers(arms)
    return [
        {"variable": column.name, "group": group, "smd": smd} | row
        for group, members in groups.items()
        for row in rows(members)
    ], whole


def _pooled(column: Column, people: People) -> tuple[Levels, bool]:
    """The rows of each level that may be named, and of the others together. Also if all may."""
    levels = {level: column.values == k for k, level in enumerate(column.levels or ())}
    rare = [levels.pop(level) for level in list(levels) if people.identified(levels[level])]
    if rare and not people.identified(rest := np.any(rare, axis=0)):
        levels[OTHER] = rest
    return levels, not rare


def _numbers(column: Column, rows: Flags, w: Floats, people: People) -> Row:
    """`min` and `max` are given only if they are no one's own."""
    found = summaries(column.values[rows], w[rows])
    for exact, end in RANGE.items() if found else ():
        found[exact] = found[end]
        if people.too_few(column.values == found[end]):
            found[end] = np.nan
    return found
