"""Every check that was run, with its verdict, and the two that run only on request."""

from collections.abc import Sequence

from nbiv.analyses.falsify import Falsification
from nbiv.analyses.fit import Fit
from nbiv.findings import Finding, texts
from nbiv.postestimation.overidentification import Overidentification
from nbiv.printing.result import Result
from nbiv.text import Table, p_equals

PASSED, FAILED, NOT_RUN = "Passed", "Failed", "Not run"
AGREE = "Do all values of the instrument point to the same effect? (overidentification)"
UNRELATED = (
    "Is the instrument unrelated to further columns that it should not affect? (falsification)"
)


def checklist(fit: Fit, further: Sequence[Result]) -> Table:
    """Rows of question, verdict and detail. Warnings are numbered as they lead the page."""
    rows = [[c.question, *_verdict(c.found, fit.warnings, c.figure)] for c in fit.checks()]
    if fit.first_stage is None:
        return rows
    for each in further:
        if isinstance(each, Overidentification) and not each.df:
            rows.append([AGREE, NOT_RUN, each.text])
        elif isinstance(each, Overidentification):
            rows.append([AGREE, FAILED if each.warnings else PASSED, p_equals(each.p_value)])
        # A covariate is adjusted for, so its imbalance tests nothing.
        elif isinstance(each, Falsification) and not each.table["covariate"].all():
            failed = any(finding.check == "imbalance" for finding in each.findings)
            detail = p_equals(each.test.p_value) if each.test.df else "one column at a time"
            rows.append([UNRELATED, FAILED if failed else PASSED, detail])
    run = [question for question, *_ in rows]
    return rows + [[q, NOT_RUN, "it was not asked for"] for q in (AGREE, UNRELATED) if q not in run]


def tally(rows: Table) -> str:
    """For the top of the page. It names the checks that failed."""
    failed = [f"“{question}”" for question, verdict, _ in rows if verdict == FAILED]
    skipped = sum(verdict == NOT_RUN for _, verdict, _ in rows)
    said = f"Of {len(rows) - skipped} checks, {len(failed) or 'none'} failed"
    said += f": {' '.join(failed)}" if failed else "."
    return f"{said} Another {skipped} did not run." if skipped else said


def _verdict(found: list[Finding], warnings: list[str], figure: str) -> tuple[str, str]:
    numbers = [str(warnings.index(text) + 1) for text in texts(found) if text in warnings]
    pointer = "see the note at the top" if found else ""
    if numbers:
        pointer = f"see {'warnings' if numbers[1:] else 'warning'} {', '.join(numbers)} at the top"
    return FAILED if texts(found) else PASSED, "; ".join(filter(None, [figure, pointer]))
