"""`nbiv survival`: the effect on a time to an event, over a grid of times."""

from dataclasses import replace
from typing import Annotated

from nbiv.cli.flags import with_groups
from nbiv.cli.options import (
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Plot,
    Report,
    fitting,
    numbers,
    timing,
)
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout


@with_groups
def survival(
    data: Data,
    *,
    times: Annotated[Names, timing("By default, even steps to the horizon.", "T,T")] = None,
    method: Annotated[str, fitting("The estimator.", "rm")] = "rm",
    fitting: Fitting,
    dichotomize: Dichotomize = None,
    as_json: Json = False,
    plot: Plot = None,
    report: Report = None,
    table: TableFile = None,
) -> None:
    """Estimate the effect on a time to an event over time, and each arm's curve."""
    out = Printout(as_json, data.files, plot, report, table)
    grid = numbers("--times", times) or None
    if grid and data.status is not None and data.horizon is None:
        data = replace(data, horizon=max(grid))

    import nbiv

    study = data.study(dichotomize)
    result = fitting.run(nbiv.survival, study, grid, method=method)
    with out:
        out.write(out.show(result), plot="plot_survival")
