"""`nbiv falsify`: the instrument against columns that the treatment cannot affect."""

from typing import Annotated

from nbiv.cli.flags import with_groups
from nbiv.cli.options import Data, Dichotomize, Fitting, Json, Plot, fitting, role, split
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout


@with_groups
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
    out = Printout(as_json, data.files, plot=plot, table=table)

    import nbiv

    study = data.study(dichotomize)
    result = fitting.run(nbiv.falsify, study, split(columns), method)
    with out:
        out.write(out.show(result), plot="plot_balance")
