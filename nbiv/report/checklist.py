"""Every check that was run, with its verdict, and the two that run only on request."""

from collections.abc import Iterator, Sequence

from nbiv.analyses.falsify import Falsification
from nbiv.analyses.fit import Fit
from nbiv.findings import Finding, texts
from nbiv.inference.estimates import ChiSquareTest
from nbiv.postestimation.overidentification import Overidentification
from nbiv.printing.result import Result
from nbiv.text import Table, p_equals

PASSED, FAILED, NOT_RUN = "Passed", "Failed", "Not run"
AGREE = "Do all values of the instrument point to the same effect? (overidentification)"
UNRELATED = "Is the instrument unrelated to columns that it should not affect? (falsification)"
LIMITS = (
    "Passing does not show that the assumptions hold: a check can only find some of the ways in "
    "which they fail."
)


def checklist(fit: Fit, further: Sequence[Result]) -> Table:
    """Rows of question, verdict and detail. Warnings are numbered as they lead the page."""
    rows = [[c.question, *_verdict(c.found, fit.warnings, c.figure)] for c in fit.checks()]
    return rows if fit.first_stage is None else [*rows, *_on_request(further)]


def tally(rows: Table) -> str:
    """For the top of the page. It names the checks that failed."""
    failed = [f"“{question}”" for question, verdict, _ in rows if verdict == FAILED]
    skipped = sum(verdict == NOT_RUN for _, verdict, _ in rows)
    said = f"Of {len(rows) - skipped} checks, {len(failed) or 'none'} failed"
    said += f": {' '.join(failed)}" if failed else "."
    return said + f" {skipped} more {'was' if skipped == 1 else 'were'} not run." * bool(skipped)


def _verdict(found: list[Finding], warnings: list[str], figure: str) -> tuple[str, str]:
    numbers = [str(warnings.index(text) + 1) for text in texts(found) if text in warnings]
    pointer = "see the note at the top" * bool(found)
    if numbers:
        pointer = f"see warning{'s' * (len(numbers) > 1)} {', '.join(numbers)} at the top"
    return FAILED if texts(found) else PASSED, "; ".join(filter(None, [figure, pointer]))


def _on_request(further: Sequence[Result]) -> Iterator[list[str]]:
    agreement = [each for each in further if isinstance(each, Overidentification)]
    # A covariate is adjusted for, so its imbalance tests nothing.
    balance = [
        each
        for each in further
        if isinstance(each, Falsification) and not each.table["covariate"].all()
    ]
    for test in agreement:
        yield (
            [AGREE, *_tested(test, bool(test.warnings))] if test.df else [AGREE, NOT_RUN, test.text]
        )
    for each in balance:
        failed = any(finding.check == "imbalance" for finding in each.findings)
        yield [UNRELATED, *_tested(each.test, failed)]
    if not agreement:
        yield [AGREE, NOT_RUN, "it was not asked for"]
    if not balance:
        yield [UNRELATED, NOT_RUN, "it was not asked for any column that is not a covariate"]


def _tested(test: ChiSquareTest, failed: bool) -> tuple[str, str]:
    detail = p_equals(test.p_value) if test.df else "one column at a time"
    return FAILED if failed else PASSED, detail
