"""`nbiv.survival`: the effect on a time to an event, over a grid of times."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from nbiv.advice import Option
from nbiv.analyses.arms.arms import Arms
from nbiv.analyses.arms.counterfactual import ASSUMPTION
from nbiv.analyses.arms.population import Population
from nbiv.analyses.fit import Fit, line_facts
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.checks.normality import FEW_EVENTS, fewest_events
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.data.follow_up import FollowUp, check_time
from nbiv.data.study import at_horizon, check_study, largest_effect
from nbiv.errors import InputError, check_arm, unknown
from nbiv.findings import Finding
from nbiv.inference.estimates import Estimate, RobustSet, direction, estimates_frame, sup_t
from nbiv.inference.robust import RobustTest
from nbiv.printing.facts import fitting_facts, json_columns, study_facts
from nbiv.printing.labels import arm_labels, event_name, time_label, time_name, treatment_name
from nbiv.printing.result import Analysis, Layout
from nbiv.settings import Progress, Settings
from nbiv.text import (
    TEXT,
    Fact,
    Show,
    Style,
    Table,
    add_column,
    estimates_table,
    interval,
    percent,
    span,
    unrounded,
)

ARMS = ("untreated", "treated")
ARMS_NOTE = (
    "Each arm's curve is made monotone and kept within its possible range, so their gap may not "
    "equal the estimated difference. "
) + ASSUMPTION.replace("These results", "The arms' curves")
AT_RISK_NOTE = "At risk are the rows that were followed to that time with no earlier event."
_Point = tuple[float, float, RobustTest, Floats]

FIRST_EVENTS = 10  # in each arm, before the default times begin
MOST_TIMES = 200
KNOTS = 3  # times with regressions of their own


@dataclass(frozen=True)
class OverTime:
    """Results by time, and a `band` that passes tests with this `critical` value at all of them."""

    rows: dict[float, Estimate]
    band: list[RobustSet]
    robust_sets: dict[float, RobustSet]
    critical: float

    @property
    def table(self) -> pd.DataFrame:
        return estimates_frame(self.rows, "time")


class Survival(Analysis):
    """The result of `nbiv.survival`, on the study's scale: risk, or restricted mean.

    Attributes
    ----------
    table : DataFrame
        By time: the difference's `estimate`, `se`, pointwise `low` and `high`, and `p_value`.
        Unless the treatment is a dose, also each arm's level, as `untreated` and `treated`.
        Then `robust_low` and `robust_high`, the outer ends of the difference's robust set. They
        differ from `low` and `high` only with `recenter=False`.
    robust_sets : dict
        The difference's `RobustSet`, by time. It can be two pieces, with a gap between them.
    at_risk : DataFrame
        By time, from 0: the unweighted count of rows at risk, in `all` and in each arm.
    fit : Fit
        The estimate at the last time, with its groups.
    """

    def __init__(self, fit: Fit, curves: dict[int | None, OverTime]) -> None:
        super().__init__(fit.record)
        self.fit, self._curves, study = fit, curves, fit.study
        quantity = f"the risk of {event_name(study)}" if study.scale == "risk" else time_name(study)
        self.title = f"Average effect of {treatment_name(study)} on {quantity}, over time"
        self.notes = ["Each band holds at all these times at once."]
        self.notes += [] if study.dose else [ARMS_NOTE]
        self.robust_sets = curves[None].robust_sets
        self.at_risk = at_risk(study, [0.0, *self.robust_sets])
        arms = {ARMS[d]: self.band(d)["estimate"].to_numpy() for d in curves if d is not None}
        self.table = curves[None].table.assign(**arms, **self._robust_ends())

    def band(self, d: int | None = None) -> pd.DataFrame:
        """Columns `time`, `estimate`, `low` and `high`: a band that holds at all times at once.

        It is for the difference, or for the untreated (d = 0) or the treated (d = 1).
        """
        if d is not None:
            self.study.setup.require_arms("A curve for each arm")
        frame = self._frame(None if d is None else check_arm(d))
        return frame[["time", "estimate"]].assign(low=frame["band_low"], high=frame["band_high"])

    def to_frame(self) -> pd.DataFrame:
        """By `time` and `curve`: the columns of a table, and the band's `band_low` and `band_high`.

        `curve` is "difference", "untreated" or "treated". Only the first has a p-value, and
        `robust_low` and `robust_high`. `at_risk` counts that arm's rows, or all of them.
        """
        return pd.concat([self._frame(d) for d in self._curves], ignore_index=True)

    def _findings(self) -> list[Finding]:
        """Those of the estimate at the last time, and those of the other times."""
        found, times = list(self.fit.findings), self.table.index.to_numpy()
        scarce = times[fewest_events(self.study, times) < FEW_EVENTS]
        if scarce.size and scarce[-1] < times[-1]:
            message = (
                f"An arm has fewer than {FEW_EVENTS} events up to time {scarce[-1]:g}, too few for "
                "a reliable interval or band."
            )
            found.append(Finding("few-early-events", message, figure=scarce[-1]))
        for d, curve in self._curves.items():
            if d is not None:
                moved = np.abs(self.table[ARMS[d]] - curve.table["estimate"]) / curve.table["se"]
                message = (
                    f"The {ARMS[d]} curve was estimated far outside what is possible, which speaks "
                    "against the instrument, or the further assumption behind each arm's curve."
                )
                if moved.max() > curve.critical:
                    advice = "Report only the difference."
                    found.append(Finding("impossible-curve", message, advice, moved.max()))
        return found

    def facts(self, show: Show = unrounded) -> list[Fact]:
        return [*study_facts(self.record), *line_facts(self.fit), *fitting_facts(self.record)]

    def _table(self, style: Style) -> Table:
        frame, level = self.to_frame().drop(columns="p_value"), self.settings.level
        names = self._names()
        labels = [f"{names[row.curve]} at {row.time:g}" for row in frame.itertuples()]
        table = estimates_table(
            frame.set_axis(labels).rename_axis(time_label(self.study)), level, style
        )
        bands = frame[["band_low", "band_high", "se"]].itertuples(index=False)
        add_column(
            table, f"{percent(level)} band", (span(a, b, se, style.show) for a, b, se in bands)
        )
        # An arm's ends were cut to what is possible, and would not show that the data set none.
        sets = (
            pair
            for c in self._curves.values()
            for pair in zip(c.rows.values(), c.band, strict=True)
        )
        for cells, (found, band) in zip(table[1:], sets, strict=True):
            if found.robust_set and not found.robust_set.bounded:
                cells[3] = interval(found, style.show)
            if not band.bounded:
                cells[4] = "unbounded"
        if style is TEXT:  # each curve under a heading
            for k, row in reversed(list(enumerate(frame.itertuples(), start=1))):
                table[k][0] = f"  {row.time:g}"
                if row.time == self.table.index[0]:
                    table.insert(k, [names[row.curve], "", "", "", ""])
        return table

    def _more(self, style: Style) -> list[Layout]:
        counts, names = self.at_risk[["all"] if self.study.dose else list(ARMS)], self._names()
        table = [[time_label(self.study)], *([f"{time:g}"] for time in counts.index)]
        for arm, column in counts.items():
            heading = "At risk" if self.study.dose else f"{names[arm]}, at risk"
            add_column(table, heading, map("{:,}".format, column))
        return [Layout("Numbers at risk", table, [AT_RISK_NOTE])]

    def _names(self) -> dict[str, str]:
        return {"difference": "Difference"} | dict(zip(ARMS, arm_labels(self.study), strict=True))

    def _robust_ends(self) -> dict[str, Iterable[float]]:
        ends = [found.ends for found in self.robust_sets.values()]
        return {"robust_low": [e[0] for e in ends], "robust_high": [e[-1] for e in ends]}

    def _values(self) -> dict[str, Any]:
        names = {d: "difference" if d is None else ARMS[d] for d in self._curves}
        return {
            "table": json_columns(self.table.reset_index()),
            "robust_sets": [{"time": t} | each.to_dict() for t, each in self.robust_sets.items()],
            "at_risk": self.at_risk.reset_index().to_dict(orient="list"),
            "bands": {name: json_columns(self.band(d)) for d, name in names.items()},
            "method": self.fit.method,
            "recentered": self.fit.recentered,
            "assumption": None if self.study.dose else ARMS_NOTE,
        }

    def _frame(self, d: int | None) -> pd.DataFrame:
        frame = self._curves[d].table.reset_index()
        frame[["band_low", "band_high"]] = [each.ends for each in self._curves[d].band]
        counts = self.at_risk["all" if d is None else ARMS[d]].to_numpy()[1:]
        if d is None:
            return frame.assign(curve="difference", at_risk=counts, **self._robust_ends())
        # The projection keeps order, so it takes a band that holds the truth to one that does.
        most = 1 if self.study.scale == "risk" else frame["time"].to_numpy()
        for name in ("estimate", "band_low", "band_high"):
            values = frame[name].to_numpy()
            values = np.where(np.isinf(values), values.clip(0, most), values)
            frame[name] = isotonic_regression(values).x.clip(0, most)
        frame["low"] = np.minimum(frame["low"].clip(0, most), frame["estimate"])
        frame["high"] = np.maximum(frame["high"].clip(0, most), frame["estimate"])
        return frame.assign(p_value=np.nan, curve=ARMS[d], at_risk=counts)


def at_risk(study: Study, times: list[float]) -> pd.DataFrame:
    """The rows whose follow-up lasts to each time, as R's `n.risk` counts them."""
    assert study.follow_up is not None
    arms = {} if study.dose else dict(zip(ARMS, study.setup.arms.values(), strict=True))
    ordered = {k: np.sort(study.follow_up.time[v]) for k, v in ({"all": ...} | arms).items()}
    counts = {name: len(ends) - np.searchsorted(ends, times) for name, ends in ordered.items()}
    return pd.DataFrame(counts, pd.Index(times, name="time"))


