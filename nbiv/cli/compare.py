"""`nbiv compare`: the rows of the paper's Table 1."""

from pathlib import Path
from typing import Annotated

from nbiv.cli.flags import with_groups
from nbiv.cli.options import Data, Fitting, Json, Report, Se, fitting, output
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout


@with_groups
def compare(
    data: Data,
    *,
    fitting: Fitting,
    dichotomize: Annotated[float, fitting("The quantile for the dichotomized row.", "Q")] = 0.5,
    se: Se = None,
    as_json: Json = False,
    plot: Annotated[Path | None, output("Also draw the way from 2SLS to rm.", "FILE")] = None,
    report: Report = None,
    table: TableFile = None,
) -> None:
    """Set the crude, adjusted, 2SLS, RM and dichotomized estimates side by side."""
    out = Printout(as_json, data.files, plot, report, table)

    import nbiv

    study = data.study()
    result = fitting.run(nbiv.compare, study, dichotomize=dichotomize, se=se)
    with out:
        out.write(out.show(result), plot="plot_decomposition")
