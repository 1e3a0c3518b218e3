"""`nbiv estimate`: one method's estimate, and the questions that follow it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from nbiv.cli.console import progress_bar
from nbiv.cli.options import (
    ByGroup,
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Report,
    fitting,
    further,
    group_columns,
    grouped,
    numbers,
    split,
)
from nbiv.cli.paths import PAGES, TableFile, check_output, check_table
from nbiv.cli.printout import Printout
from nbiv.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from nbiv.analyses.fit import Fit
    from nbiv.data import Study

Method = Annotated[
    str,
    fitting(
        "rm, calibrated, ds, scf-rm, scf-ds, eff-rm, eff-ds, fixed, nonparametric, crude, "
        "adjusted, 2sls or ujive.",
        "NAME",
    ),
]


@dataclass(frozen=True, kw_only=True)
class Questions:
    by_group: ByGroup = None
    projection: Annotated[Names, further("The effect's linear projection on these.", "A,B")] = None
    overidentification: Annotated[
        bool, further("Test that all Wald ratios agree.", None, "--overidentification")
    ] = False
    effect_at: Annotated[
        Path | None, further("The fitted effect at each row of covariates.", "FILE")
    ] = None
    sensitivity: Annotated[
        bool, further("The direct effect that would undo the finding.", "", "--sensitivity")
    ] = False
    direct: Annotated[Names, further("Allow for a direct effect, per unit.", "LOW,HIGH")] = None
    rms: Annotated[float | None, further("Or one of any shape, up to this RMS.", "SIZE")] = None
    falsify: Annotated[Names, further("Test the instrument against these columns.", "A,B")] = None
    leave_one_out: Annotated[
        bool, further("The estimate without each instrument column.", "", "--leave-one-out")
    ] = False

    @property
    def sizes(self) -> dict[str, Any]:
        """The arguments of `Fit.sensitivity`."""
        return {"direct": numbers("--direct", self.direct) or None, "rms": self.rms}


@grouped
def estimate(
    data: Data,
    *,
    method: Method = "rm",
    fitting: Fitting,
    gamma: Annotated[str | None, fitting("For fixed: the weight's column.", "NAME")] = None,
    dichotomize: Dichotomize = None,
    questions: Questions,
    as_json: Json = False,
    report: Report = None,
    table: TableFile = None,
) -> None:
    """Estimate the average effect of the treatment on the outcome."""
    check_output(report, PAGES, [*data.files, questions.effect_at])
    check_table(table, [*data.files, questions.effect_at])

    import nbiv

    study = data.study(dichotomize)
    _check_columns(study, questions)
    new_rows = _new_rows(study, questions.effect_at, data) if questions.effect_at else None
    with progress_bar() as progress:
        fit = nbiv.estimate(study, method, gamma=gamma, progress=progress, **fitting.keywords())

    with Printout(as_json) as out:
        out.add(fit.to_dict(), fit.summary(), fit.warnings)
        effects, checks = _answer(out, fit, questions), _doubt(out, fit, questions)
        if new_rows is not None:
            values = fit.effect(new_rows).tolist()
            out.add({"effect_at": values}, _effects_text(study, new_rows, values))
        if report:
            out.write_report(fit, report, split(questions.by_group), checks)
        if table:
            out.write_table([fit, *effects, *checks], table)


def _check_columns(study: "Study", questions: Questions) -> None:
    from nbiv.analyses.effects import conditioning_warnings
    from nbiv.analyses.falsify import tested_columns
    from nbiv.analyses.leave_one_out import check_several
    from nbiv.analyses.sensitivity import check_sizes

    check_sizes(study, **questions.sizes)
    if questions.falsify:
        tested_columns(study, split(questions.falsify))
    if questions.leave_one_out:
        check_several(study.instrument)
    group_columns(study, questions.by_group)
    conditioning_warnings(study, split(questions.projection))
    study.terms(split(questions.projection))


def _new_rows(study: "Study", path: Path, data: Data) -> "pd.DataFrame":
    from nbiv.data import read

    frame = read(path, encoding=data.encoding, decimal=data.decimal)
    try:
        study.coded(frame)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error
    return frame


def _answer(out: Printout, fit: "Fit", questions: Questions) -> list[Any]:
    from nbiv.text import Summary

    groups, found = {}, []
    for column in split(questions.by_group):
        effects = fit.by_group(column)
        groups[column] = effects.to_dict()
        found.append(effects)
        out.add({"by_group": groups}, effects.summary(), effects.warnings)
    if terms := split(questions.projection):
        effects = fit.projection(terms)
        found.append(effects)
        out.add({"projection": effects.to_dict()}, effects.summary(), effects.warnings)
    if questions.overidentification:
        with progress_bar("Testing") as progress:
            test = fit.overidentification(progress=progress)
        text = Summary("Overidentification test", notes=[test.text])
        out.add({"overidentification": test.to_dict()}, text)
    return found


def _doubt(out: Printout, fit: "Fit", questions: Questions) -> list[Any]:
    """The results that ask whether the instrument is valid."""
    from nbiv.analyses.falsify import balance, tested_columns

    found = []

    def add(key: str, result: Any) -> None:
        found.append(result)
        out.add({key: result.to_dict()}, result.summary(), result.warnings)

    if questions.sensitivity or questions.direct or questions.rms is not None:
        add("sensitivity", fit.sensitivity(**questions.sizes))
    if questions.falsify:
        with progress_bar() as progress:
            tests = balance(fit, tested_columns(fit.study, split(questions.falsify)), progress)
        add("falsify", tests)
    if questions.leave_one_out:
        with progress_bar() as progress:
            estimates = fit.leave_one_out(progress=progress)
        add("leave_one_out", estimates)
    return found


def _effects_text(study: "Study", frame: "pd.DataFrame", values: list[float]) -> str:
    from nbiv.data.table import select
    from nbiv.text import Summary, number

    columns = [select(frame, name).astype("string").fillna("NA") for name in study.covariates]
    rows = zip(map(str, range(1, len(frame) + 1)), *columns, map(number, values), strict=True)
    table = [["Row", *study.covariates, "Effect"], *map(list, rows)]
    note = "These are fitted values with no interval. Use --by-group or --projection for inference."
    return Summary("Fitted effect at new covariates", table, notes=[note])
