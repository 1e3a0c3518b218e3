"""Can the effect be split by these columns?"""

from collections.abc import Iterable

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.roles import NOT_BASELINE
from nbiv.data.rows import complete
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.least_squares import on_intercept
from nbiv.privacy import People
from nbiv.text import number

MOST_GROUPS = 100
FEWEST_UNITS = 10  # rows or clusters in a group; with fewer a standard error means nothing


def conditioning(study: Study, columns: Iterable[str]) -> list[Finding]:
    """Refuse columns within which the instrument cannot be valid, and flag doubtful ones."""
    found = []
    for column in columns:
        if (role := study.role(column)) in NOT_BASELINE:
            raise InputError(
                f"Effects cannot be split by {column!r}: it is the outcome, the treatment or an "
                "instrument, not a baseline characteristic."
            )
        message = (
            f"{column!r} is not a covariate. These effects hold only if the covariates determine "
            "it, or it changes neither the instrument's distribution nor its strength."
        )
        found += [Finding("not-a-covariate", message, "Otherwise add it to the covariates.")] * (
            role != "covariate"
        )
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
    members = labels.cat.codes.to_numpy() == np.arange(len(names))[:, None]
    for name, rows in zip(names, members, strict=True):
        count, kind = _units(study, rows & study.informative)
        if count < FEWEST_UNITS:
            size = f"Group {name!r} of {column!r} has {count}"
            if People.of(study).identified(rows):  # a report repeats this message
                size = f"A group of {column!r} has under {FEWEST_UNITS}"
            raise InputError(
                f"{size} {kind}{_where(study)}, too few for a standard error. Merge groups until "
                f"each has at least {FEWEST_UNITS}."
            )
    return names, (members & study.informative).astype(float)


def disagreement(average: float, overall: float) -> Finding:
    message = (
        f"These effects average {number(average)}, but the overall estimate is "
        f"{number(overall)}. The instrument may be too weak for some of them. Or its strength "
        "varies in a way that the fit missed, and the overall estimate favours the rows where it "
        "is strong: make sure that the columns are covariates."
    )
    return Finding("groups-disagree", message, figure=average)


def curve_values(study: Study, column: str) -> Floats:
    """A numeric column. It has gaps only if the study keeps rows that lack a covariate."""
    parsed = study.column(column)
    if parsed.levels is not None:
        raise InputError(
            f"A curve needs numbers, but {column!r} is a category. Ask for the effect by group."
        )
    values = (parsed if study.missing == "adjust" else complete(parsed)).values
    if len(np.unique(values[study.informative & ~np.isnan(values)])) < 2:
        raise InputError(f"Column {column!r} is constant{_where(study)}, so it has no curve.")
    return values


def projection_terms(study: Study, columns: list[str]) -> tuple[Floats, list[str]]:
    if not columns:
        raise InputError("Name at least one column to project the effect on.")
    values, names = study.terms(columns)
    if not names or len(on_intercept(study.informative_w).orthonormal(values.T)) < len(names):
        raise InputError(f"The columns {columns} are constant or collinear{_where(study)}.")
    return values, names


def _where(study: Study) -> str:
    return "" if study.informative.all() else " in the strata where the instrument varies"


def _units(study: Study, rows: np.ndarray) -> tuple[int, str]:
    if study.clusters is None:
        return int(rows.sum()), "rows"
    return min(len(np.unique(way.codes[rows])) for way in study.ways), "clusters"
