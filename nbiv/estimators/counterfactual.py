"""`nbiv.counterfactual`: Theorem S.2 with V = X.

E[Υ(Y(d))] is estimated by the RM score with outcome 1(D=d)Υ(Y) and treatment 1(D=d). Every Υ and
both arms share ξ and τ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.estimators.crossfit import Nuisances, Progress
from nbiv.estimators.functions import Function, Sample
from nbiv.estimators.libraries import describe
from nbiv.estimators.plan import Plan
from nbiv.estimators.regressions import Regressions
from nbiv.estimators.scores import local_weight
from nbiv.estimators.splits import Split
from nbiv.estimators.stages import fit_effect, fit_inverse_strength, propensity, treatment_mean
from nbiv.inference import diagnostics
from nbiv.inference.counterfactual import Counterfactual
from nbiv.inference.distribution import Arm
from nbiv.inference.sampling import Sampling
from nbiv.inference.settings import Settings


def counterfactual(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    progress: Progress | None = None,
) -> Counterfactual:
    """The means, distribution functions and quantiles of Y(0) and Y(1).

    The arguments are those of `estimate`. The results need the paper's Assumption 5'', which is
    stronger than the average effect needs.
    """
    settings = Settings(describe(learners), folds, repeats, aggregate, level, seed)
    plan = Plan(study, settings, learners, n_jobs, splits, progress)
    knots = _knots(study.y)
    fitted = plan.cross_fit({"arms": _Arms(knots, study.outcome_levels is None)})["arms"]
    values = fitted.values
    g, r = local_weight(values), study.d - values["treatment_mean"]

    def arm(d: int) -> Arm:
        sign = 2 * d - 1

        def offset(label: object) -> Floats:
            """The score less its one term in Υ(Y), which is g·1(D=d)·Υ(Y)."""
            effect = values.pop(f"effect:{d}:{label}")
            mean = values.pop(f"outcome_mean:{d}:{label}")
            return effect - sign * g * (mean + effect * sign * r)

        weight = sign * g * (study.d == d)
        # Below every outcome the score is 0, and above every outcome it is 1.
        offsets = [np.zeros_like(g), *map(offset, range(len(knots))), 1 - weight]
        if study.outcome_levels is None:
            means = weight * study.y + offset("mean")
        else:
            low, high = study.outcome_levels
            means = high - (high - low) * (weight * (study.y == low) + offsets[1])
        return Arm(study.y, means, weight, knots, offsets)

    calibration = float(np.median(Sampling.of(study).mean(g * r)))
    warnings = diagnostics.stability(values, calibration, study.w, advice="")
    warnings += diagnostics.weak_stratum(values, g * r, Sampling.of(study))
    warnings += diagnostics.dropped_learners(record.entries for record in fitted.stacks)
    return Counterfactual(study, plan.settings, (arm(0), arm(1)), warnings)


def _knots(y: Floats) -> Floats:
    """The thresholds whose nuisances are fitted. Those between them are interpolated."""
    count = max(round(len(y) ** 0.2), 5)
    knots = np.quantile(y, np.arange(1, count + 1) / (count + 1), method="lower")
    return np.unique(np.minimum(knots, y[y < y.max()].max()))


@dataclass(frozen=True)
class _Arms:
    knots: Floats
    with_mean: bool
    double = True

    def nuisances(self, fits: Regressions) -> Nuisances:
        treated, baseline = propensity(fits), treatment_mean(fits)
        xi = treated(fits.second) - baseline(fits.second)
        functions: dict[str, Callable[[Sample], Floats]] = {
            "propensity": treated,
            "treatment_mean": baseline,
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


def _arm_nuisances(
    fits: Regressions,
    xi: Floats,
    baseline: Function,
    d: int,
    transform: Callable[[Floats], Any],
    variant: str,
) -> Nuisances:
    first, second = fits.first, fits.second
    # Centring Υ spares the learners from fitting a multiple of 1(D=d), whose nuisances are known.
    centre = np.average(transform(first.y), weights=first.w * (first.d == d))

    def target(sample: Sample) -> Floats:
        return (sample.d == d) * (transform(sample.y) - centre)

    def share(sample: Sample) -> Floats:
        return baseline(sample) if d else 1 - baseline(sample)

    mean = fits.mean("outcome_mean" + variant, first, target(first))
    effect = fit_effect(fits, xi if d else -xi, target(second) - mean(second), variant)
    return {
        "outcome_mean" + variant: lambda sample: mean(sample) + centre * share(sample),
        "effect" + variant: effect.affine(centre, 1),
    }
