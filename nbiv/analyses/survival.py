"""`nbiv.survival`: the effect on a time to an event, over a grid of times."""

from collections import defaultdict
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from nbiv.analyses.estimate import as_fit, linear_fit
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.checks.normality import fewest_events
from nbiv.crossfit.loop import CrossFit
from nbiv.crossfit.splits import NothingToLearn
from nbiv.data import Study
from nbiv.data.follow_up import FollowUp, check_time
from nbiv.data.study import check_study
from nbiv.errors import InputError, unknown
from nbiv.estimators.curves import Curves
from nbiv.estimators.line import on_the_line
from nbiv.estimators.methods import CROSS_FITTED
from nbiv.inference.arm import pooled
from nbiv.inference.bands import direction, sup_t
from nbiv.inference.estimates import Estimate, RobustSet
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import RobustTest
from nbiv.inference.sampling import Sampling
from nbiv.options import USUAL, Options, grouped
from nbiv.results.fit import Fit
from nbiv.results.survival import Curve, Survival

_Point = tuple[float, float, RobustTest, Floats]

FIRST_EVENTS = 10  # in each arm, before the default times begin
MOST_TIMES = 200


@grouped
def survival(
    study: Study,
    times: Iterable[float] | None = None,
    *,
    method: str = "rm",
    options: Options = USUAL,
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
        raise InputError("Curves need a time to an event. Give the study status= and horizon=.")
    if method != "rm":
        raise unknown("method for curves", method, ["rm"])
    grid = _default_times(study, follow_up) if times is None else _given_times(study, times)
    plan = Plan(study.at(float(grid[-1]), earlier=grid), options)
    outcomes = plan.complete(grid)
    curves = Curves(plan.study, outcomes, follow_up.without_event(grid))
    rm, fitted = CROSS_FITTED[method], None

    def at_last_time(_: str, fitted: CrossFit, study: Study) -> HeldOut:
        return rm.record(
            study, curves.nuisances(len(grid) - 1, "difference", fitted), plan.settings
        )

    try:
        fitted, last = plan.settle({method: curves.recipe(rm)}, at_last_time)[method]
        fit = as_fit(method, last, plan)
    except NothingToLearn as reason:
        if not plan.settings.recenters:
            raise
        fit = linear_fit(method, on_the_line, plan, str(reason))

    def record(k: int, kind: str) -> HeldOut:
        if kind == "difference" and k == len(grid) - 1:
            return fit.record
        study = fit.study.with_outcome(curves.outcome(k, kind))
        if fitted is None:
            return on_the_line(study, plan.settings)
        return rm.record(study, curves.nuisances(k, kind, fitted), plan.settings)

    points: dict[int | None, list[_Point]] = defaultdict(list)
    for k in range(len(grid)):
        effect = record(k, "difference")
        points[None].append(_point([effect], [1.0]))
        if not study.dose:
            both = [effect, record(k, "middle")]
            for d in (0, 1):
                points[d].append(_point(both, [d - 0.5, 1.0], curves.levels[k]))
    limits = {d: fit.study.largest_effect if d is None else np.inf for d in points}
    return Survival(fit, {d: _curve(each, grid, fit, limits[d]) for d, each in points.items()})


def _point(records: list[HeldOut], weights: list[float], origin: float = 0.0) -> _Point:
    """A weighted sum of the records' estimates: its value, SE, test, and direction for the band."""
    first, sampling = records[0], Sampling.of(records[0].study)
    value = origin + float(np.dot(weights, [each.pooled.estimate for each in records]))
    scores = np.tensordot(weights, [each.scores for each in records], 1)
    se = pooled(scores, sampling, first.settings.aggregate)[1]
    gap = float(np.dot(weights, [each.gap for each in records]))
    centre = origin + float(np.dot(weights, [each.test.estimate for each in records]))
    test = first.ratios(*(each.roots for each in records)).test(weights, centre, gap)
    return value, se, test, direction(scores, sampling)


def _curve(points: list[_Point], grid: Floats, fit: Fit, limit: float) -> Curve:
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
    return Curve(rows, band, sets, critical)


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
    study.at(float(grid[0]))  # refuses a time by which nothing has happened
    return grid
