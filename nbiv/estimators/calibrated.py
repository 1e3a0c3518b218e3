"""RM, stabilized for small samples and weak instruments. It is nbiv's own, not the paper's.

It runs the same regressions as Algorithm 1. It bounds τ̂ and δ̂, and divides the correction term
by J = mean(ξ̂τ̂ (D - μ̂D(X))) where RM takes J to be 1. docs/inference.md has the derivation.
"""

from dataclasses import replace

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.functions import Function
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.cross_fitted import Values, fitted_instrument
from nbiv.estimators.rm import RM, local_weight, risk_minimization
from nbiv.inference.heterogeneity import confirmed, effect_slope, reliability
from nbiv.inference.moments import Moments, fold_means
from nbiv.inference.recentred import RecentredScores, recentred
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import CalibratedScores, Scores
from nbiv.learners.least_squares import LeastSquares

# Bounds on τ̂·mean(ξ̂²), which widen beyond this many training rows so as not to bind in the limit.
LOW, HIGH, ROWS = 0.2, 10.0, 200
SIGNIFICANT = 2  # the t-statistic from which the effect is taken to vary with the strength


class Calibrated(RM):
    standardizes = True

    def composite(self, fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
        composite = risk_minimization(fits, xi, outcome)
        # Keeping only τ̂'s shape stops a half with a tiny ξ̂ from inflating the other half's.
        shape = composite["inverse_strength"].affine(0, np.average(xi**2, weights=fits.second.w))
        widening = max(len(xi) / ROWS, 1) ** 0.25
        composite["inverse_strength"] = shape.within(LOW / widening, HIGH * widening)
        if (span := fits.second.largest_effect) < np.inf:
            composite["effect"] = composite["effect"].within(-span, span)
        return composite

    def finished(self, values: Values, folds: Ints, sampling: Sampling) -> Values:
        # Give τ̂ its scale back, so that mean(ξ̂²τ̂) = 1 in each fold.
        size = fold_means(fitted_instrument(values) * local_weight(values), folds, sampling.w)
        return values | {"inverse_strength": values["inverse_strength"] / size}

    def scores(
        self, study: Study, values: Values, folds: Ints, sampling: Sampling
    ) -> tuple[Scores, Moments]:
        parts = self.moments(study, values).standardized(folds, sampling.w)
        return CalibratedScores(parts), parts

    def recentred_scores(
        self,
        study: Study,
        values: Values,
        folds: Ints,
        sampling: Sampling,
        regression: LeastSquares,
    ) -> tuple[Scores, Moments]:
        """Where held-out rows do not show the effect to vary, it moves toward 2SLS's weights."""
        xi, tau = fitted_instrument(values), values["inverse_strength"]
        flat = replace(self.moments(study, values), weight=xi).standardized(folds, sampling.w)
        believed = reliability(flat, flat.weight, regression, sampling)
        shape = tau / fold_means(tau, folds, sampling.w)
        t = effect_slope(flat, flat.weight, shape, regression, sampling)[1][:, None]
        power = (1 + np.maximum(believed, np.clip(np.abs(t) - SIGNIFICANT, 0, 1))) / 2

        def moments(instrument: Floats) -> Moments:
            raw = replace(flat, weight=instrument * shape**power).standardized(folds, sampling.w)
            return recentred(raw.shrunk(believed, sampling), xi, regression, sampling)

        parts = moments(_toward_linear(study, xi, flat.treatment, folds, sampling, regression))
        scores = RecentredScores(parts, regression, flat.treatment, parts.effect, np.ones(len(xi)))
        # That step looks at the held-out treatments, which the robust set's instrument must not.
        return scores, moments(xi)


def _toward_linear(
    study: Study,
    xi: Floats,
    treatment: Floats,
    folds: Ints,
    sampling: Sampling,
    regression: LeastSquares,
) -> Floats:
    """For one instrument column, ξ̂ with as much of its non-linear part as held-out rows confirm."""
    if study.coded_z.factors or study.coded_z.dense.shape[1] > 1:
        return xi
    z = np.broadcast_to(regression.residuals(study.coded_z.dense[:, 0]), xi.shape)
    linear = z * fold_means(z * xi, folds, sampling.w) / fold_means(z**2, folds, sampling.w)
    rest = xi - linear
    slope = sampling.mean(rest * regression.residuals(treatment)) / (
        sampling.mean(rest**2) + 1e-300
    )
    return linear + confirmed(slope) * rest
