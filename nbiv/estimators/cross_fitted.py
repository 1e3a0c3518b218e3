"""What the cross-fitted estimators share: from held-out nuisances to scores, recentred or not."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.functions import ByRow, Function
from nbiv.crossfit.groups import free_strata
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.estimation import Estimation
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import RecentredScores, shrunk_effect, solved
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, Scores
from nbiv.inference.strata import Strata
from nbiv.learners.least_squares import LeastSquares

SHIFT = "recentring"
Values = dict[str, Floats]


class CrossFitted(ABC):
    unstable = False  # it divides by a fitted function that can come near zero

    def __init__(self, double: bool = True) -> None:
        self.double = double

    @abstractmethod
    def nuisances(self, fits: Regressions) -> Nuisances:
        """The functions that one turn fits."""

    @abstractmethod
    def moments(self, study: Study, values: Values) -> Moments:
        """The parts of the score, from held-out nuisances."""

    def further_term(self, study: Study, values: Values) -> Floats | float:
        """Any part of the score beyond its `moments`."""
        return 0.0

    def finished(self, values: Values, sampling: Sampling) -> Values:
        """The held-out nuisances, after any step that needs all rows."""
        return values

    def plain(self, study: Study, values: Values, sampling: Sampling) -> tuple[Scores, Moments]:
        """The scores as the paper has them, and their parts."""
        parts = self.moments(study, values)
        return MeanScores(parts.score + self.further_term(study, values)), parts

    def estimation(self, study: Study, fitted: CrossFit, recenter: bool) -> Estimation:
        sampling = Sampling.informative(study)
        values = self.finished(held_out_values(fitted, recenter), sampling)
        regression, unlearned = recentring(study) if recenter else None, {}
        if regression is None:
            scores, parts = self.plain(study, values, sampling)
        else:
            raw, xi = self.moments(study, values), fitted_instrument(values)
            parts, unlearned = recentred(study, raw, xi, regression, sampling)
            scores = RecentredScores(parts, regression, self.further_term(study, values))
        return Estimation(
            scores,
            sampling,
            parts=parts,
            folds=fitted.folds,
            regression=regression,
            learned=True,
            calibration=sampling.mean(parts.slope),
            unstable=self.unstable,
            nuisances=values,
            stacks=fitted.stacks,
            effect=fitted.effect,
            unlearned=unlearned,
        )


def recentred(
    study: Study, raw: Moments, xi: Floats, regression: LeastSquares, sampling: Sampling
) -> tuple[Moments, dict[str, float]]:
    """The solved equation, and for each kind of stratum a bound on the bias that it leaves."""
    # 1. Keep as much of δ̂'s variation as the held-out rows bear out, and solve for Δ.
    parts = solved(raw, shrunk_effect(raw, regression, sampling), regression, sampling)
    # 2. Let each stratum's other rows adjust its weight and effect, and solve again.
    xi, unlearned = regression.residuals(xi), {}
    for factor in free_strata(study):
        residual, strata = regression.residuals(parts.residual), Strata(study, factor)
        found = map(strata.departures, xi, parts.treatment, residual)
        inverse, change, bound = (np.array(each) for each in zip(*found, strict=True))
        varying = sampling.centre(parts.effect + change)
        parts = solved(replace(parts, weight=parts.weight * inverse), varying, regression, sampling)
        unlearned[factor.name] = float(np.median(bound))
    # Δ does not depend on g's scale. With τ's, mean(gξ) = 1, J tells how well ξ̂ is calibrated.
    weight = parts.weight / sampling.mean(parts.weight * xi)[:, None]
    return replace(parts, weight=weight), unlearned


def recentring_shift(fits: Regressions, means: dict[str, Function]) -> dict[str, ByRow]:
    """What recentring takes from ξ: the regression on X of this turn's own ξ, over all rows."""
    xi = fits.everywhere(means["propensity"]) - fits.everywhere(means["treatment_mean"])
    return {SHIFT: fits.regression_on_covariates(xi)}


def held_out_values(fitted: CrossFit, recenter: bool) -> Values:
    return {name: each for name, each in fitted.values.items() if recenter or name != SHIFT}


def fitted_instrument(values: Values) -> Floats:
    """ξ, recentred if the values are."""
    return values["propensity"] - values["treatment_mean"] - values.get(SHIFT, 0.0)
