"""`nbiv counterfactual`: the outcome's distribution with and without treatment."""

from typing import Annotated

from nbiv.cli.flags import with_groups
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
    numbers,
)
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout
from nbiv.errors import InputError, check_level


@with_groups
def counterfactual(
    data: Data,
    *,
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
    out = Printout(as_json, data.files, plot=plot, table=table)
    shares, points = numbers("--quantiles", quantiles) or None, numbers("--at", at)

    import numpy as np

    import nbiv
    from nbiv.analyses.arms.counterfactual import NO_DISTRIBUTION, showing

    for share in shares or []:
        check_level(share, "Each of --quantiles")
    study = data.study(dichotomize)
    if shares and study.response.levels is not None:
        raise InputError(f"The outcome {study.outcome!r} is binary, so --quantiles does not apply.")
    if (shares or points or plot) and np.isnan(study.y).any():
        raise InputError(NO_DISTRIBUTION)
    columns = group_columns(study, by_group)
    result = fitting.run(nbiv.counterfactual, study)

    with out:
        shown = [out.show(showing(result, shares, points))]
        groups: dict[str, dict[str, object]] = {}
        for column in columns:
            for label, whole in result.by_group(column).items():
                shown.append(part := showing(whole, shares, points))
                groups.setdefault(column, {})[label] = part.to_dict()
                # Only the table: the facts and notes are those above.
                rows = part.summary().split("\n\n")[1]
                text = f"Where {part.group} ({part.n:,} rows)\n\n{rows}"
                own = [f"{part.group}: {w}" for w in part.warnings if w not in result.warnings]
                out.add({"by_group": groups}, text, own)
        out.write(*shown, plot="plot_counterfactual")
