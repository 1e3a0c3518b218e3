"""`Fit.leave_one_out`: whether one of several instrument columns drives the estimate."""

from collections.abc import Callable
from dataclasses import replace

from nbiv.data import Study
from nbiv.data.regressors import Regressors
from nbiv.data.study import changed
from nbiv.errors import InputError
from nbiv.findings import Finding, beyond
from nbiv.inference.estimates import estimates_frame
from nbiv.printing.result import Analysis, EstimateTable
from nbiv.settings import Progress

Refit = Callable[[Study], Analysis]


class LeaveOneOut(EstimateTable):
    """The result of `Fit.leave_one_out`.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value` by the column left out, after "(none)".
    warnings : list of str
        Those that the full estimate does not have.
    """

    title = "The estimate without each instrument"
    notes = (
        "A column that is left out is adjusted for as a covariate, so its direct effect does no "
        "harm even if it is correlated with the others.",
    )

    def __init__(self, fit: Analysis, refit: Refit, progress: Progress | None) -> None:
        study, self.level = fit.study, fit.settings.level
        self.findings = []
        rows = {"(none)": fit.record.pooled}
        for done, name in enumerate(study.instrument, start=1):
            try:
                without = refit(_adjusting_for(study, done - 1))
            except InputError as error:
                message = f"There is no estimate without {name!r}. " + error.words
                self.findings.append(Finding("left-out", message))
            else:
                rows[str(name)] = without.record.pooled
                new = beyond(without.findings, fit.findings)
                self.findings += [replace(each, about=f"Without {name!r}") for each in new]
            if progress is not None:
                progress(done, len(study.instrument))
        self.table = estimates_frame(rows, "left_out")
        self.rows, self._labels = list(rows.values()), self.table.index.rename("Left out")


def check_several(instrument: tuple[str, ...]) -> None:
    if len(instrument) < 2:
        raise InputError("Leaving one out needs an instrument with several columns.")


def _adjusting_for(study: Study, j: int) -> Study:
    """With one of the instrument's columns made a covariate."""
    names, z, x = study.instrument, study.setup.instruments.pairs, study.setup.covariates.pairs
    rest, wider = Regressors(z[:j] + z[j + 1 :], study.n), Regressors([*x, z[j]], study.n)
    return changed(
        study,
        instrument=names[:j] + names[j + 1 :],
        covariates=(*study.covariates, names[j]),
        setup=replace(study.setup, instruments=rest, covariates=wider),
    )
