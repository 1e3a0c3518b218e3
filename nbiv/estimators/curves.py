"""The effect at several times, and each arm's level, as effects on several outcomes.

The mean of E[Y(0)] and E[Y(1)] is the effect of D on (D - ½)Y, and each arm lies half the
effect on Y from it. Nuisances are fitted at a few of the times and interpolated between them.
"""

from dataclasses import replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.loop import CrossFit
from nbiv.data import Study
from nbiv.estimators.rm import RM
from nbiv.estimators.several import SeveralOutcomes

KNOTS = 3


class Curves:
    """`outcomes` has a row for each time. The last is the study's own."""

    def __init__(self, study: Study, outcomes: Floats, without_event: Floats) -> None:
        self.study, self.outcomes = study, outcomes
        self.levels = outcomes @ study.w / study.n
        # Nuisances are 0 before any event, and grow about as the cumulative incidence does.
        self.incidence = np.maximum.accumulate(np.abs(self.levels - without_event))
        wanted = self.incidence[-1] * np.arange(1, KNOTS) / KNOTS
        knots = np.unique(np.abs(self.incidence - wanted[:, None]).argmin(axis=1))
        earlier = knots[self.incidence[knots] < self.incidence[-1]]
        self.knots = [*earlier.tolist(), len(outcomes) - 1]

    def recipe(self, method: RM) -> SeveralOutcomes:
        targets = {f"difference{k}": self.outcome(k, "difference") for k in self.knots[:-1]}
        if not self.study.dose:
            targets |= {f"middle{k}": self.outcome(k, "middle") for k in self.knots}
        return SeveralOutcomes(method, targets)

    def outcome(self, k: int, kind: str) -> Floats:
        """At time k and from `levels[k]`, for the arms' "difference" or their "middle"."""
        return (self.study.d - 0.5 if kind == "middle" else 1) * (self.outcomes[k] - self.levels[k])

    def nuisances(self, k: int, kind: str, fitted: CrossFit) -> CrossFit:
        """Those of that outcome. For the difference at the last time, the study's own outcome's."""
        values = {name: each for name, each in fitted.values.items() if ":" not in name}
        if (kind, k) != ("difference", self.knots[-1]):
            values |= {n: self._between(fitted, n, kind, k) for n in ("outcome_mean", "effect")}
        return replace(fitted, values=values)

    def _between(self, fitted: CrossFit, name: str, kind: str, k: int) -> Floats:
        total, places = np.zeros_like(fitted.values[name]), np.r_[0, self.incidence[self.knots]]
        for knot, unit in zip(self.knots, np.eye(len(self.knots)), strict=True):
            share = np.interp(self.incidence[k], places, np.r_[0, unit])
            if kind == "difference" and knot == self.knots[-1]:  # the method's own, not centred
                total += share * (fitted.values[name] - self.levels[knot] * (name != "effect"))
            else:
                total += share * fitted.values[f"{name}:{kind}{knot}"]
        return total
