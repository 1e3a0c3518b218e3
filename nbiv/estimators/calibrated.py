"""RM, steadied for small samples and weak instruments. It is nbiv's own, not the paper's.

It runs the same regressions as Algorithm 1 and solves the same equation as recentred RM. It
differs only in that it bounds and flattens τ̂, and bounds δ̂ if the outcome is binary.
"""

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.cross_fitted import Values, fitted_instrument
from nbiv.estimators.rm import RM, risk_minimization
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import RecentredScores, shrinkage, shrunk, with_stretch
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import Scores
from nbiv.least_squares import LeastSquares, on_intercept

BOUND = 5.0  # τ̂ stays within this factor of 1 / mean(ξ̂²), its value if the strength is constant


def bounded_tau(values: Values, sampling: Sampling) -> Floats:
    usual = 1 / sampling.mean(fitted_instrument(values) ** 2)[:, None]
    return np.clip(values["inverse_strength"], usual / BOUND, usual * BOUND)


class Calibrated(RM):
    def composite(self, fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
        composite, span = risk_minimization(fits, xi, outcome), fits.second.largest_effect
        return composite | {"effect": composite["effect"].within(-span, span)}

    def finished(self, values: Values, sampling: Sampling) -> Values:
        return values | {"inverse_strength": bounded_tau(values, sampling)}

    def weighed(self, study: Study, values: Values, regression: LeastSquares) -> Moments:
        """If the effect is constant any weights are right, and flatter ones are more precise."""
        share = shrinkage(self.moments(study, values), regression, Sampling.informative(study))
        flatter = values["inverse_strength"] ** ((1 + share) / 2)
        return self.moments(study, values | {"inverse_strength": flatter})

    def plain(self, study: Study, values: Values, sampling: Sampling) -> tuple[Scores, Moments]:
        """The same equation with the bounded weights, and nothing but the mean taken out."""
        regression = on_intercept(sampling.w)
        parts = shrunk(self.moments(study, values), regression, sampling)
        parts = with_stretch(parts, fitted_instrument(values), regression, sampling)
        return RecentredScores(parts, regression), parts
