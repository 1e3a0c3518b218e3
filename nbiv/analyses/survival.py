"""`nbiv.survival`: the effect on a time to an event, over a grid of times."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from nbiv.analyses import diagnostics
from nbiv.analyses.counterfactual import ASSUMPTION, check_arm
from nbiv.analyses.estimate import CROSS_FITTED, scored
from nbiv.analyses.facts import (
    event_name,
    fitting_facts,
    recentring_facts,
    study_dict,
    study_facts,
    study_notes,
    time_name,
    treatment_name,
)
from nbiv.analyses.fit import Fit
from nbiv.analyses.plan import Plan, check_study
from nbiv.analyses.settings import Settings
from nbiv.arrays import Floats
from nbiv.crossfit.libraries import describe
from nbiv.crossfit.loop import Progress
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.data.follow_up import FAILED, FollowUp, check_time
from nbiv.errors import InputError, unknown
from nbiv.estimators.curves import Curves
from nbiv.inference.bands import direction, sup_t
from nbiv.inference.distribution import pooled
from nbiv.inference.estimates import COLUMNS, Estimate, p_value
from nbiv.inference.sampling import Sampling
from nbiv.text import Printable, Summary, Table, estimates_table, number, percent
from nbiv.version import __version__

_Point = tuple[tuple[float, ...], Floats]

METHODS = ("rm", "calibrated")
ARMS = ("untreated", "treated")
FIRST_EVENTS = 10  # in each arm, before the default times begin
MOST_TIMES = 200
ARMS_NOTE = (
    "Each arm's curve is made monotone and kept within its possible range, so the two need not "
    "differ by the estimate. "
) + ASSUMPTION.replace("These results", "The arms' curves")


@dataclass(frozen=True)
class Curve:
    """Pointwise results by time, and how many standard errors the band is wide on each side."""

    table: pd.DataFrame
    critical: float


class Survival(Printable):
    """The result of `nbiv.survival`, on the study's scale: risk, or restricted mean.

    Attributes
    ----------
    table : DataFrame
        By time: the difference's `estimate`, `se`, pointwise `low` and `high`, and `p_value`.
        Unless the treatment is a dose, also each arm's level, as `untreated` and `treated`.
    fit : Fit
        The estimate at the last time, with its robust set and its groups.
    """

    def __init__(self, fit: Fit, curves: dict[int | None, Curve]) -> None:
        self.fit, self.study, self.settings, self.n = fit, fit.study, fit.settings, fit.n
        self._curves = curves
        arms = {ARMS[d]: self.band(d)["estimate"].to_numpy() for d in curves if d is not None}
        self.table = curves[None].table.assign(**arms)

    def band(self, d: int | None = None) -> pd.DataFrame:
        """Columns `time`, `estimate`, `low` and `high`: a band that holds at all times at once.

        It is for the difference, or for the untreated (d = 0) or the treated (d = 1).
        """
        if d is not None:
            self.study.require_arms("A curve for each arm")
        frame = self._frame(None if d is None else check_arm(d))
        return frame[["time", "estimate"]].assign(low=frame["band_low"], high=frame["band_high"])

    @property
    def warnings(self) -> list[str]:
        """Those of the estimate at the last time, and those of the other times."""
        found, times = list(self.fit.warnings), self.table.index.to_numpy()
        scarce = times[_fewest_events(self.study, times) < diagnostics.FEW_EVENTS]
        if scarce.size and scarce[-1] < times[-1]:
            found.append(
                f"An arm has fewer than {diagnostics.FEW_EVENTS} events up to time {scarce[-1]:g}, "
                "too few for a reliable interval or band."
            )
        for d, curve in self._curves.items():
            if d is not None:
                moved = np.abs(self.table[ARMS[d]] - curve.table["estimate"]) / curve.table["se"]
                if moved.max() > curve.critical:
                    found.append(
                        f"The {ARMS[d]} curve was estimated far outside what is possible, which "
                        "speaks against Assumption 5'' or the instrument."
                    )
        return found

    def summary(self) -> Summary:
        study, level = self.study, self.settings.level
        table: Table = []
        for name, frame in self.to_frame().groupby("curve", sort=False):
            labelled = frame[COLUMNS[:4]].set_axis([f"  {time:g}" for time in frame["time"]])
            header, *rows = estimates_table(labelled.rename_axis(study.outcome), level)
            table += [[*header, f"{percent(level)} band"]] * (not table) + [[name] + [""] * 4]
            ends = zip(rows, frame["band_low"], frame["band_high"], strict=True)
            table += [[*row, f"{number(low)} to {number(high)}"] for row, low, high in ends]
        facts = study_facts(study, self.fit.first_stage, self.fit.held_out_f)
        facts += recentring_facts([self.fit.method] * self.fit.recentered)
        facts += [("Method", self.fit.method), *fitting_facts(self.settings)]
        return Summary(self.title, table, facts, self.notes + study_notes(study), self.warnings)

    @property
    def title(self) -> str:
        study = self.study
        quantity = f"the risk of {event_name(study)}" if study.scale == "risk" else time_name(study)
        return f"Average effect of {treatment_name(study)} on {quantity}, over time"

    @property
    def notes(self) -> list[str]:
        return ["Each band holds at all these times at once.", *[ARMS_NOTE] * (not self.study.dose)]

    def to_dict(self) -> dict[str, Any]:
        """The table and the bands, as JSON values."""
        names = {d: "difference" if d is None else ARMS[d] for d in self._curves}
        return {
            "table": self.table.reset_index().to_dict(orient="list"),
            "bands": {name: self.band(d).to_dict(orient="list") for d, name in names.items()},
            "method": self.fit.method,
            "recentered": self.fit.recentered,
            "n": self.n,
            "assumption": None if self.study.dose else ARMS_NOTE,
            "warnings": self.warnings,
            "study": study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def to_frame(self) -> pd.DataFrame:
        """By `time` and `curve`: the columns of a table, and the band's `band_low` and `band_high`.

        `curve` is "difference", "untreated" or "treated". Only the first has a p-value.
        """
        return pd.concat([self._frame(d) for d in self._curves], ignore_index=True)

    def _frame(self, d: int | None) -> pd.DataFrame:
        frame = self._curves[d].table.reset_index()
        margin = self._curves[d].critical * frame["se"]
        frame["band_low"], frame["band_high"] = (
            frame["estimate"] - margin,
            frame["estimate"] + margin,
        )
        if d is None:
            return frame.assign(curve="difference")
        # The projection keeps order, so it takes a band that holds the truth to one that does.
        most = 1 if self.study.scale == "risk" else frame["time"].to_numpy()
        for name in ("estimate", "band_low", "band_high"):
            frame[name] = isotonic_regression(frame[name].to_numpy()).x.clip(0, most)
        frame["low"] = np.minimum(frame["low"].clip(0, most), frame["estimate"])
        frame["high"] = np.maximum(frame["high"].clip(0, most), frame["estimate"])
        return frame.assign(p_value=np.nan, curve=ARMS[d])


def survival(
    study: Study,
    times: Iterable[float] | None = None,
    *,
    method: str = "rm",
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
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
    method : {"rm", "calibrated"}, default "rm"
    """
    if check_study(study).follow_up is None:
        raise InputError("Curves need a time to an event. Give the study status= and horizon=.")
    if method not in METHODS:
        raise unknown("method for curves", method, METHODS)
    grid = _default_times(study) if times is None else _given_times(study, times)
    settings = Settings(
        describe(learners), folds, repeats, aggregate, level, seed, recenter=recenter
    )
    plan = Plan(study.at(float(grid[-1])), settings, learners, n_jobs, splits, progress, scheduler)
    outcomes = plan.complete(grid)
    curves = Curves(plan.study, outcomes, _follow_up(study).without_event(grid))

    steady, estimator = CROSS_FITTED["calibrated"], CROSS_FITTED[method]
    fitted = plan.cross_fit({"calibrated": steady, method: curves.recipe(estimator)})
    check = scored("calibrated", steady, fitted["calibrated"], plan) if method == "rm" else None
    last = curves.at(len(grid) - 1, "difference", fitted[method])[1]

    def fit_at(k: int, kind: str) -> Fit:
        outcome, own = curves.at(k, kind, fitted[method])
        found = estimator.estimation(outcome, own, settings.recenters(method))
        return Fit(method, plan.on(outcome), found)

    points: dict[int | None, list[_Point]] = defaultdict(list)
    for k in range(len(grid)):
        difference = fit_at(k, "difference")
        points[None].append(_point(difference, difference.estimate, difference.scores))
        if not study.dose:
            middle = fit_at(k, "middle")
            for d in (0, 1):
                value = curves.levels[k] + middle.estimate + (d - 0.5) * difference.estimate
                points[d].append(
                    _point(middle, value, middle.scores + (d - 0.5) * difference.scores)
                )
    found = {d: _curve(each, grid, difference) for d, each in points.items()}
    return Survival(scored(method, estimator, last, plan, check), found)


