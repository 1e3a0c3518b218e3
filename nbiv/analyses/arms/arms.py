"""One way to estimate an arm: from the effects on two outcomes, each by the default estimator.

The mean of E[Y(0)] and E[Y(1)] is the effect of D on (D - ½)Y, and each arm lies half the effect
on Y from it. That is Theorem S.2 with V = X, and it holds for any function of the outcome.

That mean varies with X as much as Y does, and with a weak instrument the default would average it
as 2SLS does. So Y's own fit on X is averaged directly, and the instrument corrects only the rest.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from nbiv.analyses.arms.population import Population, Quantity
from nbiv.analyses.estimate import as_fit, fall_back
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.splits import NothingToLearn
from nbiv.data.response import Response
from nbiv.data.study import changed
from nbiv.estimators import rm
from nbiv.estimators.cross_fitted import Values
from nbiv.estimators.tsls import on_the_line
from nbiv.inference.record import HeldOut

DIFFERENCE, MIDDLE = "difference", "middle"


class Arms:
    """`outcomes` has a row for each function of the outcome. The last is the study's own.

    Only the rows `knots` have regressions of their own. Those of the others are interpolated by
    their `places`, at whose zero all are 0.
    """

    def __init__(self, plan: Plan, outcomes: Floats, places: Floats, knots: list[int]) -> None:
        study, self._settings, self.last = plan.study, plan.settings, len(outcomes) - 1
        self._outcomes, self._places, self._knots = outcomes, places, knots
        self._d, self._means = study.d, outcomes @ study.w / study.n
        wanted = [(k, DIFFERENCE) for k in knots[:-1]]
        wanted += [] if study.dose else [(k, MIDDLE) for k in knots]
        targets = {f"{kind}{k}": self._outcome(k, kind) for k, kind in wanted}
        self._fitted: CrossFit | None = None
        try:
            self._fitted, record = plan.settle_rm(partial(_fit, targets), _without_variants)
            self.fit = as_fit("rm", record, plan)
        except NothingToLearn as reason:
            self.fit = fall_back("rm", plan, reason)

    def difference(self, k: int) -> HeldOut:
        """The record of the effect on outcome k."""
        return self.fit.record if k == self.last else self._record(k, DIFFERENCE)

    def levels(self, k: int, among: Population, effect: HeldOut | None = None) -> list[Quantity]:
        """Outcome k's mean without and with treatment. `effect` is its record, if at hand."""
        fitted = np.zeros(len(self._d))
        if self._fitted is not None:
            fitted = self._interpolated(self._fitted.values, "outcome_mean", k, DIFFERENCE).mean(0)
        middle = among.effect(self._record(k, MIDDLE, fitted)) + among.mean(fitted + self._means[k])
        difference = among.effect(effect or self.difference(k))
        return [middle + difference * half for half in (-0.5, 0.5)]

    def _record(self, k: int, kind: str, known: Floats | float = 0.0) -> HeldOut:
        """With any part of the effect that is `known` taken out."""
        y, ground = self._outcome(k, kind) - (self._d - 0.5) * known, self.fit.record.ground
        study = changed(self.fit.study, response=Response(y))
        if self._fitted is None:
            return on_the_line(study, ground, self._settings)
        fitted, values = _without_variants(self._fitted), self._fitted.values
        mean, effect = (
            self._interpolated(values, name, k, kind) for name in ("outcome_mean", "effect")
        )
        fitted.values["outcome_mean"] = mean - (values["treatment_mean"] - 0.5) * known
        fitted.values["effect"] = effect - known
        return rm.RM.record(study, ground, self._settings, fitted)

    def _outcome(self, k: int, kind: str) -> Floats:
        # Centring spares the learners from fitting a multiple of D.
        return (self._d - 0.5 if kind == MIDDLE else 1) * (self._outcomes[k] - self._means[k])

    def _interpolated(self, values: Values, name: str, k: int, kind: str) -> Floats:
        total, places = np.zeros_like(values[name]), np.r_[0, self._places[self._knots]]
        for knot, unit in zip(self._knots, np.eye(len(self._knots)), strict=True):
            share = np.interp(self._places[k], places, np.r_[0, unit])
            if (knot, kind) == (self.last, DIFFERENCE):  # the study's own, which is not centred
                total += share * (values[name] - (0 if name == "effect" else self._means[knot]))
            elif share:
                total += share * values[f"{name}:{kind}{knot}"]
        return total


def _fit(targets: dict[str, Floats], fits: Regressions) -> Nuisances:
    """RM's nuisances, and μY and δ for each of `targets`, which all share ξ and τ."""
    functions = rm.nuisances(fits)
    xi = rm.residuals(functions, fits.second)[0]
    for label, y in targets.items():
        mean = fits.mean(f"outcome_mean:{label}", fits.first, y[fits.first.rows])
        effect = rm.fit_effect(fits, xi, y[fits.second.rows] - mean(fits.second), f":{label}")
        functions |= {f"outcome_mean:{label}": mean, f"effect:{label}": effect}
    return functions


def _without_variants(fitted: CrossFit) -> CrossFit:
    return replace(fitted, values={k: v for k, v in fitted.values.items() if ":" not in k})
