"""The figures of a baseline table, by the conventions of R's tableone and survey."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nbiv.arrays import Flags, Floats
from nbiv.data.coding import GAP, as_level, two_levels
from nbiv.data.columns import Column
from nbiv.data.strata import MOST_DUMMIES
from nbiv.files.cells import names_an_id
from nbiv.printing.labels import ARM_NAMES
from nbiv.privacy import FEWEST_PEOPLE, People

SUMMARIES = ["mean", "sd", "median", "min", "max", "q1", "q3", "skewness"]
Row = dict[str, Any]
Levels = dict[Any, Flags]  # the rows of each; the 1s of a column of 0s and 1s are under None
OTHER = "(other levels)"
RANGE = {"lowest": "min", "highest": "max"}  # whoever has them, so for `table` alone


def column_rows(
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


def summaries(values: Floats, w: Floats) -> dict[str, float]:
    """Of the known values. Quartiles are interpolated, unless the weights differ."""
    known = ~np.isnan(values)
    values, w, n = values[known], w[known], known.sum()
    if not n:
        return {}
    # About the first value, so that a constant has itself as its mean, and no variance at all.
    mean = values[0] + np.average(values - values[0], weights=w)
    shares = [0.5, 0, 1, 0.25, 0.75]
    if np.ptp(w):
        quantiles = np.quantile(values, shares, method="inverted_cdf", weights=w)
    else:
        quantiles = np.quantile(values, shares)
    second, third = (np.average((values - mean) ** k, weights=w) for k in (2, 3))
    skewness = third / second**1.5 if second else 0.0
    sd = (second * n / (n - 1)) ** 0.5 if n > 1 else np.nan
    return dict(zip(SUMMARIES, [mean, sd, *quantiles, skewness], strict=True))


def smd_of_numbers(arms: list[tuple[Floats, Floats]]) -> float:
    """From each arm's values and weights: |difference in means| / √(mean of the variances)."""
    found = [summaries(*arm) for arm in arms]
    if not all(np.isfinite(each.get("sd", np.nan)) for each in found):
        return np.nan
    variance = np.mean([each["sd"] ** 2 for each in found])
    return _distance(np.array([found[1]["mean"] - found[0]["mean"]]), np.array([[variance]]))


def smd_of_levels(arms: list[tuple[Floats, Floats]], levels: int) -> float:
    """The same for the levels' indicators together (Yang and Dalton 2012)."""
    p0, p1 = (np.bincount(codes.astype(np.intp), w, levels)[1:] / w.sum() for codes, w in arms)
    return _distance(p1 - p0, (np.diag(p0 + p1) - np.outer(p0, p0) - np.outer(p1, p1)) / 2)


def _distance(difference: Floats, covariance: Floats) -> float:
    """Mahalanobis's. It is infinite if the arms differ in a way that nobody varies within one."""
    solved = np.linalg.pinv(covariance, 1e-12, hermitian=True) @ difference
    if np.linalg.norm(covariance @ solved - difference) > 1e-6 * np.linalg.norm(difference):
        return np.inf
    return float(np.sqrt(difference @ solved))
