"""`nbiv.describe`: who was analysed, and who was not."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbiv.analyses.baseline import RANGE, SUMMARIES, column_rows
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.data.coding import GAP
from nbiv.data.columns import Column
from nbiv.data.roles import as_names
from nbiv.data.study import check_study, data_findings
from nbiv.data.where import FAILED
from nbiv.files.cells import tidy
from nbiv.files.table import locate
from nbiv.printing.facts import study_dict
from nbiv.printing.labels import (
    ARM_NAMES,
    arm_labels,
    column_labels,
    horizon_name,
    label_in,
    level_label,
    listed,
    step_label,
)
from nbiv.printing.result import Layout, Result
from nbiv.privacy import withheld
from nbiv.text import TEXT, Fact, Style, Table, rounded

STATISTICS = ["percent", *SUMMARIES, "smd"]
SKEWED = 1  # the skewness beyond which a mean and an SD describe a column badly
MEAN, QUARTILES = "mean (SD)", "median (quartiles)"
FORMS = {
    MEAN: ("{} ({})", ["mean", "sd"]),
    QUARTILES: ("{} ({} to {})", ["median", "q1", "q3"]),
    "median (range)": ("{} ({} to {})", ["median", *RANGE]),
}
PERCENTAGES = (
    "Counts are n (%). Each percentage is of all rows in its column, missing values included."
)
SMD = "SMD is the absolute standardized difference between the arms, over all levels of a category."
WEIGHTED = "Counts are of rows. The other figures are weighted."


class Line(NamedTuple):
    """A row of the table: a `level` of a variable, or a `statistic` of it. `cells` go by group."""

    level: str | None
    statistic: str
    cells: list[str]


class Description(Result):
    """The result of `nbiv.describe`.

    Attributes
    ----------
    table : DataFrame
        The baseline table as text: a row a characteristic, a column for all rows and each arm,
        and the arms' standardized difference, `SMD`. A number has rows for its mean, its
        quartiles and its range. The first of them is the one that is printed. The range is two
        people's values, and no file holds it.
    flow : DataFrame
        By step, the `rows` at the start, those that each reason excluded, and those analysed.
    """

    def __init__(
        self,
        study: Study,
        unweighted: pd.DataFrame,
        weighted: pd.DataFrame | None,
        flow: dict[str, int],
        incomplete: list[str],
    ) -> None:
        """`incomplete` are the variables of which something is withheld."""
        self.study, self.n, self.title = study, study.n, "The rows of the study"
        self.flow = pd.DataFrame({"rows": flow}).rename_axis("step")
        self.notes = [PERCENTAGES] if study.dose else [PERCENTAGES, SMD]
        self._frame = unweighted.drop(columns=[*RANGE])
        if weighted is not None:
            self.notes.append(WEIGHTED)
            self._frame = self._frame.join(weighted[STATISTICS].add_prefix("weighted_"))

        groups = unweighted["group"].unique()
        sizes = [f"{n:,}" for n in unweighted["n"][: len(groups)]]
        shown = (unweighted if weighted is None else weighted)[len(groups) :]
        variables = dict(list(shown.groupby("variable", sort=False)))
        labels = column_labels(study, variables) | {outcome_variable(study): _outcome_label(study)}
        arms = dict(zip(ARM_NAMES, arm_labels(study), strict=True))
        cells = {"Rows": [*sizes, ""]}
        # It is labelled now, since a pickle loses the file's labels.
        printed = [["", *(arms.get(group, group) for group in groups), "SMD"], ["Rows", *sizes, ""]]
        for name, rows in variables.items():
            lines, smd = list(_lines(rows)), rows["smd"].max()
            smd = "" if np.isnan(smd) else f"{smd:.2f}"
            printed += _printed(study, name, labels[name], lines, smd)
            if lines[0].statistic:  # one summary of a number is printed, but programs can have any
                lines[1:1] = [_numbers(rows[rows["level"].isna()], form) for form in FORMS]
            for k, (level, statistic, row) in enumerate(lines):
                cells.setdefault(_joined(name, level, statistic), [*row, "" if k else smd])
        width = len(groups) if study.dose else len(groups) + 1  # a dose has no SMD
        self.table = pd.DataFrame(cells.values(), list(cells), [*groups, "SMD"]).iloc[:, :width]
        self._printed = [row[: 1 + width] for row in printed]
        self.findings = data_findings(study)
        if names := listed(study, incomplete, "and"):
            self.findings.append(withheld(f"are pooled or left out in {names}"))

    @property
    def tables(self) -> dict[str, Table]:
        """Both tables by title, as lists of rows of text."""
        flow = [["Step", "Rows"], *map(list, self.facts())]
        return {"Flow of rows": flow, "Baseline characteristics": self._table(TEXT)}

    def facts(self, style: Style = TEXT) -> list[Fact]:
        return [(step_label(self.study, k), f"{n:,}") for k, n in self.flow["rows"].items()]

    def layouts(self) -> list[Layout]:
        flow, baseline = self.tables.items()
        return [Layout(*flow, []), Layout(*baseline, list(self.notes))]

    def _table(self, style: Style) -> Table:
        return [list(row) for row in self._printed]

    def _values(self) -> dict[str, Any]:
        frame = self._frame.replace(np.inf, np.nan)
        return {
            "flow": self.flow["rows"].to_dict(),
            "rows": frame.astype(object).where(frame.notna(), None).to_dict(orient="records"),
            "n": self.n,
            "study": study_dict(self.study),
        }

    def to_frame(self) -> pd.DataFrame:
        """By `variable`, `level` and `group`: `n`, and a `percent` or the summaries of a number.

        Those are `mean`, `sd`, `median`, `min`, `max`, `q1`, `q3` and `skewness`. Each row has its
        variable's `smd`. With weights, all but `n` come again as `weighted_mean` and so on.
        `min` and `max` are NaN unless five people have that value.
        """
        return self._frame.copy()


def outcome_variable(study: Study) -> str:
    """The outcome's name in the frame. For a time to an event, that of how the rows stand."""
    if study.follow_up is not None:
        return f"By {study.outcome} = {study.follow_up.horizon:g}"
    return str(study.outcome) if study.event is None else f"{study.outcome} = {tidy(study.event)}"


