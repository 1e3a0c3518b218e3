"""`nbiv.survival`: the effect on a time to an event, over a grid of times."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from nbiv.advice import Option
from nbiv.analyses.arms.arms import DIFFERENCE, Arms
from nbiv.analyses.arms.counterfactual import ASSUMPTION
from nbiv.analyses.arms.population import Population
from nbiv.analyses.fit import Fit
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.checks.normality import FEW_EVENTS, fewest_events
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.data.follow_up import FollowUp
from nbiv.data.study import at_horizon, check_study, largest_effect
from nbiv.errors import InputError, check_arm, check_positive, unknown
from nbiv.findings import Finding
from nbiv.inference.estimates import Estimate, RobustSet, direction, estimates_frame, sup_t
from nbiv.inference.robust import RobustTest
from nbiv.printing.facts import json_columns
from nbiv.printing.labels import arm_labels, event_name, time_label, time_name, treatment_name
from nbiv.printing.result import Analysis, Layout
from nbiv.settings import Progress, Settings
from nbiv.text import TEXT, Style, Table, add_column, estimates_table, interval

ARMS = ("untreated", "treated")
ARMS_NOTE = (
    "Each arm's curve is made monotone and kept within its possible range, so their gap may not "
    "equal the estimated difference. "
) + ASSUMPTION.replace("These results", "The arms' curves")
AT_RISK_NOTE = "At risk are the rows that were followed to that time with no earlier event."

FIRST_EVENTS = 10  # in each arm, before the default times begin
MOST_TIMES = 200
KNOTS = 3  # times with regressions of their own


class Point(NamedTuple):
    """A curve at one time. The product of two `direction`s is their correlation."""

    value: float
    se: float
    test: RobustTest
    direction: Floats


class OverTime:
    """Results by time, and a `band` that passes tests with one `critical` value at all of them."""

    def __init__(self, points: dict[float, Point], fit: Fit, limit: float) -> None:
        level, df = fit.settings.level, fit.record.df
        directions = np.array([each.direction for each in points.values()])
        self.critical = sup_t(directions, 1.0, level, df, fit.settings.seed)
        self.rows, self.band, self.robust_sets = {}, [], {}
        for time, (value, se, test, _) in points.items():
            self.robust_sets[time] = test.confidence_set(level, limit)
            found, pieces = test.result(value, se, level, limit), test.pieces(self.critical)
            if fit.record.textbook:
                found = Estimate.wald(value, se, level, df)
                pieces = [(value - self.critical * se, value + self.critical * se)]
            self.rows[time] = found
            self.band.append(RobustSet.of(pieces, level, limit))
        self.table = estimates_frame(self.rows, "time")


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

    def __init__(self, fit: Fit, curves: dict[str, OverTime]) -> None:
        super().__init__(fit.record)
        self.fit, self._curves, study = fit, curves, fit.study
        quantity = f"the risk of {event_name(study)}" if study.scale == "risk" else time_name(study)
        self.title = f"Average effect of {treatment_name(study)} on {quantity}, over time"
        self.notes = ["Each band holds at all these times at once."]
        if not study.dose:
            self.notes.append(ARMS_NOTE)
        self.robust_sets = curves[DIFFERENCE].robust_sets
        self.at_risk = at_risk(study, [0.0, *self.robust_sets])
        low, high = np.transpose([each.ends for each in self.robust_sets.values()])
        self._robust_ends = {"robust_low": low, "robust_high": high}
        arms = {arm: self._frame(arm)["estimate"].to_numpy() for arm in ARMS if arm in curves}
        self.table = curves[DIFFERENCE].table.assign(**arms, **self._robust_ends)

    def band(self, d: int | None = None) -> pd.DataFrame:
        """Columns `time`, `estimate`, `low` and `high`: a band that holds at all times at once.

        It is for the difference, or for the untreated (d = 0) or the treated (d = 1).
        """
        if d is not None:
            self.study.setup.require_arms("A curve for each arm")
        frame = self._frame(DIFFERENCE if d is None else ARMS[check_arm(d)])
        return frame[["time", "estimate"]].assign(low=frame["band_low"], high=frame["band_high"])

    def to_frame(self) -> pd.DataFrame:
        """By `time` and `curve`: the columns of a table, and the band's `band_low` and `band_high`.

        `curve` is "difference", "untreated" or "treated". Only the first has a p-value, and
        `robust_low` and `robust_high`. `at_risk` counts that arm's rows, or all of them.
        """
        return pd.concat(map(self._frame, self._curves), ignore_index=True)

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
        for arm in () if self.study.dose else ARMS:
            curve = self._curves[arm]
            moved = (np.abs(self.table[arm] - curve.table["estimate"]) / curve.table["se"]).max()
            if moved > curve.critical:
                message = (
                    f"The {arm} curve was estimated far outside what is possible, which speaks "
                    "against the instrument, or the further assumption behind each arm's curve."
                )
                advice = "Report only the difference."
                found.append(Finding("impossible-curve", message, advice, moved))
        return found

    def _table(self, style: Style) -> Table:
        table: Table = []
        for name, curve in self._curves.items():
            frame, label = self._frame(name).drop(columns="p_value"), self._names()[name]
            header, *rows = estimates_table(frame, self.settings.level, style)
            if style is TEXT:
                table.append([label, "", "", "", ""])
            for cells, (time, found), band in zip(
                rows, curve.rows.items(), curve.band, strict=True
            ):
                cells[0] = f"  {time:g}" if style is TEXT else f"{label} at {time:g}"
                # An arm's ends were cut to what is possible, and hide that the data set none.
                if found.robust_set and not found.robust_set.bounded:
                    cells[3] = interval(found, style.show)
                if not band.bounded:
                    cells[4] = "unbounded"
            table += rows
        return [[time_label(self.study), *header[1:]], *table]

    def _more(self, style: Style) -> list[Layout]:
        counts, names = self.at_risk[["all"] if self.study.dose else list(ARMS)], self._names()
        table = [[time_label(self.study)], *([f"{time:g}"] for time in counts.index)]
        for arm, column in counts.items():
            heading = "At risk" if self.study.dose else f"{names[arm]}, at risk"
            add_column(table, heading, map("{:,}".format, column))
        return [Layout("Numbers at risk", table, [AT_RISK_NOTE])]

    def _names(self) -> dict[str, str]:
        return {DIFFERENCE: "Difference"} | dict(zip(ARMS, arm_labels(self.study), strict=True))

    def _values(self) -> dict[str, Any]:
        names = dict(zip((None, 0, 1), self._curves, strict=False))
        return {
            "table": json_columns(self.table.reset_index()),
            "robust_sets": [{"time": t} | each.to_dict() for t, each in self.robust_sets.items()],
            "at_risk": self.at_risk.reset_index().to_dict(orient="list"),
            "bands": {name: json_columns(self.band(d)) for d, name in names.items()},
            "method": self.fit.method,
            "recentered": self.fit.recentered,
            "assumption": None if self.study.dose else ARMS_NOTE,
        }

    def _frame(self, curve: str) -> pd.DataFrame:
        frame = self._curves[curve].table.reset_index()
        frame[["band_low", "band_high"]] = [each.ends for each in self._curves[curve].band]
        counts = self.at_risk["all" if curve == DIFFERENCE else curve].to_numpy()[1:]
        if curve == DIFFERENCE:
            return frame.assign(curve=curve, at_risk=counts, **self._robust_ends)
        # The projection keeps order, so it takes a band that holds the truth to one that does.
        most = 1 if self.study.scale == "risk" else frame["time"].to_numpy()
        for name in ("estimate", "band_low", "band_high"):
            values = frame[name].to_numpy()
            values = np.where(np.isinf(values), values.clip(0, most), values)
            frame[name] = isotonic_regression(values).x.clip(0, most)
        frame["low"] = np.minimum(frame["low"].clip(0, most), frame["estimate"])
        frame["high"] = np.maximum(frame["high"].clip(0, most), frame["estimate"])
        return frame.assign(p_value=np.nan, curve=curve, at_risk=counts)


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
        roles = Option("status"), " and ", Option("horizon")
        raise InputError("Curves need a time to an event. Give ", *roles, ".")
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
    points: dict[str, dict[float, Point]] = defaultdict(dict)
    for k, time in enumerate(grid.tolist()):
        effect = arms.difference(k)
        found, errors = effect.pooled, direction(effect.influence, effect.sampling)
        points[DIFFERENCE][time] = Point(found.estimate, found.se, effect.test, errors)
        for d, arm in enumerate([] if study.dose else arms.levels(k, among, effect)):
            point = Point(arm.value, among.se(arm), among.test(arm), among.direction(arm))
            points[ARMS[d]][time] = point
    limits = dict.fromkeys(ARMS, np.inf) | {DIFFERENCE: largest_effect(fit.study)}
    return Survival(fit, {name: OverTime(each, fit, limits[name]) for name, each in points.items()})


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
    grid = np.unique([check_positive(time, "Each of the times") for time in listed])
    if not 0 < len(grid) <= MOST_TIMES:
        raise InputError(f"Give from 1 to {MOST_TIMES} times, not {len(grid):,}.")
    at_horizon(study, float(grid[0]))  # refuses a time by which nothing has happened
    return grid
