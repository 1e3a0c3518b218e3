"""`nbiv.compare`: the rows of the paper's Table 1, for any study."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from nbiv.analyses.estimate import fit_methods
from nbiv.analyses.fit import Fit, MethodTable, fit_facts
from nbiv.analyses.imputed import PooledFit, each_table
from nbiv.analyses.plan import Plan
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.data.study import data_findings
from nbiv.errors import InputError, check_level
from nbiv.findings import Finding, beyond
from nbiv.inference.first_stage import MANY_INSTRUMENTS
from nbiv.postestimation.decomposition import Decomposition
from nbiv.printing.facts import records_table
from nbiv.printing.result import Layout
from nbiv.settings import Progress, Settings
from nbiv.text import TEXT, Fact, Style

CUT = "rm, dichotomized"
ROWS = ("crude", "adjusted", "2sls", "ujive", "rm", CUT)


class Comparison(MethodTable):
    """The result of `nbiv.compare`.

    Attributes
    ----------
    fits : dict
        Each row's `Fit`, by label.
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value`, by label.
    omitted : dict
        For each row that this study cannot have, the reason.
    main : Fit
        The row whose facts are shown: `rm`, or if that could not run, the nearest that could.
    """

    _heading = "method"
    notes = ("crude and adjusted ignore the instrument, and so any unmeasured confounding.",)

    def __init__(self, fits: dict[str, Fit], omitted: dict[str, str]) -> None:
        self.main = next(fits[k] for k in ("rm", "ujive", "2sls", "adjusted", "crude") if k in fits)
        super().__init__(self.main.record)
        self.fits, self.omitted, self.title = fits, omitted, self.main.title
        self._records = {label: fit.record for label, fit in fits.items()}
        self.table = records_table(self._records)

    def _findings(self) -> list[Finding]:
        """Each distinct one once, about the rows that it concerns."""
        rows: dict[str, dict[str, Finding]] = {}
        for label, fit in self.fits.items():
            for each in beyond(fit.findings, data_findings(self.study)):
                if each.check != "gap-from-2sls" or fit is self.main:
                    rows.setdefault(each.text, {})[label] = each
        found = [
            replace(next(iter(same.values())), about=", ".join(same)) for same in rows.values()
        ]
        for reason in dict.fromkeys(self.omitted.values()):
            labels = [label for label, why in self.omitted.items() if why == reason]
            verb = "is" if len(labels) == 1 else "are"
            found.append(Finding("left-out", f"{'; '.join(labels)} {verb} left out: " + reason))
        return data_findings(self.study) + found

    @cached_property
    def _decomposition(self) -> Decomposition | None:
        possible = self.record.flexible and "2sls" in self.fits and not self.study.tables
        return self.main.decomposition() if possible else None

    def facts(self, style: Style = TEXT) -> list[Fact]:
        return fit_facts(self.main, self._records, style)

    def _more(self, style: Style) -> list[Layout]:
        return self._decomposition.layouts() if self._decomposition else []

    def _values(self) -> dict[str, Any]:
        rows = {label: fit.to_dict() for label, fit in self.fits.items()}
        omitted = {label: str(why) for label, why in self.omitted.items()}
        steps = self._decomposition and self._decomposition.to_dict()
        return {"rows": rows, "omitted": omitted, "decomposition": steps}


def compare(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
    dichotomize: float = 0.5,
    se: str | None = None,
) -> Comparison:
    """The crude, adjusted, 2SLS, RM and dichotomized RM estimates.

    The arguments are those of `estimate`; `dichotomize` is the quantile for the dichotomized row.
    With five or more instrument columns there is a row for UJIVE.
    A row that the study cannot have, as when the instrument is a category, is left out with a
    warning that says why.
    """
    check_level(dichotomize, "dichotomize")
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    settings = Settings(*usual, splits, recenter, progress, scheduler, se=se)
    if not (isinstance(study, Study) and study.tables):
        return _compare(study, settings, dichotomize)
    found = each_table(study, settings, lambda table, own: _compare(table, own, dichotomize))
    rows = [label for label in ROWS if all(label in each.fits for each in found.values())]
    fits = {label: PooledFit(study, {k: found[k].fits[label] for k in found}) for label in rows}
    omitted = {label: why for each in found.values() for label, why in each.omitted.items()}
    return Comparison({**fits}, omitted)


def _compare(study: Study, settings: Settings, dichotomize: float) -> Comparison:
    plan = Plan(study, settings)
    plan.complete()
    fits: dict[str, Fit] = {}
    omitted: dict[str, str] = {}

    def attempt(label: str, own: Callable[[], Plan] = lambda: plan) -> None:
        try:
            (fits[label],) = fit_methods([label.partition(",")[0]], own()).values()
        except InputError as error:
            omitted[label] = error.words

    def dichotomized() -> Plan:
        cut = Plan(fits["rm"].study.dichotomized(dichotomize), replace(settings, se=None))
        cut.tasks = plan.tasks
        return cut

    attempt("rm")
    if "rm" in fits:
        attempt(CUT, dichotomized)
        if settings.se is None:  # any groups that it found are every row's clusters
            plan.study, plan.ground = fits["rm"].study, fits["rm"].record.ground
    else:
        omitted[CUT] = omitted["rm"]
    for label in ("crude", "adjusted", "2sls"):
        attempt(label)
    if "2sls" in fits and plan.ground.stage.df >= MANY_INSTRUMENTS:
        attempt("ujive")
    if not fits:
        raise InputError(omitted["2sls"])
    omitted = {label: omitted[label] for label in ROWS if label in omitted}
    return Comparison({label: fits[label] for label in ROWS if label in fits}, omitted)
