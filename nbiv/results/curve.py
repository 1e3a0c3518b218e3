"""The result of `Fit.curve`."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbiv.arrays import Floats
from nbiv.checks.grouping import conditioning, curve_values, disagreement
from nbiv.errors import InputError
from nbiv.findings import Finding
from nbiv.inference.curve import POINTS, SplineCurve
from nbiv.inference.record import HeldOut
from nbiv.privacy import People
from nbiv.results.facts import json_rows
from nbiv.results.result import Result
from nbiv.text import Style, Table, add_column, estimates_table, percent, span

FEWEST_NEARBY = 20  # rows or clusters
MOST_SHOWN = 11  # points in a printed table
PERCENTILES = np.arange(1, 100) / 100
WEAK, SPARSE = "weak instrument", "little data"


class Curve(Result):
    """The average effect among people with the same value of one numeric column.

    Attributes
    ----------
    table : DataFrame
        At each point `at`: the `estimate`, its `se`, the interval from `low` to `high` for that
        point alone, and the band from `band_low` to `band_high`, which holds at all points at once.
        `doubt` is "little data", or else "weak instrument" if the interval is unbounded, or "".
    knots : array
        Those of the spline. It cannot follow a feature much narrower than the gaps between them.
        A knot or a default point that under five people have is shown moved a little.
    """

    def __init__(
        self, record: HeldOut, column: str, at: ArrayLike | None, inherited: list[Finding]
    ) -> None:
        self.record, self.column, self.level = record, column, record.settings.level
        self._found = inherited + conditioning(record.study, [column])
        values = curve_values(record.study, column)
        spline, overall = SplineCurve(record, values), record.pooled.estimate
        used = np.where(record.sampling.w > 0, values, np.nan)
        blurred = partial(People.of(record.study).blurred, values=used)
        self.values, self.knots = spline.x, blurred(spline.knots)
        self.percentiles = blurred(np.quantile(spline.x, PERCENTILES, method="inverted_cdf"))
        self.name = record.study.label(column)
        self.title = f"Average effect along {self.name}"
        self.notes = [
            "An interval holds for its own point, and the band for the whole curve at once. It "
            f"rests on a spline with {len(self.knots)} knots, which smooths over finer detail."
        ]
        if gaps := int(np.isnan(values).sum()):
            self.notes.append(f"It leaves out the {gaps:,} rows that lack {self.name}.")
        elif (average := spline.reconcile(overall)) != overall:
            self._found.append(disagreement(average, overall))
        points = np.unique(blurred(spline.points))
        if len(spline.points) == POINTS:  # even steps would give their ends away
            points = np.linspace(points[0], points[-1], POINTS)
        table = spline.table(points if at is None else self._checked(at))
        doubts = [table.pop("nearby") < FEWEST_NEARBY, np.isinf(table["low"])]
        self.table = table.assign(doubt=np.select(doubts, [SPARSE, WEAK], ""))

    def __getstate__(self) -> dict[str, Any]:
        """Without the column itself, which may have no role."""
        return {name: each for name, each in vars(self).items() if name != "values"}

    def stretches(self) -> Iterator[tuple[str, float, float]]:
        """Each run of doubtful points: the doubt, and where it starts and ends."""
        ordered = self.table.sort_values("at")
        pairs = zip(ordered["doubt"], ordered["at"], strict=True)
        for doubt, run in groupby(pairs, key=lambda pair: pair[0]):
            points = [at for _, at in run]
            yield from [(doubt, points[0], points[-1])] * bool(doubt)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def _checked(self, at: ArrayLike) -> Floats:
        try:
            points = np.atleast_1d(np.asarray(at, dtype=float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim != 1 or not points.size or np.isnan(points).any():
            raise InputError(f"at must be values of {self.column!r}: numbers, with none missing.")
        low, high = self.values.min(), self.values.max()
        if (beyond := points[(points < low) | (points > high)]).size:
            raise InputError(
                f"There is no curve at {beyond[0]:g}, since {self.column!r} runs only from "
                f"{low:g} to {high:g}."
            )
        return points

    def _findings(self) -> list[Finding]:
        unit = "clusters" if self.record.sampling.ways else "rows"
        where = " or ".join(
            f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
            for doubt, low, high in self.stretches()
            if doubt == SPARSE
        )
        message = f"Fewer than {FEWEST_NEARBY} {unit} are near where {self.name} is {where}."
        sparse = Finding("sparse-along-curve", message, "Draw no conclusion from the curve there.")
        return [*self._found, sparse] if where else self._found

    def _table(self, style: Style) -> Table:
        spaced = np.unique(np.linspace(0, len(self.table) - 1, MOST_SHOWN).round().astype(int))
        rows = self.table.iloc[spaced]
        # Enough digits to tell the points apart, as calendar years need.
        step = np.ptp(self.knots) / 10 or 1.0
        decimals = max(0, 1 - int(np.floor(np.log10(step))))
        labels = [np.format_float_positional(at, decimals, trim="-") for at in rows["at"]]
        table = estimates_table(rows.set_axis(pd.Index(labels, name=self.name)), self.level, style)
        band = rows[["band_low", "band_high", "se"]].to_numpy()
        add_column(
            table, f"{percent(self.level)} band", (span(a, b, se, style.show) for a, b, se in band)
        )
        if rows["doubt"].ne("").any():
            add_column(table, "Doubt", rows["doubt"])
        return table

    def _values(self) -> dict[str, Any]:
        rows = list(json_rows(self.table).values())
        return {"column": self.column, "knots": self.knots.tolist(), "rows": rows}
