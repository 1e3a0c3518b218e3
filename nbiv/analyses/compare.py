"""`nbiv.compare`: the rows of the paper's Table 1, for any study."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from nbiv.analyses.estimate import estimate
from nbiv.analyses.facts import (
    effect_title,
    fits_table,
    fitting_facts,
    reach_facts,
    recentring_facts,
    robust_fact,
    study_facts,
    study_notes,
)
from nbiv.analyses.fit import Fit
from nbiv.analyses.settings import check_level
from nbiv.crossfit.loop import Progress
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.inference.first_stage import MANY_INSTRUMENTS
from nbiv.text import Printable, Summary, estimates_table

ROWS = ("crude", "adjusted", "2sls", "ujive", "rm", "rm, dichotomized", "calibrated")


class Comparison(Printable):
    """The result of `nbiv.compare`.

    Attributes
    ----------
    fits : dict
        Each row's `Fit`, by label.
    table : DataFrame
        `estimate`, `se`, `low`, `high` and `p_value`, by label.
    omitted : dict
        For each row that this study cannot have, the reason.
    """

    def __init__(self, study: Study, fits: dict[str, Fit], omitted: dict[str, str]) -> None:
        self.study = study
        self.fits = fits
        self.omitted = omitted
        self.settings = fits["rm"].settings
        self.table = fits_table(fits)

    @property
    def warnings(self) -> list[str]:
        """Each distinct warning once, after the rows that it concerns."""
        rows: dict[str, list[str]] = {}
        for label, fit in self.fits.items():
            for warning in fit.warnings:
                if warning not in self.study.warnings:
                    rows.setdefault(warning, []).append(label)
        return [
            *self.study.warnings,
            *(f"{', '.join(labels)}: {warning}" for warning, labels in rows.items()),
            *(f"{label} is left out: {reason}" for label, reason in self.omitted.items()),
        ]

    def summary(self) -> Summary:
        """The table, with the robust set of `calibrated`, the facts and the warnings."""
        main = self.fits["rm"]
        facts = [
            robust_fact(self.fits["calibrated"].robust_set()),
            *study_facts(self.study, main.first_stage, main.held_out_f),
            *reach_facts(main),
            *recentring_facts(
                [k for k, fit in self.fits.items() if fit.recentered], len(self.fits)
            ),
            *fitting_facts(self.settings),
        ]
        notes = [
            "crude and adjusted ignore the instrument, and so any unmeasured confounding. "
            "calibrated is nbiv's stabilized rm; it is not in the paper.",
            *study_notes(self.study),
        ]
        table = estimates_table(self.table, self.settings.level)
        return Summary(effect_title(self.study), table, facts, notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Each row's result, as JSON values."""
        rows = {label: fit.to_dict() for label, fit in self.fits.items()}
        return {"rows": rows, "omitted": self.omitted, "n": self.study.n, "warnings": self.warnings}

    def to_frame(self) -> pd.DataFrame:
        """`table`, with the label as the column `method`, and `n`."""
        return self.table.reset_index().assign(n=self.study.n)


def compare(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    dichotomize: float = 0.5,
    progress: Progress | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """The crude, adjusted, 2SLS, RM, dichotomized RM and calibrated estimates.

    The arguments are those of `estimate`; `dichotomize` is the quantile for the dichotomized row.
    With five or more instrument columns there is a row for UJIVE.
    A row that the study cannot have, as when the instrument is a category, is left out with a
    warning that says why.
    """
    check_level(dichotomize, "dichotomize")
    run: Callable[..., Any] = partial(
        estimate,
        learners=learners,
        folds=folds,
        repeats=repeats,
        aggregate=aggregate,
        level=level,
        seed=seed,
        n_jobs=n_jobs,
        splits=splits,
        recenter=recenter,
        scheduler=scheduler,
    )

    def stage(before: int) -> Progress | None:
        return progress and (lambda done, total: progress(before * total + done, 2 * total))

    fits = run(study, ["2sls", "rm", "calibrated"], progress=stage(0))
    study = fits["rm"].study  # with any pseudo-outcomes, which the other rows share
    omitted = {}
    optional = {
        "crude": lambda: run(study, "crude"),
        "adjusted": lambda: run(study, "adjusted"),
        "rm, dichotomized": lambda: run(study.dichotomized(dichotomize), "rm", progress=stage(1)),
    }
    if fits["2sls"].first_stage.df >= MANY_INSTRUMENTS:
        optional["ujive"] = lambda: run(study, "ujive")
    for label, fit in optional.items():
        try:
            fits[label] = fit()
        except InputError as error:
            omitted[label] = str(error)
    return Comparison(study, {label: fits[label] for label in ROWS if label in fits}, omitted)
