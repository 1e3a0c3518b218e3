"""`nbiv benchmark`: the learners side by side."""

from nbiv.cli.console import progress_bar
from nbiv.cli.options import Data, Dichotomize, Fitting, Json, Plot, grouped
from nbiv.cli.paths import PLOTS, TableFile, check_output, check_table
from nbiv.cli.printout import Printout


@grouped
def benchmark(
    data: Data,
    fitting: Fitting,
    dichotomize: Dichotomize = None,
    as_json: Json = False,
    plot: Plot = None,
    table: TableFile = None,
) -> None:
    """Show each learner's held-out risk, weight and time, and the estimate that it gives."""
    check_output(plot, PLOTS, data.files)
    check_table(table, data.files)

    import nbiv

    study = data.study(dichotomize)
    with progress_bar() as progress:
        result = nbiv.benchmark(study, progress=progress, **fitting.keywords())
    with Printout(as_json) as out:
        out.add(result.to_dict(), result.summary(), result.warnings)
        if plot:
            out.write_plot(nbiv.report.plot_benchmark(result), plot)
        if table:
            out.write_table([result], table)
