"""RM, stabilized for small samples and weak instruments. It is nbiv's own, not the paper's.

It runs the same regressions as Algorithm 1, and solves the same equation as recentred RM. It
differs only in that it bounds τ̂, and δ̂ if the outcome is binary.
"""

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.cross_fitted import Values, fitted_instrument
from nbiv.estimators.rm import RM, local_weight, risk_minimization
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import RecentredScores, shrunk_effect, solved
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import Scores
from nbiv.learners.least_squares import on_intercept

# Bounds on τ̂·mean(ξ̂²), which widen beyond this many training rows so as not to bind in the limit.
LOW, HIGH, ROWS = 0.2, 10.0, 200


class Calibrated(RM):
    def composite(self, fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
        composite = risk_minimization(fits, xi, outcome)
        # Keeping only τ̂'s shape stops a half with a tiny ξ̂ from inflating the other half's.
        shape = composite["inverse_strength"].affine(0, np.average(xi**2, weights=fits.second.w))
        widening = max(len(xi) / ROWS, 1) ** 0.25
        composite["inverse_strength"] = shape.within(LOW / widening, HIGH * widening)
        if (span := fits.second.largest_effect) < np.inf:
            composite["effect"] = composite["effect"].within(-span, span)
        return composite

    def finished(self, values: Values, sampling: Sampling) -> Values:
        # Give τ̂ its scale back, so that mean(ξ̂²τ̂) = 1.
        size = sampling.mean(fitted_instrument(values) * local_weight(values))[:, None]
        return values | {"inverse_strength": values["inverse_strength"] / size}

    def plain(self, study: Study, values: Values, sampling: Sampling) -> tuple[Scores, Moments]:
        """The same equation, with nothing but the mean taken out."""
        raw, regression = self.moments(study, values), on_intercept(sampling.w)
        parts = solved(raw, shrunk_effect(raw, regression, sampling), regression, sampling)
        return RecentredScores(parts, regression), parts
