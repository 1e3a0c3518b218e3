"""Each kind of result as the rounded tables that a report or a manuscript shows."""

from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

from nbiv.analyses import leave_one_out
from nbiv.analyses.benchmark import ESTIMATES, Benchmark
from nbiv.analyses.compare import Comparison
from nbiv.analyses.counterfactual import ASSUMPTION, Counterfactual, Selection
from nbiv.analyses.describe import Description
from nbiv.analyses.effects import Effects
from nbiv.analyses.facts import effect_title, fits_table, outcome_assumptions
from nbiv.analyses.falsify import Falsification
from nbiv.analyses.fit import Fit
from nbiv.analyses.sensitivity import Sensitivity
from nbiv.analyses.survival import Survival
from nbiv.errors import InputError
from nbiv.report.rounding import add_column, manuscript_table, p_text, pieces, span
from nbiv.report.style import fits_of
from nbiv.text import Table, percent, rounded


@dataclass(frozen=True)
class Layout:
    title: str
    table: Table
    notes: list[str] = field(default_factory=list)


@singledispatch
def layouts(result: Any) -> list[Layout]:
    raise InputError(f"Expected a result of nbiv, not a {type(result).__name__}.")


@layouts.register
def _(result: Fit | Comparison) -> list[Layout]:
    fits = fits_of(result)
    table, notes = manuscript_table(fits_table(fits, "Method"), result.settings.level), []
    if any(fit.first_stage for fit in fits.values()):
        sets = [pieces(f.robust_set(), f.se) if f.first_stage else "" for f in fits.values()]
        add_column(table, "Robust set", sets)
        notes.append("The robust set allows for an instrument that is weak overall.")
    if naive := " and ".join(label for label, fit in fits.items() if not fit.first_stage):
        notes.append(f"Without the instrument, {naive} cannot remove unmeasured confounding.")
    if "calibrated" in fits:
        notes.append("calibrated is nbiv's stabilized rm; it is not in the paper.")
    title = f"{effect_title(result.study)} (n = {result.study.n:,})"
    return [Layout(title, table, notes + outcome_assumptions(result.study))]


@layouts.register
def _(result: Effects) -> list[Layout]:
    table = manuscript_table(result.table, result.level)
    if "n" in result.table:
        add_column(table, "Rows", [f"{n:,}" for n in result.table["n"]])
    return [Layout(result.title, table, [result.test.text])]


@layouts.register
def _(result: leave_one_out.LeaveOneOut) -> list[Layout]:
    table = manuscript_table(result.table.rename_axis("Left out"), result.level)
    return [Layout(leave_one_out.TITLE, table, [leave_one_out.NOTE])]


@layouts.register
def _(result: Counterfactual) -> list[Layout]:
    return layouts(Selection(result))


@layouts.register
def _(chosen: Selection) -> list[Layout]:
    result, frame = chosen.result, chosen.to_frame().set_index("quantity").rename_axis(None)
    notes = [ASSUMPTION, *outcome_assumptions(result.study)]
    return [Layout(result.title, manuscript_table(frame, result.settings.level), notes)]


@layouts.register
def _(result: Benchmark) -> list[Layout]:
    table = manuscript_table(
        result.estimates.dropna().rename_axis("Learner"), result.settings.level
    )
    return [Layout(effect_title(result.study), table, [ESTIMATES])]


@layouts.register
def _(result: Survival) -> list[Layout]:
    frame, level = result.to_frame().drop(columns="p_value"), result.settings.level
    labels = [f"{row.curve.capitalize()} at {row.time:g}" for row in frame.itertuples()]
    table = manuscript_table(frame.set_axis(labels).rename_axis(result.study.outcome), level)
    bands = list(map(span, frame["band_low"], frame["band_high"], frame["se"]))
    add_column(table, f"{percent(level)} band", bands)
    return [Layout(result.title, table, result.notes + outcome_assumptions(result.study))]


@layouts.register
def _(result: Sensitivity) -> list[Layout]:
    frame = result.to_frame().set_index(result.kind).rename(index=lambda size: f"{size:z.3g}")
    table = manuscript_table(frame.rename_axis("Direct effect"), result.settings.level)
    notes = [f"{name}: {text}." for name, text in result.facts(rounded)]
    return [Layout(result.title, table, notes)]


@layouts.register
def _(result: Falsification) -> list[Layout]:
    frame = result.table
    table = manuscript_table(frame.set_axis(result.labels), result.settings.level)
    if not frame["covariate"].all():
        add_column(table, "Holm", [p_text(p) or "covariate" for p in frame["p_holm"]])
    add_column(table, "Treatment", list(map(rounded, frame["treatment"], frame["treatment_se"])))
    joint = [f"Joint test: {result.test}."] * (not frame["covariate"].all())
    return [Layout(result.title, table, joint + result.notes)]


@layouts.register
def _(result: Description) -> list[Layout]:
    return [Layout(title, table, result.notes) for title, table in result.tables.items()]
