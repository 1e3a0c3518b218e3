"""`nbiv survival`: the effect on a time to an event, over a grid of times."""

from dataclasses import replace
from typing import Annotated

from nbiv.cli.console import progress_bar
from nbiv.cli.options import (
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Plot,
    Report,
    fitting,
    grouped,
    numbers,
    timing,
)
from nbiv.cli.paths import PAGES, PLOTS, TableFile, check_output, check_table
from nbiv.cli.printout import Printout


@grouped
def survival(
    data: Data,
    *,
    times: Annotated[Names, timing("By default, even steps to the horizon.", "T,T")] = None,
    method: Annotated[str, fitting("The estimator.", "rm|calibrated")] = "rm",
    fitting: Fitting,
    dichotomize: Dichotomize = None,
    as_json: Json = False,
    plot: Plot = None,
    report: Report = None,
    table: TableFile = None,
) -> None:
    """Estimate the effect on a time to an event over time, and each arm's curve."""
    check_output(plot, PLOTS, data.files)
    check_output(report, PAGES, data.files)
    check_table(table, data.files)
    grid = numbers("--times", times) or None
    if grid and data.status is not None and data.horizon is None:
        data = replace(data, horizon=max(grid))

    import nbiv

    study = data.study(dichotomize)
    with progress_bar() as progress:
        result = nbiv.survival(study, grid, method=method, progress=progress, **fitting.keywords())
    with Printout(as_json) as out:
        out.add(result.to_dict(), result.summary(), result.warnings)
        if plot:
            out.write_plot(nbiv.report.plot_survival(result), plot)
        if report:
            out.write_report(result, report)
        if table:
            out.write_table([result], table)