def _outcome_label(study: Study) -> str:
    if study.follow_up is not None:
        return f"{study.label(str(study.status))} by {horizon_name(study)}"
    event = None if study.event is None else tidy(study.event)
    if study.response.levels == (0, 1):
        event = label_in(study, study.outcome, study.response.recorded == 1) or event
    return _joined(study.label(study.outcome), event, "")


def _joined(name: str, level: str | None, statistic: str) -> str:
    return name + (f": {level}" if level else "") + (f", {statistic}" if statistic else "")


def _printed(study: Study, name: str, label: str, lines: list[Line], smd: str) -> Table:
    """With the file's labels, and a category's levels beneath its name."""
    cells = [""] * len(lines[0].cells)
    if lines[0].level is None:  # a number, or else the 1s of a column of 0s and 1s
        (_, statistic, cells), *lines = lines
        one = None if statistic or name == outcome_variable(study) else study.value_label(name, 1)
        label = _joined(label, one, statistic)
    table = [[label, *cells, smd]]
    for level, _, cells in lines:
        shown = "Missing" if level == GAP else level_label(study, name, str(level))
        table.append([f"  {shown}", *cells, ""])
    return table


def _lines(variable: pd.DataFrame) -> Iterator[Line]:
    for level, rows in variable.groupby("level", sort=False, dropna=False):
        if rows["mean"].notna().any():
            yield _numbers(rows, QUARTILES if abs(rows["skewness"].iloc[0]) > SKEWED else MEAN)
        elif pd.notna(level) or rows["n"].any():
            counts = zip(rows["n"], rows["percent"], strict=True)
            cells = [f"{n:,}" if np.isnan(p) else f"{n:,} ({p:.1f}%)" for n, p in counts]
            yield Line(None if pd.isna(level) else level, "", cells)


def _numbers(rows: pd.DataFrame, statistic: str) -> Line:
    """Every group has the digits of all rows, which come first: three of their SD or IQR."""
    everyone, (form, columns) = rows.iloc[0], FORMS[statistic]
    figures, spread = rows[columns].to_numpy(), everyone["sd"]
    if statistic == QUARTILES:
        spread = everyone["q3"] - everyone["q1"] or abs(everyone["median"]) or spread
    whole = np.all(np.nan_to_num(figures) % 1 == 0)

    def text(value: float) -> str:
        if np.isnan(value):
            return "NA"
        return f"{value:z,.0f}" if whole else rounded(value, spread / 10)

    return Line(None, statistic, [form.format(*map(text, row)) for row in figures])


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
    before = dict(excluded or {}) | check_study(study).frame.attrs.get(FAILED, {})
    flow = {"In the table": study.n_input + sum(before.values())}
    for reason, count in [*before.items(), *study.table.flow.items(), ("Analysed", study.n)]:
        flow[reason] = flow.get(reason, 0) + count
    names = [*study.covariates, *as_names(columns)]
    names += [*study.instrument, study.treatment] if study.dose else study.instrument
    distinct = {locate(study.frame, name): name for name in names}
    distinct.pop(locate(study.frame, study.outcome), None)  # which comes last anyway
    groups = {"All": np.ones(study.n, dtype=bool)}
    if not study.dose:
        groups |= dict(zip(ARM_NAMES, study.setup.arms.values(), strict=True))
    # A difference in the outcome is no imbalance.
    variables = [(study.table.column(name), not study.dose) for name in distinct.values()]
    variables += [(column, False) for column in _outcomes(study)]
    incomplete: dict[str, None] = {}

    def frame(w: Floats) -> pd.DataFrame:
        rows = [{"variable": "Rows", "group": k, "n": v.sum()} for k, v in groups.items()]
        for column, compared in variables:
            found, whole = column_rows(column, groups, w, compared, study.setup.people)
            rows += found
            if not whole:
                incomplete[column.name] = None
        return pd.DataFrame(rows, columns=["variable", "level", "group", "n", *STATISTICS, *RANGE])

    weighted = None if study.weights is None else frame(study.w)
    return Description(study, frame(np.ones(study.n)), weighted, flow, list(incomplete))


def _outcomes(study: Study) -> list[Column]:
    if (follow_up := study.follow_up) is None:
        return [Column(outcome_variable(study), study.response.recorded)]
    levels = ("event", "competing event", "censored", "still at risk")
    standing = Column(outcome_variable(study), follow_up.standing.astype(float), levels)
    return [study.table.column(study.outcome), standing]
