"""`nbiv estimate`: one method's estimate, and the questions that follow it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    split,
)
from nbiv.cli.paths import PAGES, check_output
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
) -> None:
    """Estimate the average effect of the treatment on the outcome."""
    check_output(report, PAGES, [*data.files, questions.effect_at])

    import nbiv

    study = data.study(dichotomize)
    _check_columns(study, questions)
    new_rows = _new_rows(study, questions.effect_at, data) if questions.effect_at else None
    with progress_bar() as progress:
        fit = nbiv.estimate(study, method, gamma=gamma, progress=progress, **fitting.keywords())

    with Printout(as_json) as out:
        out.add(fit.to_dict(), fit.summary(), fit.warnings)
        _answer(out, fit, questions)
        if new_rows is not None:
            values = fit.effect(new_rows).tolist()
            out.add({"effect_at": values}, _effects_text(study, new_rows, values))
        if report:
            out.write_report(fit, report, split(questions.by_group))


def _check_columns(study: "Study", questions: Questions) -> None:
    from nbiv.analyses.effects import conditioning_warnings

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


def _answer(out: Printout, fit: "Fit", questions: Questions) -> None:
    from nbiv.text import Summary

    groups = {}
    for column in split(questions.by_group):
        effects = fit.by_group(column)
        groups[column] = effects.to_dict()
        out.add({"by_group": groups}, effects.summary(), effects.warnings)
    if terms := split(questions.projection):
        effects = fit.projection(terms)
        out.add({"projection": effects.to_dict()}, effects.summary(), effects.warnings)
    if questions.overidentification:
        test = fit.overidentification()
        text = Summary("Overidentification test", notes=[test.text])
        out.add({"overidentification": test.to_dict()}, text)


def _effects_text(study: "Study", frame: "pd.DataFrame", values: list[float]) -> str:
    from nbiv.data.table import select
    from nbiv.text import Summary, number

    columns = [select(frame, name).astype(str) for name in study.covariates]
    rows = zip(map(str, range(1, len(frame) + 1)), *columns, map(number, values), strict=True)
    table = [["Row", *study.covariates, "Effect"], *map(list, rows)]
    note = "These are fitted values with no interval. Use --by-group or --projection for inference."
    return Summary("Fitted effect at new covariates", table, notes=[note])
