"""`nbiv.survival`: the effect on a time to an event, over a grid of times."""

from collections import defaultdict
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import assessed
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.checks.normality import fewest_events
from nbiv.data import Study
from nbiv.data.follow_up import FollowUp, check_time
from nbiv.data.study import check_study
from nbiv.errors import InputError, unknown
from nbiv.estimators.curves import Curves
from nbiv.estimators.methods import CROSS_FITTED
from nbiv.inference.arm import pooled
from nbiv.inference.bands import direction, sup_t
from nbiv.inference.estimates import COLUMNS, Estimate
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.options import USUAL, Options, grouped
from nbiv.results.survival import Curve, Survival

_Point = tuple[tuple[float, ...], Floats]

CURVE_METHODS = ("rm", "calibrated")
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
    method : {"rm", "calibrated"}, default "rm"

    Notes
    -----
    The last time's estimate equals that of `estimate` with that horizon. The outcome's regressions
    are fitted at three times and interpolated, so more times cost little. Each arm's curve lies
    half the difference from the arms' estimated mean, and is then made monotone and cut to the
    possible range. The difference is left as estimated.
    """
    if (follow_up := check_study(study).follow_up) is None:
        raise InputError("Curves need a time to an event. Give the study status= and horizon=.")
    if method not in CURVE_METHODS:
        raise unknown("method for curves", method, CURVE_METHODS)
    grid = _default_times(study, follow_up) if times is None else _given_times(study, times)
    plan = Plan(study.at(float(grid[-1]), earlier=grid), options)
    outcomes = plan.complete(grid)
    curves = Curves(plan.study, outcomes, follow_up.without_event(grid))
    methods = {name: CROSS_FITTED[name] for name in ("calibrated", method)}
    fitted = plan.cross_fit({**methods, method: curves.recipe(methods[method])})

    def record(k: int, kind: str) -> HeldOut:
        return methods[method].record(*curves.at(k, kind, fitted[method]), plan.settings)

    points: dict[int | None, list[_Point]] = defaultdict(list)
    sets, limit = {}, plan.study.largest_effect
    for k, time in enumerate(grid.tolist()):
        effect = record(k, "difference")
        sets[time] = effect.robust_test(plan.settings.level).confidence_set(limit)
        points[None].append(_point(effect, effect.pooled.estimate, effect.scores))
        if not study.dose:
            middle = record(k, "middle")
            for d in (0, 1):
                value = (
                    curves.levels[k] + middle.pooled.estimate + (d - 0.5) * effect.pooled.estimate
                )
                points[d].append(_point(middle, value, middle.scores + (d - 0.5) * effect.scores))
    last = curves.at(len(grid) - 1, "difference", fitted[method])[1]
    fit = assessed(methods, fitted | {method: last}, plan)[method]
    return Survival(fit, {d: _curve(each, grid, effect) for d, each in points.items()}, sets)


def _point(record: HeldOut, value: float, scores: Floats) -> _Point:
    """A row of a curve's table, and its direction for the band."""
    sampling, settings, se = Sampling.of(record.study), record.settings, record.pooled.se
    se = se if scores is record.scores else pooled(scores, sampling, settings.aggregate)[1]
    row = Estimate.wald(value, se, settings.level, record.df).row(record.df)
    return row, direction(scores, sampling)


def _curve(points: list[_Point], grid: Floats, last: HeldOut) -> Curve:
    rows, directions = zip(*points, strict=True)
    table = pd.DataFrame(rows, pd.Index(grid, name="time"), COLUMNS)
    level, seed = last.settings.level, last.settings.seed
    return Curve(table, sup_t(np.array(directions), 1.0, level, last.df, seed))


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
