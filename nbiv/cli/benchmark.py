"""`nbiv benchmark`: the learners side by side."""

from nbiv.cli.flags import with_groups
from nbiv.cli.options import Data, Dichotomize, Fitting, Json, Plot
from nbiv.cli.paths import TableFile
from nbiv.cli.printout import Printout


@with_groups
def benchmark(
    data: Data,
    *,
    fitting: Fitting,
    dichotomize: Dichotomize = None,
    as_json: Json = False,
    plot: Plot = None,
    table: TableFile = None,
) -> None:
    """Show each learner's prediction error, weight and time, and the estimate that it gives."""
    out = Printout(as_json, data.files, plot=plot, table=table)

    import nbiv

    study = data.study(dichotomize)
    result = fitting.run(nbiv.benchmark, study)
    with out:
        out.write(out.show(result), plot="plot_benchmark")