def survival(
    study: Study,
    times: Iterable[float] | None = None,
    *,
    method: str = "rm",
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
) -> Survival:
    """The difference in risk or restricted mean over time, with a band, and each arm's curve.

    The study needs a `status`. The other arguments are those of `estimate`.

    Parameters
    ----------
    times : list of float, optional
        By default about a dozen even steps to the horizon, from when each arm has 10 events.
    method : {"rm"}, default "rm"

    Notes
    -----
    The last time's estimate equals that of `estimate` with that horizon. The outcome's regressions
    are fitted at three times and interpolated, so more times cost little. Each arm's curve lies
    half the difference from the arms' estimated mean, and is then made monotone and cut to the
    possible range. The difference is left as estimated.
    """
    if (follow_up := check_study(study).follow_up) is None:
        raise InputError(
            "Curves need a time to an event. Give ",
            Option("status"),
            " and ",
            Option("horizon"),
            ".",
        )
    if method != "rm":
        raise unknown("method for curves", method, ["rm"])
    grid = _default_times(study, follow_up) if times is None else _given_times(study, times)
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    settings = Settings(*usual, splits, recenter, progress, scheduler)
    plan = Plan(at_horizon(study, float(grid[-1]), earlier=grid), settings)
    outcomes = plan.complete(grid)
    # Nuisances are 0 before any event, and grow about as the cumulative incidence does.
    incidence = np.abs(outcomes @ study.w / study.n - follow_up.without_event(grid))
    incidence = np.maximum.accumulate(incidence)
    wanted = incidence[-1] * np.arange(1, KNOTS) / KNOTS
    knots = np.unique(np.abs(incidence - wanted[:, None]).argmin(axis=1))
    earlier = knots[incidence[knots] < incidence[-1]].tolist()
    arms = Arms(plan, outcomes, incidence, [*earlier, len(grid) - 1])

    fit, among = arms.fit, Population(arms.fit.record)
    points: dict[int | None, list[_Point]] = defaultdict(list)
    for k in range(len(grid)):
        effect = arms.difference(k)
        value, se = effect.pooled.estimate, effect.pooled.se
        points[None].append((value, se, effect.test, direction(effect.influence, effect.sampling)))
        for d, arm in enumerate([] if study.dose else arms.levels(k, among, effect)):
            points[d].append((arm.value, among.se(arm), among.test(arm), among.direction(arm)))
    limits = {d: largest_effect(fit.study) if d is None else np.inf for d in points}
    return Survival(fit, {d: _curve(each, grid, fit, limits[d]) for d, each in points.items()})


