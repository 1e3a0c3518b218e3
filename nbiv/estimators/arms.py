"""Theorem S.2 with V = X: the mean of any function Υ of one counterfactual outcome.

E[Υ(Y(d))] is estimated by the RM score with outcome 1(D=d)Υ(Y) and treatment 1(D=d). Every Υ and
both arms share ξ and τ.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function, Sample
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.estimators.cross_fitted import (
    Blend,
    fitted_instrument,
    held_out_values,
    learned_across,
    recentring_shift,
)
from nbiv.estimators.rm import fit_inverse_strength, local_weight, propensity, treatment_mean
from nbiv.estimators.several import fit_outcome
from nbiv.inference.arm import Arm, Target
from nbiv.inference.first_stage import first_stage
from nbiv.inference.moments import Moments
from nbiv.inference.record import Fits, HeldOut, Instrument
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores
from nbiv.inference.strata import AllStrata


def _knots(y: Floats) -> Floats:
    """The thresholds whose nuisances are fitted. Those between them are interpolated."""
    count = max(round(len(y) ** 0.2), 5)
    knots = np.quantile(y, np.arange(1, count + 1) / (count + 1), method="lower")
    return np.unique(np.minimum(knots, y[y < y.max()].max()))


class Arms:
    double = True

    def __init__(self, study: Study) -> None:
        # A pseudo-outcome has the outcome's mean, but not its distribution.
        self.knots = _knots(study.y) if study.chance is None else np.empty(0)
        self.with_mean = study.outcome_levels is None

    def nuisances(self, fits: Regressions) -> Nuisances:
        treated, baseline = propensity(fits), treatment_mean(fits)
        xi = treated(fits.second) - baseline(fits.second)
        means = {"propensity": treated, "treatment_mean": baseline}
        functions: dict[str, Callable[[Sample], Floats]] = {
            **means,
            **recentring_shift(fits, means),
            "inverse_strength": fit_inverse_strength(fits, xi),
        }
        transforms: dict[object, Callable[[Floats], Any]] = {
            k: partial(np.greater_equal, knot) for k, knot in enumerate(self.knots)
        }
        if self.with_mean:
            transforms["mean"] = np.asarray
        for d in (0, 1):
            for label, transform in transforms.items():
                functions |= _arm_nuisances(fits, xi, baseline, d, transform, f":{d}:{label}")
        return functions

    def arms(self, study: Study, fitted: CrossFit, settings: Settings) -> tuple[Arm, Arm]:
        values, rows = held_out_values(fitted, settings.recenters), Sampling.informative(study)
        g, r = local_weight(values), study.d - values["treatment_mean"]
        regression, strata, moved = None, None, r
        trust, learned = np.ones((len(r), 1)), learned_across(settings.folds)
        if settings.recenters:
            regression, blend = recentring(study), Blend.of(study, values, r)
            g, moved, trust = blend.weight(1), regression.residuals(r), blend.trust
            strata = AllStrata(study, blend.fitted, moved, trust)
            learned = max(learned * float(blend.share.mean()), first_stage(study).df > 1)

        def arm(d: int, g: Floats, strata: AllStrata | None) -> Arm:
            other = arm(d, g, None) if strata and strata.two_readings else None
            g = strata.adjust(g, moved)[0] if strata else g
            g = g / rows.mean(g * r)[:, None] if regression else g
            sign = 2 * d - 1
            indicator, zero = sign * (study.d == d).astype(float), np.zeros_like(g)

            def step(label: object, y: Floats) -> Target:
                """For `y` = Υ(Y), with the residual less its one term in that, `indicator`·`y`."""
                effect = values[f"effect:{d}:{label}"]
                effect = effect - (1 - trust) * rows.centre(effect)
                rest = -sign * values[f"outcome_mean:{d}:{label}"] - effect * r
                for own in strata.adjust(g, indicator * y + rest)[1].values() if strata else ():
                    rest, effect = rest - own.effect * moved, effect + own.effect
                return Target(rest, effect)

            # Below every outcome the score is 0, and above every outcome it is 1.
            steps = [
                Target(zero, zero),
                *(step(k, 1.0 * (study.y <= t)) for k, t in enumerate(self.knots)),
            ]
            steps.append(Target(zero - indicator, zero + 1))
            if study.outcome_levels is None:
                rest = step("mean", study.y)
                mean = Target(indicator * study.y + rest.residual, rest.effect)
            else:
                (low, high), rest = study.outcome_levels, steps[1]
                residual = indicator * (study.y == low) + rest.residual
                mean = Target((low - high) * residual, high - (high - low) * rest.effect)
            shared = self.knots, steps, rows, regression, learned, other
            return Arm(study.y, g, moved, indicator, mean, *shared)

        return arm(0, g, strata), arm(1, g, strata)


def difference(
    study: Study, fitted: CrossFit, settings: Settings, arms: tuple[Arm, Arm]
) -> HeldOut:
    """The record of E[Y(1)] - E[Y(0)]."""
    untreated, treated = arms
    values = held_out_values(fitted, treated.regression is not None)
    values = {name: each for name, each in values.items() if ":" not in name}
    r, effect = treated.treatment, treated.mean.effect - untreated.mean.effect
    residual = treated.mean.residual - untreated.mean.residual
    residual = treated.regression.residuals(residual) if treated.regression else residual
    parts = Moments(treated.weight, residual + effect * r, r, effect, treated.correction)
    instrument = Instrument(parts, parts, treated.regression, treated.learned)
    scores, fits = (
        MeanScores(treated.means - untreated.means, parts.correction),
        Fits(values, fitted.stacks, xi=fitted_instrument(values)),
    )
    return HeldOut(
        study, replace(settings, repeats=len(r)), treated.sampling, scores, instrument, fits
    )


def _arm_nuisances(
    fits: Regressions,
    xi: Floats,
    baseline: Function,
    d: int,
    transform: Callable[[Floats], Any],
    variant: str,
) -> Nuisances:
    first = fits.first
    # Centring Υ spares the learners from fitting a multiple of 1(D=d), whose nuisances are known.
    centre = np.average(transform(first.y), weights=first.w * (first.d == d))

    def target(sample: Sample) -> Floats:
        return (sample.d == d) * (transform(sample.y) - centre)

    def chance(sample: Sample) -> Floats:
        return baseline(sample) if d else 1 - baseline(sample)

    mean, effect = fit_outcome(fits, xi if d else -xi, target, variant)
    return {
        "outcome_mean" + variant: lambda sample: mean(sample) + centre * chance(sample),
        "effect" + variant: effect.affine(centre, 1),
    }
