"""`nbiv counterfactual`: the outcome's distribution with and without treatment."""

from typing import Annotated

from nbiv.cli.console import progress_bar
from nbiv.cli.options import (
    ByGroup,
    Data,
    Dichotomize,
    Fitting,
    Json,
    Names,
    Plot,
    further,
    group_columns,
    grouped,
    numbers,
)
from nbiv.cli.paths import PLOTS, TableFile, check_output, check_table
from nbiv.cli.printout import Printout
from nbiv.errors import InputError


@grouped
def counterfactual(
    data: Data,
    fitting: Fitting,
    dichotomize: Dichotomize = None,
    quantiles: Annotated[Names, further("Quantiles; by default the quartiles.", "Q,Q")] = None,
    at: Annotated[Names, further("Outcomes y at which to give P(Y(d) <= y).", "Y,Y")] = None,
    by_group: ByGroup = None,
    as_json: Json = False,
    plot: Plot = None,
    table: TableFile = None,
) -> None:
    """Estimate the outcome's mean, quantiles and distribution with and without treatment."""
    check_output(plot, PLOTS, data.files)
    check_table(table, data.files)
    shares, points = numbers("--quantiles", quantiles) or None, numbers("--at", at)

    import numpy as np

    import nbiv
    from nbiv.analyses.counterfactual import NO_DISTRIBUTION, Selection
    from nbiv.analyses.settings import check_level

    for share in shares or []:
        check_level(share, "Each of --quantiles")
    study = data.study(dichotomize)
    if shares and study.outcome_levels is not None:
        raise InputError(f"The outcome {study.outcome!r} is binary, so --quantiles does not apply.")
    if (shares or points or plot) and np.isnan(study.y).any():
        raise InputError(NO_DISTRIBUTION)
    columns = group_columns(study, by_group)
    with progress_bar() as progress:
        result = nbiv.counterfactual(study, progress=progress, **fitting.keywords())

    with Printout(as_json) as out:
        out.add(result.to_dict(shares, points), result.summary(shares, points), result.warnings)
        groups: dict[str, dict[str, object]] = {}
        shown = [result]
        for column in columns:
            for label, part in result.by_group(column).items():
                groups.setdefault(column, {})[label] = part.to_dict(shares, points)
                shown.append(part)
                # Only the table: the facts and notes are those above.
                rows = part.summary(shares, points).split("\n\n")[1]
                text = f"Where {part.group} ({part.n:,} rows)\n\n{rows}"
                own = [f"{part.group}: {w}" for w in part.warnings if w not in result.warnings]
                out.add({"by_group": groups}, text, own)
        if plot:
            out.write_plot(nbiv.report.plot_counterfactual(result), plot)
        if table:
            out.write_table([Selection(each, shares, points) for each in shown], table)