def _point(fit: Fit, value: float, scores: Floats) -> _Point:
    """A row of a curve's table, and its direction for the band."""
    sampling, settings = Sampling.of(fit.study), fit.settings
    se = fit.se if scores is fit.scores else pooled(scores, sampling, settings.aggregate)[1]
    interval = Estimate.wald(value, se, settings.level, fit._df).ci
    return (value, se, *interval, p_value(value, se, fit._df)), direction(scores, sampling)


def _curve(points: list[_Point], grid: Floats, last: Fit) -> Curve:
    rows, directions = zip(*points, strict=True)
    table = pd.DataFrame(rows, pd.Index(grid, name="time"), COLUMNS)
    level, seed = last.settings.level, last.settings.seed
    return Curve(table, sup_t(np.array(directions), 1.0, level, last._df, seed))


def _follow_up(study: Study) -> FollowUp:
    assert study.follow_up is not None
    return study.follow_up


def _fewest_events(study: Study, times: Floats) -> np.ndarray:
    """By each time, the events of the arm that has had fewer."""
    time, failed = _follow_up(study).time, _follow_up(study).ending == FAILED
    ordered = [np.sort(time[failed & rows]) for rows in study.arms.values()]
    return np.min([np.searchsorted(events, times, "right") for events in ordered], axis=0)


def _default_times(study: Study) -> Floats:
    time, horizon = _follow_up(study).time, _follow_up(study).horizon
    # The count that gives the roundest step.
    count = min((12, 10, 15, 14, 16), key=lambda k: len(f"{horizon / k:.6g}".strip("0.")))
    grid = np.array([float(f"{horizon * k / count:.6g}") for k in range(1, count)])
    if np.all(time == np.floor(time)):
        grid = np.unique(np.floor(grid[grid >= 1]))
    return np.r_[grid[_fewest_events(study, grid) >= FIRST_EVENTS], horizon]


def _given_times(study: Study, times: Any) -> Floats:
    listed = [times] if isinstance(times, str | Real) else list(times)
    grid = np.unique([check_time(time, "Each of the times") for time in listed])
    if not 0 < len(grid) <= MOST_TIMES:
        raise InputError(f"Give from 1 to {MOST_TIMES} times, not {len(grid):,}.")
    study.at(float(grid[0]))  # refuses a time by which nothing has happened
    return grid
