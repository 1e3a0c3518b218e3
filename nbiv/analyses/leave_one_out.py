"""`Fit.leave_one_out`: whether one of several instrument columns drives the estimate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from nbiv.analyses.facts import fits_table
from nbiv.crossfit.loop import Progress
from nbiv.errors import InputError
from nbiv.text import Printable, Summary, estimates_table

if TYPE_CHECKING:
    from nbiv.analyses.fit import Fit

TITLE = "The estimate without each instrument"
NONE = "(none)"
NOTE = (
    "A column that is left out is adjusted for as a covariate, so its direct effect does no harm "
    "even if it is correlated with the others."
)


@dataclass(frozen=True, repr=False)
class LeaveOneOut(Printable):
    """The result of `Fit.leave_one_out`.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value` by the column left out, after "(none)".
    warnings : list of str
        Those that the full estimate does not have.
    """

    table: pd.DataFrame
    level: float
    warnings: list[str]

    def summary(self) -> Summary:
        table = estimates_table(self.table.rename_axis("Left out"), self.level)
        return Summary(TITLE, table, notes=[NOTE], warnings=self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return {"rows": self.table.to_dict(orient="index"), "warnings": self.warnings}

    def to_frame(self) -> pd.DataFrame:
        return self.table.reset_index()


def check_several(instrument: tuple[str, ...]) -> None:
    if len(instrument) < 2:
        raise InputError("Leaving one out needs an instrument with several columns.")


def leave_one_out(fit: "Fit", progress: Progress | None) -> LeaveOneOut:
    from nbiv.analyses.estimate import estimate  # which makes fits, and so imports this module

    study = fit.study
    check_several(study.instrument)
    if fit.method == "fixed":
        raise InputError("The weight of 'fixed' may use every instrument, so none can be left out.")
    rows, warnings = [fits_table({NONE: fit}, "left_out")], []
    for done, name in enumerate(study.instrument, start=1):
        try:
            without = estimate(study.adjusting_for(name), fit.method, **fit._arguments)
        except InputError as error:
            warnings.append(f"There is no estimate without {name!r}. {error}")
        else:
            rows.append(fits_table({str(name): without}, "left_out"))
            warnings += [
                f"Without {name!r}: {w}" for w in without.warnings if w not in fit.warnings
            ]
        if progress is not None:
            progress(done, len(study.instrument))
    return LeaveOneOut(pd.concat(rows), fit.settings.level, warnings)
