"""`nbiv estimate`: one method's estimate, and the questions that follow it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from nbiv.cli.console import with_progress
from nbiv.cli.flags import with_groups
from nbiv.cli.options import (
    ByGroup,
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Report,
    Se,
    fitting,
    further,
    group_columns,
    numbers,
    output,
    split,
)
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout
from nbiv.errors import InputError
from nbiv.findings import terminal_warnings

if TYPE_CHECKING:
    import pandas as pd

    from nbiv.analyses.fit import Fit
    from nbiv.data import Study

Method = Annotated[
    str,
    fitting(
        "rm is the default. Baselines: crude, adjusted, 2sls, ujive. From the paper: "
        "ds, scf-rm, scf-ds, eff-rm, eff-ds, fixed, nonparametric.",
        "NAME",
    ),
]


@dataclass(frozen=True, kw_only=True)
class Questions:
    decompose: Annotated[
        bool, further("Show why the estimate differs from 2SLS.", "", "--decompose")
    ] = False
    by_group: ByGroup = None
    projection: Annotated[
        Names, further("Fit a straight line to the effect along these columns.", "A,B")
    ] = None
    curve: Annotated[
        str | None, further("Trace the effect along this numeric column.", "COLUMN")
    ] = None
    heterogeneity: Annotated[
        bool, further("Test whether the effect varies at all.", "", "--heterogeneity")
    ] = False
    overidentification: Annotated[
        bool,
        further(
            "Test that all values of the instrument give one effect.", None, "--overidentification"
        ),
    ] = False
    effect_at: Annotated[
        Path | None, further("Predict the effect for each row of this table of covariates.", "FILE")
    ] = None
    sensitivity: Annotated[
        bool,
        further(
            "Find the instrument's direct effect that would undo the result.", "", "--sensitivity"
        ),
    ] = False
    direct: Annotated[
        Names, further("Allow for this direct effect per unit of the instrument.", "LOW,HIGH")
    ] = None
    rms: Annotated[
        float | None,
        further("Allow for a direct effect of any shape, up to this root mean square.", "SIZE"),
    ] = None
    falsify: Annotated[Names, further("Test the instrument against these columns.", "A,B")] = None
    leave_one_out: Annotated[
        bool,
        further(
            "Estimate again with each instrument column as a covariate in turn.",
            "",
            "--leave-one-out",
        ),
    ] = False

    @property
    def drawn(self) -> str:
        """The answer that --plot draws."""
        asked = {
            "decomposition": self.decompose,
            "curve": self.curve is not None,
            "heterogeneity": self.heterogeneity,
        }
        if sum(asked.values()) != 1:
            raise InputError(
                "--plot draws one thing. Give exactly one of --decompose, --curve and "
                "--heterogeneity with it, or use --report, which draws them all."
            )
        return next(key for key in asked if asked[key])

    @property
    def sizes(self) -> dict[str, Any]:
        """The arguments of `Fit.sensitivity`."""
        return {"direct": numbers("--direct", self.direct) or None, "rms": self.rms}


@with_groups
def estimate(
    data: Data,
    *,
    method: Method = "rm",
    fitting: Fitting,
    gamma: Annotated[
        str | None,
        fitting("For the method fixed: the column to use as the instrument's function.", "NAME"),
    ] = None,
    se: Se = None,
    dichotomize: Dichotomize = None,
    questions: Questions,
    as_json: Json = False,
    plot: Annotated[
        Path | None, output("Also draw --decompose, --curve or --heterogeneity.", "FILE")
    ] = None,
    report: Report = None,
    table: TableFile = None,
) -> None:
    """Estimate the average effect of the treatment on the outcome."""
    out = Printout(as_json, [*data.files, questions.effect_at], plot, report, table)
    drawn = questions.drawn if plot else ""

    import nbiv

    study = data.study(dichotomize)
    _check_columns(study, questions)
    new_rows = _new_rows(study, questions.effect_at, data) if questions.effect_at else None
    fit = fitting.run(nbiv.estimate, study, method, gamma=gamma, se=se)

    with out:
        out.show(fit)
        groups = {}
        for column in split(questions.by_group):
            groups[column] = effects = fit.by_group(column)
            values = {name: each.to_dict() for name, each in groups.items()}
            out.add({"by_group": values}, effects.summary(), terminal_warnings(effects.findings))
        further = {key: out.show(result, key) for key, result in _answers(fit, questions)}
        if new_rows is not None:
            fitted = fit.effect(new_rows).tolist()
            out.add({"effect_at": fitted}, _effects_text(study, new_rows, fitted))
        out.write(
            fit, *further.values(), plot=f"plot_{drawn}", drawn=further.get(drawn), groups=groups
        )


def _check_columns(study: "Study", questions: Questions) -> None:
    from nbiv.analyses.falsify import tested_columns
    from nbiv.postestimation.curve import curve_values
    from nbiv.postestimation.groups import conditioning
    from nbiv.postestimation.leave_one_out import check_several
    from nbiv.postestimation.sensitivity import check_sizes

    check_sizes(study, **questions.sizes)
    if questions.falsify:
        tested_columns(study, split(questions.falsify))
    if questions.leave_one_out:
        check_several(study.instrument)
    group_columns(study, questions.by_group)
    conditioning(study, split(questions.projection))
    study.terms(split(questions.projection))
    if questions.curve is not None:
        conditioning(study, [questions.curve])
        curve_values(study, questions.curve)


def _new_rows(study: "Study", path: Path, data: Data) -> "pd.DataFrame":
    from nbiv.data import read
    from nbiv.data.study import covariates_of

    frame = read(path, encoding=data.encoding, decimal=data.decimal)
    try:
        covariates_of(frame, study)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error
    return frame


def _answers(fit: "Fit", questions: Questions) -> Iterator[tuple[str, Any]]:
    """Each further result, with its key in JSON."""
    from nbiv.analyses.falsify import balance, tested_columns

    if questions.decompose:
        yield "decomposition", fit.decomposition()
    if terms := split(questions.projection):
        yield "projection", fit.projection(terms)
    if questions.curve is not None:
        yield "curve", fit.curve(questions.curve)
    if questions.heterogeneity:
        yield "heterogeneity", fit.heterogeneity()
    if questions.overidentification:
        yield "overidentification", with_progress(fit.overidentification)
    if questions.sensitivity or questions.direct or questions.rms is not None:
        yield "sensitivity", fit.sensitivity(**questions.sizes)
    if questions.falsify:
        yield (
            "falsify",
            with_progress(balance, fit, tested_columns(fit.study, split(questions.falsify))),
        )
    if questions.leave_one_out:
        yield "leave_one_out", with_progress(fit.leave_one_out)


def _effects_text(study: "Study", frame: "pd.DataFrame", values: list[float]) -> str:
    from nbiv.files.table import select
    from nbiv.text import Summary, number

    columns = [select(frame, name).astype("string").fillna("NA") for name in study.covariates]
    rows = zip(map(str, range(1, len(frame) + 1)), *columns, map(number, values), strict=True)
    table = [["Row", *study.covariates, "Effect"], *map(list, rows)]
    note = (
        "These are predictions with no interval. For inference use --heterogeneity, --curve, "
        "--by-group or --projection."
    )
    return Summary("Fitted effect at new covariates", table, notes=[note])
