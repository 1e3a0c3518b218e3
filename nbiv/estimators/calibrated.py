"""RM, stabilized for small samples and weak instruments. It is nbiv's own, not the paper's."""

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.estimators.crossfit import Nuisances
from nbiv.estimators.method import Method
from nbiv.estimators.regressions import Regressions
from nbiv.estimators.scores import local_weight, moments
from nbiv.estimators.stages import outcome_mean, propensity, risk_minimization
from nbiv.inference.moments import Moments, fold_means
from nbiv.inference.scores import CalibratedScores, Scores


class Calibrated(Method):
    def __init__(self, low=0.2, high=10.0) -> None:
        self.low, self.high = low, high

    def nuisances(self, fits: Regressions) -> Nuisances:
        first, second = fits.first, fits.second
        treated, outcome = propensity(fits), outcome_mean(fits)
        # Regressing the propensity, not D, leaves ξ free of two fits' disagreement about X.
        baseline = fits.mean("treatment_mean:calibrated", first, treated(first))
        xi = treated(second) - baseline(second)
        composite = risk_minimization(fits, xi, second.y - outcome(second), ":calibrated")

        # τ relative to its typical size: the scale of each half's ξ is calibrated away later.
        relative = composite["inverse_strength"].affine(0, np.average(xi**2, weights=second.w))
        widening = max(len(xi) / 200, 1) ** 0.25
        effect = composite["effect"]
        if second.outcome_levels is not None:
            span = second.outcome_levels[1] - second.outcome_levels[0]
            effect = effect.within(-span, span)
        return {
            "propensity": treated,
            "treatment_mean": baseline,
            "outcome_mean": outcome,
            "inverse_strength": relative.within(self.low / widening, self.high * widening),
            "effect": effect,
        }

    def moments(self, study: Study, values: dict[str, Floats], folds: Ints) -> Moments:
        xi = values["propensity"] - values["treatment_mean"]
        values["inverse_strength"] /= fold_means(xi * local_weight(values), folds, study.w)
        return moments(study.y, study.d, local_weight(values), values).evened(folds, study.w)

    def scores(self, study: Study, values: dict[str, Floats], parts: Moments) -> Scores:
        return CalibratedScores(parts)
