"""What the cross-fitted estimators share: from held-out nuisances to scores, recentred or not."""

from abc import ABC, abstractmethod

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.functions import ByRow, Function
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.estimation import Estimation
from nbiv.inference.heterogeneity import fold_dependence, reliability
from nbiv.inference.moments import Moments
from nbiv.inference.recentred import RecentredScores, recentred
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import MeanScores, Scores
from nbiv.learners.least_squares import LeastSquares

SHIFT = "recentring"
Values = dict[str, Floats]


class CrossFitted(ABC):
    unstable = False  # it divides by a fitted function that can come near zero
    standardizes = False  # its own score gives every fold's weight one scale

    def __init__(self, double: bool = True) -> None:
        self.double = double

    @abstractmethod
    def nuisances(self, fits: Regressions) -> Nuisances:
        """The functions that one turn fits."""

    @abstractmethod
    def moments(self, study: Study, values: Values) -> Moments:
        """The parts of the score, from held-out nuisances."""

    def scores(
        self, study: Study, values: Values, folds: Ints, sampling: Sampling
    ) -> tuple[Scores, Moments]:
        """The scores, and the moments for the robust set and the tests."""
        parts = self.moments(study, values)
        scores = MeanScores(parts.score + self.further_term(study, values))
        return scores, parts.standardized(folds, sampling.w)

    def recentred_scores(
        self,
        study: Study,
        values: Values,
        folds: Ints,
        sampling: Sampling,
        regression: LeastSquares,
    ) -> tuple[Scores, Moments]:
        """The same with the weight made orthogonal to X, which is not in the paper."""
        xi = fitted_instrument(values)
        raw = self.moments(study, values).standardized(folds, sampling.w)
        believed = reliability(raw, raw.weight, regression, sampling)
        parts = recentred(raw, xi, regression, sampling)
        offset = parts.effect + self.further_term(study, values)
        widening = fold_dependence(parts, believed, sampling)
        scores = RecentredScores(parts, regression, xi, offset, widening)
        return scores, recentred(raw.shrunk(believed, sampling), xi, regression, sampling)

    def further_term(self, study: Study, values: Values) -> Floats | float:
        """Any part of the score beyond its `moments`."""
        return 0.0

    def finished(self, values: Values, folds: Ints, sampling: Sampling) -> Values:
        """The held-out nuisances, after any step that needs a whole fold."""
        return values

    def estimation(self, study: Study, fitted: CrossFit, recenter: bool) -> Estimation:
        sampling, folds = Sampling.informative(study), fitted.folds
        values = self.finished(held_out_values(fitted, recenter), folds, sampling)
        regression = recentring(study) if recenter else None
        if regression is None:
            scores, parts = self.scores(study, values, folds, sampling)
        else:
            scores, parts = self.recentred_scores(study, values, folds, sampling, regression)
        used = parts if recenter or self.standardizes else self.moments(study, values)
        return Estimation(
            scores,
            sampling,
            parts=parts,
            own_parts=scores.parts if isinstance(scores, RecentredScores) else None,
            folds=folds,
            regression=regression,
            learned=True,
            calibration=sampling.mean(used.slope),
            unstable=self.unstable,
            nuisances=values,
            stacks=fitted.stacks,
            effect=fitted.effect,
        )


def recentring_shift(fits: Regressions, means: dict[str, Function]) -> dict[str, ByRow]:
    """What recentring takes from ξ: the regression on X of this turn's own ξ, over all rows."""
    xi = fits.everywhere(means["propensity"]) - fits.everywhere(means["treatment_mean"])
    return {SHIFT: fits.regression_on_covariates(xi)}


def held_out_values(fitted: CrossFit, recenter: bool) -> Values:
    return {name: each for name, each in fitted.values.items() if recenter or name != SHIFT}


def fitted_instrument(values: Values) -> Floats:
    """ξ, recentred if the values are."""
    return values["propensity"] - values["treatment_mean"] - values.get(SHIFT, 0.0)
