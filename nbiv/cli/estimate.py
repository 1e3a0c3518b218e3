"""`nbiv estimate`: one method's estimate, and the questions that follow it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from nbiv.cli.console import command_line, progress_bar, strict_json, warn, without_warnings
from nbiv.cli.options import (
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Report,
    fitting,
    grouped,
    panel,
    split,
)
from nbiv.cli.paths import check_output
from nbiv.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from nbiv.data import Study
    from nbiv.inference.fit import Fit

Method = Annotated[
    str,
    fitting(
        "rm, calibrated, ds, scf-rm, scf-ds, eff-rm, eff-ds, fixed, nonparametric, crude, "
        "adjusted or 2sls.",
        "NAME",
    ),
]
further = panel("Further questions")


@dataclass(frozen=True, kw_only=True)
class Questions:
    by_group: Annotated[Names, further("The effect in each group of these columns.", "A,B")] = None
    projection: Annotated[Names, further("Its best linear projection on these.", "A,B")] = None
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
    check_output(report, (".html", ".htm"), [*data.files, questions.effect_at])

    import nbiv

    study = data.study(dichotomize)
    _check_columns(study, questions)
    new_rows = _new_rows(study, questions.effect_at, data) if questions.effect_at else None
    with progress_bar() as progress:
        fit = nbiv.estimate(study, method, gamma=gamma, progress=progress, **fitting.keywords())

    answers = _Answers(fit, as_json)
    try:
        answers.ask(questions, new_rows)
        if report:
            groups = split(questions.by_group)
            nbiv.report.write_report(fit, report, groups=groups, command=command_line())
            answers.add({"report": str(report)}, f"Wrote {report}.")
    finally:  # a question that this method cannot answer must not cost the fit
        answers.show()


def _check_columns(study: "Study", questions: Questions) -> None:
    from nbiv.inference.projection import conditioning_warnings, indicators

    groups, terms = split(questions.by_group), split(questions.projection)
    conditioning_warnings(study, groups + terms)
    study.terms(terms)
    for column in groups:
        indicators(study, column)


def _new_rows(study: "Study", path: Path, data: Data) -> "pd.DataFrame":
    from nbiv.data import read

    frame = read(path, encoding=data.encoding, decimal=data.decimal)
    try:
        study.encode(frame)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error
    return frame


class _Answers:
    """A fit and what was asked of it, both as text and as JSON."""

    def __init__(self, fit: "Fit", as_json: bool) -> None:
        self.fit, self.as_json = fit, as_json
        self.record = fit.to_dict()
        self.blocks = [without_warnings(fit)]
        self.warnings = list(fit.warnings)

    def add(self, keys: dict[str, Any], text: str) -> None:
        self.record |= keys
        self.blocks.append(text)

    def ask(self, questions: Questions, new_rows: "pd.DataFrame | None") -> None:
        groups = {}
        for column in split(questions.by_group):
            effects = self.fit.by_group(column)
            groups[column] = effects.to_dict()
            self.add({"by_group": groups}, without_warnings(effects))
            self.warnings += effects.warnings
        if terms := split(questions.projection):
            effects = self.fit.projection(terms)
            self.add({"projection": effects.to_dict()}, without_warnings(effects))
            self.warnings += effects.warnings
        if questions.overidentification:
            from nbiv.inference.text import Summary

            test = self.fit.overidentification()
            text = Summary("Overidentification test", notes=[test.text])
            self.add({"overidentification": test.to_dict()}, text)
        if new_rows is not None:
            values = self.fit.effect(new_rows).tolist()
            self.add({"effect_at": values}, _effects_text(self.fit.study, new_rows, values))

    def show(self) -> None:
        print(strict_json(self.record) if self.as_json else "\n\n".join(self.blocks))
        warn(self.warnings)


def _effects_text(study: "Study", frame: "pd.DataFrame", values: list[float]) -> str:
    from nbiv.data.table import select
    from nbiv.inference.text import Summary, number

    columns = [select(frame, name).astype(str) for name in study.covariates]
    rows = zip(map(str, range(1, len(frame) + 1)), *columns, map(number, values), strict=True)
    table = [["Row", *study.covariates, "Effect"], *map(list, rows)]
    note = "These are fitted values with no interval. Use --by-group or --projection for inference."
    return Summary("Fitted effect at new covariates", table, notes=[note])
