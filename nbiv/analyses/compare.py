"""`nbiv.compare`: the rows of the paper's Table 1, for any study."""

from collections.abc import Callable

from nbiv.analyses.estimate import fit_methods
from nbiv.analyses.plan import Plan
from nbiv.data import Study
from nbiv.errors import InputError, check_level
from nbiv.inference.first_stage import MANY_INSTRUMENTS, first_stage
from nbiv.options import USUAL, Options, grouped
from nbiv.results.comparison import Comparison
from nbiv.results.fit import Fit

CUT = "rm, dichotomized"
ROWS = ("crude", "adjusted", "2sls", "ujive", "rm", CUT)


@grouped
def compare(
    study: Study, options: Options = USUAL, *, dichotomize: float = 0.5, se: str | None = None
) -> Comparison:
    """The crude, adjusted, 2SLS, RM and dichotomized RM estimates.

    The arguments are those of `estimate`; `dichotomize` is the quantile for the dichotomized row.
    With five or more instrument columns there is a row for UJIVE.
    A row that the study cannot have, as when the instrument is a category, is left out with a
    warning that says why.
    """
    check_level(dichotomize, "dichotomize")

    plan = Plan(study, options, se=se)
    plan.complete()
    fits: dict[str, Fit] = {}
    omitted: dict[str, str] = {}

    def attempt(label: str, own: Callable[[], Plan] = lambda: plan) -> None:
        try:
            (fits[label],) = fit_methods([label.partition(",")[0]], own()).values()
        except InputError as error:
            omitted[label] = str(error)

    def dichotomized() -> Plan:
        cut = Plan(fits["rm"].study.dichotomized(dichotomize), options)
        cut.tasks = plan.tasks
        return cut

    attempt("rm")
    if "rm" in fits:
        attempt(CUT, dichotomized)
        if se is None:
            plan.study = fits["rm"].study  # any groups that it found are every row's clusters
    else:
        omitted[CUT] = omitted["rm"]
    for label in ("crude", "adjusted", "2sls"):
        attempt(label)
    if "2sls" in fits and first_stage(plan.study).df >= MANY_INSTRUMENTS:
        attempt("ujive")
    if not fits:
        raise InputError(omitted["2sls"])
    omitted = {label: omitted[label] for label in ROWS if label in omitted}
    return Comparison({label: fits[label] for label in ROWS if label in fits}, omitted)