def _curve(points: list[_Point], grid: Floats, fit: Fit, limit: float) -> OverTime:
    level, df = fit.settings.level, fit.record.df
    critical = sup_t(np.array([each[3] for each in points]), 1.0, level, df, fit.settings.seed)
    rows, band, sets = {}, [], {}
    for time, (value, se, test, _) in zip(grid.tolist(), points, strict=True):
        sets[time] = test.confidence_set(level, limit)
        rows[time], pieces = test.result(value, se, level, limit), test.pieces(critical)
        if fit.record.textbook:
            rows[time] = Estimate.wald(value, se, level, df)
            pieces = [(value - critical * se, value + critical * se)]
        band.append(RobustSet.of(pieces, level, limit))
    return OverTime(rows, band, sets, critical)


def _default_times(study: Study, follow_up: FollowUp) -> Floats:
    time, horizon = follow_up.time, follow_up.horizon
    # The count that gives the roundest step.
    count = min((12, 10, 15, 14, 16), key=lambda k: len(f"{horizon / k:.6g}".strip("0.")))
    grid = np.array([float(f"{horizon * k / count:.6g}") for k in range(1, count)])
    if np.all(time == np.floor(time)):
        grid = np.unique(np.floor(grid[grid >= 1]))
    return np.r_[grid[fewest_events(study, grid) >= FIRST_EVENTS], horizon]


def _given_times(study: Study, times: Any) -> Floats:
    listed = [times] if isinstance(times, str | Real) else list(times)
    grid = np.unique([check_time(time, "Each of the times") for time in listed])
    if not 0 < len(grid) <= MOST_TIMES:
        raise InputError(f"Give from 1 to {MOST_TIMES} times, not {len(grid):,}.")
    at_horizon(study, float(grid[0]))  # refuses a time by which nothing has happened
    return grid
