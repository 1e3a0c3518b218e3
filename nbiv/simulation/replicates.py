"""The finished replicates of one cell, and their summaries."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbiv.errors import InputError
from nbiv.simulation.cells import Record
from nbiv.simulation.measures import mean_and_error, performance
from nbiv.simulation.provenance import Provenance, changes

PARTS = ("estimate", "se", "ci_low", "ci_high")


class Replicates:
    """What a cell has produced.

    Attributes
    ----------
    name, settings
        Those of the cell.
    values : DataFrame
        A row for each replicate, by number, and a column for each value. A value that a
        replicate did not return is NaN.
    log : DataFrame
        The same rows, with `seed`, `cpu_seconds`, the `nbiv` version and any `error`.
    """

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Any],
        records: Iterable[Record],
        *,
        wanted: Provenance | None = None,
    ) -> None:
        self.name = name
        self.settings = dict(settings)
        ordered = sorted(records, key=lambda record: record.replicate)
        index = pd.Index([record.replicate for record in ordered], name="replicate", dtype=int)
        self.values = pd.DataFrame([record.values for record in ordered], index, dtype=float)
        self.log = pd.DataFrame(
            [(record.seed, record.cpu_seconds, record.nbiv, record.error) for record in ordered],
            index,
            columns=["seed", "cpu_seconds", "nbiv", "error"],
        )
        # A replicate that failed whole has no value that could be stale.
        kept = (record.made_with for record in ordered if record.values or record.error is None)
        self._made_with = list({id(made_with): made_with for made_with in kept}.values())
        self._wanted = wanted

    def __len__(self) -> int:
        return len(self.log)

    def __repr__(self) -> str:
        return f"<{self.name}: {len(self)} replicates, {len(self.failures)} failed>"

    @property
    def failures(self) -> pd.Series:
        """The error of each replicate that failed, by number."""
        return self.log["error"].dropna()

    @property
    def warnings(self) -> list[str]:
        """What a reader of the summaries should know."""
        notes = []
        if len(failures := self.failures):
            notes.append(
                f"{len(failures)} of {len(self)} replicates of {self.name!r} failed. "
                f"The first was number {failures.index[0]}: {failures.iloc[0]}"
            )
        if len(versions := self.log["nbiv"].unique()) > 1:
            notes.append(f"{self.name!r} mixes replicates from nbiv {' and '.join(versions)}.")
        if self.changes:
            notes.append(
                f"Replicates of {self.name!r} were made with other code than "
                f"{'this run has' if self._wanted else 'the rest'}: {'; '.join(self.changes)}."
            )
        return notes

    @property
    def changes(self) -> list[str]:
        """How the code behind the values differs from the run's, or after `load` among them."""
        standard = self._wanted or next(filter(None, self._made_with), {})
        return list(dict.fromkeys(c for old in self._made_with for c in changes(old, standard)))

    def averages(self) -> pd.DataFrame:
        """Each value's `mean` and its Monte Carlo `error`: a rate, for a truth value.

        `replicates` counts those behind the mean, and `failed` those that left the value NaN.
        """
        rows = {}
        for name, column in self.values.items():
            known = column.dropna().to_numpy()
            rows[name] = (*mean_and_error(known), len(known), len(self) - len(known))
        columns = ["mean", "error", "replicates", "failed"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def performance(self, truth: float | None = None) -> pd.DataFrame:
        """Bias, RMSE, coverage and the like with their Monte Carlo errors, a row for each method.

        A method `m` is read from the values `m.estimate`, `m.se`, `m.ci_low` and `m.ci_high`.
        `truth` defaults to the setting of that name.

        `sd_accuracy` is the average SE over the SD, and `robust_sd` the interquartile range over
        1.349. The errors of the SD, its accuracy and the RMSE mean little if `sd` is far above
        `robust_sd`.
        """
        truth = self.settings.get("truth") if truth is None else truth
        if truth is None:
            raise InputError(f"Cell {self.name!r} has no setting 'truth', so give one.")
        found = [c.removesuffix(".estimate") for c in self.values if c.endswith(".estimate")]
        if not found and len(self.failures) < len(self):
            raise InputError(f"Cell {self.name!r} has no value named like 'method.estimate'.")
        rows = {}
        for method in found or self.settings.get("methods", []):
            names = [f"{method}.{part}" for part in PARTS]
            if found and (absent := [name for name in names if name not in self.values]):
                raise InputError(f"Cell {self.name!r} has no value {', '.join(absent)}.")
            estimate, se, low, high = self.values.reindex(columns=names).to_numpy(float).T
            usable = np.isfinite(estimate) & np.isfinite(se) & ~np.isnan(low) & ~np.isnan(high)
            covered = (low <= truth) & (truth <= high)
            counts = {"replicates": int(usable.sum()), "failed": int((~usable).sum())}
            rows[method] = counts | performance(
                estimate[usable] - truth, se[usable], covered[usable]
            )
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
