"""RM, stabilized for small samples and weak instruments. It is nbiv's own, not the paper's.

It runs the same regressions as Algorithm 1. It bounds τ̂ and δ̂, and divides the correction term
by J = mean(ξ̂τ̂ (D - μ̂D(X))) where RM takes J to be 1. docs/inference.md has the derivation.
"""

from dataclasses import replace

import numpy as np

from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.estimation import Estimation
from nbiv.estimators.rm import (
    RM,
    Values,
    conditional_means,
    local_weight,
    residuals,
    risk_minimization,
)
from nbiv.inference.moments import Moments, fold_means
from nbiv.inference.scores import CalibratedScores, Scores

# Bounds on τ̂·mean(ξ̂²), which widen beyond this many training rows so as not to bind in the limit.
LOW, HIGH, ROWS = 0.2, 10.0, 200


class Calibrated(RM):
    def nuisances(self, fits: Regressions) -> Nuisances:
        means = conditional_means(fits)
        xi, _, outcome = residuals(means, fits.second)
        composite = risk_minimization(fits, xi, outcome)

        # Keeping only τ̂'s shape stops a half with a tiny ξ̂ from inflating the other half's.
        shape = composite["inverse_strength"].affine(0, np.average(xi**2, weights=fits.second.w))
        widening = max(len(xi) / ROWS, 1) ** 0.25
        composite["inverse_strength"] = shape.within(LOW / widening, HIGH * widening)
        if (levels := fits.second.outcome_levels) is not None:
            span = levels[1] - levels[0]
            composite["effect"] = composite["effect"].within(-span, span)
        return means | composite

    def estimation(self, study: Study, fitted: CrossFit) -> Estimation:
        # Give τ̂ its scale back, so that mean(ξ̂²τ̂) = 1 in each fold.
        values = fitted.values
        xi = values["propensity"] - values["treatment_mean"]
        size = fold_means(xi * local_weight(values), fitted.folds, study.w)
        values = values | {"inverse_strength": values["inverse_strength"] / size}
        return super().estimation(study, replace(fitted, values=values))

    def moments(self, study: Study, fitted: CrossFit) -> Moments:
        return super().moments(study, fitted).standardized(fitted.folds, study.w)

    def scores(self, study: Study, values: Values, parts: Moments) -> Scores:
        return CalibratedScores(parts)
