"""What the cross-fitted estimators share: from held-out nuisances to a record."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function
from nbiv.crossfit.loop import CrossFit, Recipe, bagged
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.default import pooled_strata, recentred
from nbiv.findings import Finding
from nbiv.inference import equation
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.moments import Moments
from nbiv.inference.record import Fits, HeldOut, Instrument, MeanScores
from nbiv.inference.robust import learned_across
from nbiv.inference.sampling import Sampling
from nbiv.settings import Settings

Values = dict[str, Floats]
SHIFT = "recentring"


def fitted_instrument(values: Values) -> Floats:
    """ξ, recentred if the values are."""
    return values["propensity"] - values["treatment_mean"] - values.get(SHIFT, 0.0)


def local_weight(values: Values) -> Floats:
    """g = ξτ, of the locally efficient score."""
    return fitted_instrument(values) * values["inverse_strength"]


def recentring_shift(fits: Regressions, means: dict[str, Function]) -> dict[str, Any]:
    """What recentring takes from this turn's ξ̂: the part of it that the covariates predict."""
    baseline = fits.in_all_rows(means["treatment_mean"])
    xi = fits.in_all_rows(means["propensity"]) - baseline
    left = fits.recentred(xi)
    # The two fits also disagree about the covariates' own effects, in ways that no line follows.
    gap = fits.recentred(fits.averaged_over_instrument(means["propensity"], left) - baseline)
    rows, w = fits.held_out.rows, fits.held_out.w
    share = w @ (left * gap)[rows] / (w @ gap[rows] ** 2 or 1.0)
    shift = xi - left + np.clip(share, 0, 1) * gap
    return {SHIFT: lambda sample: shift[sample.rows]}


@dataclass(frozen=True)
class CrossFitted:
    """A method is its `recipe`, its `weight` g, and any `further` part of its score given D.

    One that is `steadied` goes over to the line as its information runs out. One that is
    `unstable` divides by a fitted function that can come near zero.
    """

    name: str
    recipe: Recipe
    weight: Callable[[Values], Floats] = local_weight
    further: Callable[[Floats, Values], Floats] | None = None
    steadied: bool = False
    unstable: bool = False

    def record(
        self, study: Study, ground: Groundwork, settings: Settings, fitted: CrossFit
    ) -> HeldOut:
        settings = replace(settings, repeats=len(fitted.folds))
        values = {k: v for k, v in fitted.values.items() if settings.recenters or k != SHIFT}
        outcome, treatment = study.y - values["outcome_mean"], study.d - values["treatment_mean"]
        parts = Moments(self.weight(values), outcome, treatment, values["effect"])
        further = self.further(study.d, values) if self.further else 0.0
        effect = partial(bagged, fitted.effects, fitted.encoding)
        fits = Fits(values, fitted.stacks, fitted.folds, effect, fitted_instrument(values))
        scores = MeanScores(equation.paper_score(parts) + further)
        instrument = Instrument(parts, parts, None, learned_across(settings.folds))
        rows, found = Sampling.informative(ground.setup), []
        if self.unstable:
            message = (
                f"The method {self.name!r} divides by fitted functions that can come near zero, "
                "and is prone to wild estimates and wrong standard errors."
            )
            found.append(Finding("unstable-method", message, "The paper recommends 'rm'."))
        papers = HeldOut(study, ground, settings, rows, scores, instrument, fits, found)
        if settings.recenters:
            return recentred(papers, further, self.steadied)
        return replace(papers, findings=found + pooled_strata(ground.setup, {}))
