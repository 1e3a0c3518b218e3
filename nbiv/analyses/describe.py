"""`nbiv.describe`: who was analysed, and who was not."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.facts import outcome_name, study_dict
from nbiv.analyses.plan import check_study
from nbiv.data import Study
from nbiv.data.coding import GAP, two_levels
from nbiv.data.columns import Column
from nbiv.data.follow_up import COMPETING, FAILED
from nbiv.data.strata import MOST_DUMMIES
from nbiv.data.table import locate
from nbiv.text import Printable, Summary, Table, rounded

STATISTICS = ["n", "percent", "mean", "sd", "median", "min", "max"]
Rows = Iterator[dict[str, Any]]


class Description(Printable):
    """The result of `nbiv.describe`.

    Attributes
    ----------
    table : DataFrame
        The baseline table as text: a row a characteristic, and a column for all rows and each arm.
    flow : DataFrame
        By step, the `rows` at the start, those that each reason excluded, and those analysed.
    """

    def __init__(self, study: Study, rows: Rows, flow: dict[str, int]) -> None:
        self.study, self.n, self.warnings = study, study.n, study.warnings
        self._frame = pd.DataFrame(rows, columns=["variable", "level", "group", *STATISTICS])
        self.flow = pd.DataFrame({"rows": flow}).rename_axis("step")
        cells: dict[str, dict[str, str]] = {}
        # The arms share the digits of all rows, which come first.
        spreads = self._frame.groupby("variable", sort=False)["sd"].transform("first")
        for row, spread in zip(self._frame.itertuples(), spreads, strict=True):
            for label, text in _cells(row, spread).items():
                cells.setdefault(label, {})[row.group] = text
        self.table = pd.DataFrame(list(cells.values()), list(cells)).fillna("")

    @property
    def tables(self) -> dict[str, Table]:
        """Both tables by title, as lists of rows of text."""
        steps = [[step, f"{count:,}"] for step, count in self.flow["rows"].items()]
        return {
            "Flow of rows": [["Step", "Rows"], *steps],
            "Baseline characteristics": [["", *self.table], *map(list, self.table.itertuples())],
        }

    @property
    def notes(self) -> list[str]:
        return ["The counts and summaries are not weighted."] * (self.study.weights is not None)

    def summary(self) -> Summary:
        flow, baseline = self.tables.values()
        steps = [(step, count) for step, count in flow[1:]]
        return Summary("The rows of the study", baseline, steps, self.notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        rows = self._frame.astype(object).where(self._frame.notna(), None)
        return {
            "flow": self.flow["rows"].to_dict(),
            "rows": rows.to_dict(orient="records"),
            "n": self.n,
            "warnings": self.warnings,
            "study": study_dict(self.study),
        }

    def to_frame(self) -> pd.DataFrame:
        """By `variable`, `level` and `group`: `n`, and a `percent` or the summaries of a number."""
        return self._frame.copy()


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
    """
    before = dict(excluded or {})
    flow = {"In the table": check_study(study).n_input + sum(before.values())}
    for reason, count in [*before.items(), *study.flow.items(), ("Analysed", study.n)]:
        flow[reason] = flow.get(reason, 0) + count
    names = [*study.covariates, *([columns] if isinstance(columns, str) else columns)]
    names += [*study.instrument, *[study.treatment] * study.dose]
    distinct = {locate(study.frame, name): name for name in names}
    groups = {"All": np.ones(study.n, dtype=bool)}
    if not study.dose:
        groups |= {"Untreated": ~study.higher, "Treated": study.higher}

    def rows() -> Rows:
        yield from ({"variable": "Rows", "group": k, "n": v.sum()} for k, v in groups.items())
        for column in [*map(study.column, distinct.values()), *_outcomes(study)]:
            for group, members in groups.items():
                for row in _summaries(column.take(np.arange(study.n)), members):
                    yield {"variable": column.name, "group": group} | row

    return Description(study, rows(), flow)


def _outcomes(study: Study) -> list[Column]:
    if (follow_up := study.follow_up) is None:
        return [Column(outcome_name(study), study.recorded)]
    kinds = [follow_up.ended(FAILED), follow_up.ended(COMPETING), follow_up.lost]
    levels = ("event", "competing event", "censored", "still at risk")
    standing = np.select(kinds, [0.0, 1.0, 2.0], 3.0)
    name = f"By {study.outcome} = {follow_up.horizon:g}"
    return [study.column(study.outcome), Column(name, standing, levels)]


def _summaries(column: Column, members: np.ndarray) -> Rows:
    values = column.values[members]
    known = values[~np.isnan(values)]

    def count(level: str | None, n: int, among: int) -> dict[str, Any]:
        return {"level": level, "n": n, "percent": 100 * n / among if among else np.nan}

    if column.levels is not None and len(column.levels) > MOST_DUMMIES:
        yield {"level": "levels", "n": len(np.unique(known))}
    elif column.levels is not None:
        for k, level in enumerate(column.levels):
            yield count(level, int(np.sum(known == k)), len(known))
    elif not np.isnan(column.values).all() and two_levels(column.values) == (0, 1):
        yield count(None, int(known.sum()), len(known))
    else:
        yield {"n": len(known)} | dict(
            zip(
                STATISTICS[2:],
                pd.Series(known).agg(["mean", "std", "median", "min", "max"]),
                strict=True,
            )
        )
    if np.isnan(column.values).any():
        yield count(GAP, len(values) - len(known), len(values))


def _cells(row: Any, spread: float) -> dict[str, str]:
    """Numbers go to the third significant digit of `spread`."""
    name = row.variable if pd.isna(row.level) else f"{row.variable}: {row.level}"
    if not np.isnan(row.percent):
        return {name: f"{row.n:,} ({row.percent:.1f}%)"}
    if np.isnan(row.mean):
        return {name: f"{row.n:,}"} if row.n else {}
    values = row.mean, row.sd, row.median, row.min, row.max
    mean, sd, median, low, high = (rounded(value, spread / 10) for value in values)
    return {
        f"{name}, mean (SD)": f"{mean} ({sd})",
        f"{name}, median (range)": f"{median} ({low} to {high})",
    }
