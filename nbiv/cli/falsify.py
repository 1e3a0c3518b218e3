"""`nbiv falsify`: the instrument against columns that the treatment cannot affect."""

from typing import Annotated

from nbiv.cli.console import progress_bar
from nbiv.cli.options import Data, Dichotomize, Fitting, Json, Plot, fitting, grouped, role, split
from nbiv.cli.paths import PLOTS, TableFile, check_output, check_table
from nbiv.cli.printout import Printout


@grouped
def falsify(
    data: Data,
    *,
    columns: Annotated[list[str], role("Baseline columns and negative-control outcomes.", "A,B")],
    method: Annotated[str, fitting("The estimator whose instrument is tested.", "NAME")] = "rm",
    fitting: Fitting,
    dichotomize: Dichotomize = None,
    as_json: Json = False,
    plot: Plot = None,
    table: TableFile = None,
) -> None:
    """Test the instrument against baseline columns and negative-control outcomes."""
    check_output(plot, PLOTS, data.files)
    check_table(table, data.files)

    import nbiv

    study = data.study(dichotomize)
    with progress_bar() as progress:
        result = nbiv.falsify(
            study, split(columns), method, progress=progress, **fitting.keywords()
        )
    with Printout(as_json) as out:
        out.add(result.to_dict(), result.summary(), result.warnings)
        if plot:
            out.write_plot(nbiv.report.plot_balance(result), plot)
        if table:
            out.write_table([result], table)
