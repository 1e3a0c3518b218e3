"""`nbiv compare`: the rows of the paper's Table 1."""

from typing import Annotated

from nbiv.cli.console import command_line, progress_bar, strict_json, warn, without_warnings
from nbiv.cli.options import Data, Fitting, Json, Report, fitting, grouped
from nbiv.cli.paths import check_output


@grouped
def compare(
    data: Data,
    fitting: Fitting,
    dichotomize: Annotated[float, fitting("The quantile for the dichotomized row.", "Q")] = 0.5,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Set the crude, adjusted, 2SLS, RM, dichotomized and calibrated estimates side by side."""
    check_output(report, (".html", ".htm"), data.files)

    import nbiv

    study = data.study()
    with progress_bar() as progress:
        result = nbiv.compare(
            study, dichotomize=dichotomize, progress=progress, **fitting.keywords()
        )
    record, text = result.to_dict(), without_warnings(result)
    try:
        if report:
            nbiv.report.write_report(result, report, command=command_line())
            record["report"] = str(report)
            text += f"\n\nWrote {report}."
    finally:
        print(strict_json(record) if as_json else text)
        warn(result.warnings)
