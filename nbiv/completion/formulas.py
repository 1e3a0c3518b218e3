"""Doubly robust stand-ins for an outcome that is censored or missing (Rubin and van der Laan 2007).

Follow-up is a sequence of steps. At each, a row may be censored, then have the event, then have a
competing one. Let V be its inverse chance of being uncensored so far, or 0 once it has left, and
let U start at 1. An exit dN with hazard λ counts as

    V dN + (U - V) λ,

which is then taken from U. The counts have the true mean given (Z, D, X) if the censoring hazard is
right, or if the events' hazards are. With no censoring V = U, and they are the exits themselves.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
from nbiv.data.follow_up import CENSORED, FAILED, FollowUp

# More event times than this are grouped, which errs by the square of a step's hazard.
MOST_STEPS = 200
SURE = 1e-9  # keeps a fitted chance off 0 and 1, where it has no rate


@dataclass(frozen=True)
class Steps:
    """The `step` at which each row leaves, by its `ending`. It is `count` if the row never does."""

    step: Ints
    ending: Ints
    count: int

    @classmethod
    def of(cls, follow_up: FollowUp) -> "Steps":
        """A step for each event time. An event comes before a censoring at the same time."""
        time, censored = follow_up.time, follow_up.ending == CENSORED
        events = np.sort(time[~censored & (time <= follow_up.horizon)])
        ends = np.unique(events)
        if len(ends) > MOST_STEPS:
            ends = np.unique(events[np.arange(1, MOST_STEPS + 1) * len(events) // MOST_STEPS - 1])
        # A censored row sits through a step if it was there for over half of its events.
        passed = np.searchsorted(events, ends, "right")
        middles = (passed + np.r_[0, passed[:-1]]) / 2
        sat = np.searchsorted(middles, np.searchsorted(events, time, "right"))
        step = np.where(censored, sat, np.searchsorted(ends, time))
        return cls(step, follow_up.ending, len(ends))

    def exits(self, ending: int) -> Flags:
        return (self.ending == ending) & (self.step < self.count)

    def last(self, ending: int) -> Ints:
        """The last step at which each row is at risk of `ending`; -1 if it never is."""
        return np.minimum(self.step - (self.ending < ending), self.count - 1)


def rates(chances: Floats) -> Floats:
    return -np.log1p(-np.clip(chances, SURE, 1 - SURE))


def hazards(rate: Floats, at_risk: Flags, exits: Flags, w: Floats, groups: list[Flags]) -> Floats:
    """1 - exp(-b·rate), with each group's b set so that its exits are as many as expected.

    So the fitted `rate` says only how rows differ. If they do not, this is Kaplan and Meier's step.
    """
    found = np.zeros(len(rate))
    for group in groups:
        if not (group & exits).any():
            continue
        # Positions, since a mask as scattered as a treatment arm is several times slower.
        members, present = np.flatnonzero(group), np.flatnonzero(group & at_risk)
        if exits[present].all():
            found[members] = 1.0
            continue
        weights, own, target = w[present], rate[present], w[group & exits].sum()
        b, gap, staying = 0.0, target, weights
        while gap > 1e-10 * target:  # Newton's method, which climbs a concave function from below
            b += gap / (staying @ own)
            leaving = weights * -np.expm1(-b * own)
            gap, staying = target - leaving.sum(), weights - leaving
        found[members] = -np.expm1(-b * rate[members])
    return found


def censored_outcomes(
    follow_up: FollowUp,
    steps: Steps,
    fitted: dict[int, list[Floats]],
    horizons: Floats,
    w: Floats,
    groups: list[Flags],
) -> tuple[Floats, Floats]:
    """Pseudo-outcomes of shape (horizons, n), and each row's chance of escaping censoring.

    `fitted` has the rows' rates at each step, for each ending that occurs.
    """
    u, v, chance = np.ones((3, len(w)))
    outcomes = np.tile(follow_up.without_event(horizons)[:, None], len(w))
    for k in range(steps.count):
        leaving = steps.step == k
        for ending, rate in sorted(fitted.items()):
            exits = leaving & (steps.ending == ending)
            if not exits.any():
                continue
            at_risk = (steps.step > k) | (leaving & (steps.ending >= ending))
            hazard = hazards(rate[k], at_risk, exits, w, groups)
            if ending == CENSORED:
                chance = chance * (1 - hazard)
                with np.errstate(divide="ignore"):
                    v = np.where(at_risk & ~exits, 1 / chance, 0.0)
                if not np.isfinite(v).all():
                    return outcomes * np.nan, chance
                continue
            expected = (u - v) * hazard
            if ending == FAILED:
                change = follow_up.change(follow_up.time[exits], horizons)
                outcomes[:, exits] += v[exits] * change
                outcomes += np.outer(np.average(change, axis=1, weights=w[exits]), expected)
            u, v = u - v * exits - expected, v * ~exits
    return outcomes, chance


def missing_outcomes(
    y: Floats, mean: Floats, rate: Floats, w: Floats, groups: list[Flags]
) -> tuple[Floats, Floats]:
    """m + (Y - m) / π where Y is observed and m elsewhere, and the chance π of being observed."""
    missing = np.isnan(y)
    chance = 1 - hazards(rate, np.ones(len(y), dtype=bool), missing, w, groups)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(missing, mean, mean + (y - mean) / chance), chance
