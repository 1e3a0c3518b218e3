"""The commands that analyse a table: arguments in, one call of the library, text out."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import nbiv
from nbiv.advice import typed
from nbiv.cli.options import (
    ByGroup,
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Plots,
    Reports,
    Scanned,
    Se,
    Tables,
    Text,
    fitting,
    further,
    group_columns,
    numbers,
    role,
    split,
    timing,
)
from nbiv.cli.printout import Printout
from nbiv.cli.questions import Questions, effects_text
from nbiv.errors import InputError, check_level, whole_number
from nbiv.findings import terminal_warnings
from nbiv.text import Summary, add_column, estimates_table, number

METHODS = (
    "rm is the default. Baselines: crude, adjusted, 2sls, ujive. From the paper: "
    "ds, scf-rm, scf-ds, eff-rm, eff-ds, fixed, nonparametric."
)
DESIGNS = "no-interaction, interaction, categorical, homoskedastic or additive."


def demo(
    fitting: Fitting,
    design: Annotated[str, typer.Option(help=DESIGNS, metavar="NAME")] = "no-interaction",
    n: Annotated[int, typer.Option("--n", help="Rows to draw.", metavar="N")] = 2000,
    as_json: Json = False,
) -> None:
    """Estimate an effect on simulated data, and show the true value beside it."""
    from nbiv.printing.facts import records_table

    source = nbiv.simulation.design(design)
    study = source.study(n, whole_number("seed", fitting.seed, 0))
    fits = fitting.run(nbiv.estimate, study, ["rm", "crude"])
    fit, rows = fits["rm"], records_table({k: v.record for k, v in fits.items()}, None)
    table = estimates_table(rows, fitting.level)
    add_column(table, "True value", [number(source.truth)] * len(fits))
    notes = [
        "rm uses the instrument. crude is the plain difference in means, which is confounded.",
        "On your own data: nbiv estimate FILE --outcome Y --treatment D --instrument Z",
    ]
    text = Summary(f"{fit.title}, simulated from the {design} design", table, fit.facts(), notes)
    with Printout(as_json) as out:
        out.add(fit.to_dict() | {"design": design, "truth": source.truth}, text, fit.warnings)


def describe(
    data: Data,
    output: Tables,
    columns: Annotated[Names, role("Further columns to show.", "A,B")] = None,
) -> None:
    """Show who is analysed, in each arm, and why the other rows are not."""
    with output.printout(data) as out:
        out.write(out.show(nbiv.describe(data.study(None, columns), columns=split(columns))))


def estimate(
    data: Data,
    fitting: Fitting,
    questions: Questions,
    output: Reports,
    method: Annotated[str, fitting(METHODS, "NAME")] = "rm",
    gamma: Annotated[
        Text, fitting("For the method fixed: the instrument's function.", "COLUMN")
    ] = None,
    se: Se = None,
    dichotomize: Dichotomize = None,
) -> None:
    """Estimate the average effect of the treatment on the outcome.

    --plot draws --decompose, --curve or --heterogeneity.
    """
    from nbiv.data.study import check_study, covariates_of

    def read(path: Path, check: Callable[[Any], object]) -> Any:
        used = data.columns(questions.transport_weights, questions.transport_counts)
        try:
            frame = nbiv.read(path, encoding=data.encoding, decimal=data.decimal, columns=used)
        except InputError as error:
            if not any(flag in typed(error.words) for flag in ("--sheet", "--frame")):
                raise
            raise InputError(f"{path} holds several tables. Save the one to use alone.") from error
        try:
            check(frame)
        except InputError as error:
            raise InputError(f"In {path}: ", error.words) from error
        return frame

    out = output.printout(data, questions.effect_at, questions.transport)
    named = gamma, questions.by_group, questions.projection, questions.curve, questions.falsify
    study = data.study(dichotomize, *named)
    calls, columns = dict(questions.calls(study, read)), group_columns(study, questions.by_group)
    if calls.keys() - {"projection"}:
        check_study(study)  # no other is pooled over imputations
    drawn = [key for key in ("decomposition", "curve", "heterogeneity") if key in calls]
    if output.plot and len(drawn) != 1:
        raise InputError(
            "--plot draws one thing. Give exactly one of --decompose, --curve and "
            "--heterogeneity with it, or use --report, which draws them all."
        )
    if questions.effect_at:
        new = read(questions.effect_at, lambda frame: covariates_of(frame, study))
    fit = fitting.run(nbiv.estimate, study, method, gamma=gamma, se=se)

    with out:
        out.show(fit)
        groups = {}
        for column in columns:
            groups[column] = effects = fit.by_group(column)
            values = {name: each.to_dict() for name, each in groups.items()}
            out.add({"by_group": values}, effects.summary(), terminal_warnings(effects.findings))
        answers = {key: out.show(call(fit), key) for key, call in calls.items()}
        if questions.effect_at:
            fitted = fit.effect(new).tolist()
            out.add({"effect_at": fitted}, effects_text(study, new, fitted))
        key = drawn[0] if drawn else ""
        out.write(fit, *answers.values(), plot=f"plot_{key}", drawn=answers.get(key), groups=groups)


def compare(
    data: Data,
    fitting: Fitting,
    output: Reports,
    dichotomize: Annotated[float, fitting("The quantile for the dichotomized row.", "Q")] = 0.5,
    se: Se = None,
) -> None:
    """Set the crude, adjusted, 2SLS, RM and dichotomized estimates side by side.

    --plot draws the way from 2SLS to rm.
    """
    if output.plot and data.imputation:
        raise InputError("--plot draws the way from 2SLS, which is not pooled. Use --report.")
    with output.printout(data) as out:
        result = fitting.run(nbiv.compare, data.study(), dichotomize=dichotomize, se=se)
        out.write(out.show(result), plot="plot_decomposition")


def table(
    data: Data,
    fitting: Fitting,
    output: Plots,
    column: Annotated[Names, role("A column's name and further covariates.", "NAME=A,B")] = None,
    method: Annotated[Names, fitting(METHODS, "A,B")] = None,
    se: Se = None,
) -> None:
    """Set fits side by side, as a journal prints them: one for each --column and --method."""
    from nbiv.report.columns import Columns

    out, studies, fits = output.printout(data), {}, {}
    for name, equals, more in (text.partition("=") for text in column or ["="]):
        if not equals or name in studies:
            raise InputError(f"A --column is NAME=A,B or NAME=, with its own name, not {name!r}.")
        studies[name] = replace(data, covariates=[*(data.covariates or []), more]).study()
    for name, study in studies.items():
        found = fitting.run(nbiv.estimate, study, split(method) or ["rm"], se=se)
        for key, fit in found.items():
            fits[f"{name}, {key}" if name and len(found) > 1 else name or key] = fit
    with out:
        out.write(out.show(Columns(fits)), plot="plot_estimates", drawn=fits)


def falsify(
    data: Data,
    fitting: Fitting,
    output: Plots,
    columns: Annotated[list[str], role("Baseline columns and negative-control outcomes.", "A,B")],
    method: Annotated[str, fitting("The estimator whose instrument is tested.", "NAME")] = "rm",
    dichotomize: Dichotomize = None,
) -> None:
    """Test the instrument against baseline columns and negative-control outcomes."""
    with output.printout(data) as out:
        result = fitting.run(nbiv.falsify, data.study(dichotomize, columns), split(columns), method)
        out.write(out.show(result), plot="plot_balance")


def scan(data: Scanned, fitting: Fitting, output: Reports, dichotomize: Dichotomize = None) -> None:
    """Estimate the effect on many outcomes, with p-values that allow for their number."""
    from nbiv.analyses.scan.outcomes import matching
    from nbiv.data.study import changed

    with output.printout(data) as out:
        study = changed(data.study(dichotomize), event=data.event)
        result = fitting.run(nbiv.scan, study, matching(study, split(data.outcome)))
        out.write(out.show(result), plot="plot_scan")


def survival(
    data: Data,
    fitting: Fitting,
    output: Reports,
    times: Annotated[Names, timing("By default, even steps to the horizon.", "T,T")] = None,
    method: Annotated[str, fitting("The estimator.", "rm")] = "rm",
    dichotomize: Dichotomize = None,
) -> None:
    """Estimate the effect on a time to an event over time, and each arm's curve."""
    grid = numbers("--times", times) or None
    if grid and data.status is not None and data.horizon is None:
        data = replace(data, horizon=max(grid))
    with output.printout(data) as out:
        result = fitting.run(nbiv.survival, data.study(dichotomize), grid, method=method)
        out.write(out.show(result), plot="plot_survival")


