"""Several estimates of one effect, side by side."""

from typing import Any

import pandas as pd

from nbiv.data import Study
from nbiv.inference import describe
from nbiv.inference.fit import Fit
from nbiv.inference.text import Printable, Summary, estimates_table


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
        self.table = pd.DataFrame(
            [(fit.estimate, fit.se, *fit.ci, fit.p_value) for fit in fits.values()],
            index=pd.Index(list(fits), name="method"),
            columns=["estimate", "se", "low", "high", "p_value"],
        )

    @property
    def warnings(self) -> list[str]:
        """Each distinct warning once, after the rows that it concerns."""
        rows: dict[str, list[str]] = {}
        for label, fit in self.fits.items():
            for warning in fit.warnings:
                rows.setdefault(warning, []).append(label)
        return [f"{', '.join(labels)}: {warning}" for warning, labels in rows.items()] + [
            f"{label} is left out: {reason}" for label, reason in self.omitted.items()
        ]

    def summary(self) -> Summary:
        facts = [
            describe.robust_fact(self.fits["calibrated"].robust_set()),
            *describe.study_facts(self.study, self.fits["rm"].first_stage),
            *describe.fitting_facts(self.settings),
        ]
        notes = [
            "crude and adjusted ignore the instrument, and so any unmeasured confounding. "
            "calibrated is nbiv's stabilized rm; it is not in the paper.",
            *self.study.notes,
        ]
        table = estimates_table(self.table, self.settings.level)
        return Summary(describe.title(self.study), table, facts, notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        rows = {label: fit.to_dict() for label, fit in self.fits.items()}
        return {"rows": rows, "omitted": self.omitted, "n": self.study.n, "warnings": self.warnings}
