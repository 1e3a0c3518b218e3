"""`nbiv compare`: the rows of the paper's Table 1."""

from typing import Annotated

from nbiv.cli.console import progress_bar
from nbiv.cli.options import Data, Fitting, Json, Report, fitting, grouped
from nbiv.cli.paths import PAGES, TableFile, check_output, check_table
from nbiv.cli.printout import Printout


@grouped
def compare(
    data: Data,
    fitting: Fitting,
    dichotomize: Annotated[float, fitting("The quantile for the dichotomized row.", "Q")] = 0.5,
    as_json: Json = False,
    report: Report = None,
    table: TableFile = None,
) -> None:
    """Set the crude, adjusted, 2SLS, RM, dichotomized and calibrated estimates side by side."""
    check_output(report, PAGES, data.files)
    check_table(table, data.files)

    import nbiv

    study = data.study()
    with progress_bar() as progress:
        result = nbiv.compare(
            study, dichotomize=dichotomize, progress=progress, **fitting.keywords()
        )
    with Printout(as_json) as out:
        out.add(result.to_dict(), result.summary(), result.warnings)
        if report:
            out.write_report(result, report)
        if table:
            out.write_table([result], table)