def counterfactual(
    data: Data,
    fitting: Fitting,
    output: Plots,
    dichotomize: Dichotomize = None,
    quantiles: Annotated[Names, further("Quantiles; by default the quartiles.", "Q,Q")] = None,
    at: Annotated[Names, further("Outcomes y at which to give P(Y(d) <= y).", "Y,Y")] = None,
    by_group: ByGroup = None,
) -> None:
    """Estimate the outcome's mean, quantiles and distribution with and without treatment."""
    import numpy as np

    from nbiv.analyses.arms.counterfactual import NO_DISTRIBUTION, showing

    shares = [check_level(q, "Each of --quantiles") for q in numbers("--quantiles", quantiles)]
    out, points = output.printout(data), numbers("--at", at)
    study = data.study(dichotomize, by_group)
    if shares and study.response.levels is not None:
        raise InputError(f"The outcome {study.outcome!r} is binary, so --quantiles does not apply.")
    if (shares or points or output.plot) and np.isnan(study.y).any():
        raise InputError(NO_DISTRIBUTION)
    columns = group_columns(study, by_group)
    result = fitting.run(nbiv.counterfactual, study)

    with out:
        shown = [out.show(showing(result, shares or None, points))]
        groups: dict[str, dict[str, object]] = {}
        for column in columns:
            for label, whole in result.by_group(column).items():
                shown.append(part := showing(whole, shares or None, points))
                groups.setdefault(column, {})[label] = part.to_dict()
                # Only the table: the facts and notes are those above.
                rows = part.summary().split("\n\n")[1]
                own = [f"{part.group}: " + w for w in part.warnings if w not in result.warnings]
                out.add(
                    {"by_group": groups}, f"Where {part.group} ({part.n:,} rows)\n\n{rows}", own
                )
        out.write(*shown, plot="plot_counterfactual")


def benchmark(data: Data, fitting: Fitting, output: Plots, dichotomize: Dichotomize = None) -> None:
    """Show each learner's prediction error, weight and time, and the estimate that it gives."""
    with output.printout(data) as out:
        result = fitting.run(nbiv.benchmark, data.study(dichotomize))
        out.write(out.show(result), plot="plot_benchmark")


COMMANDS = [
    demo,
    describe,
    estimate,
    compare,
    table,
    scan,
    falsify,
    survival,
    counterfactual,
    benchmark,
]
