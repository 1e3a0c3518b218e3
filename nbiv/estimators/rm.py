"""RM, the paper's Algorithm 1: double cross-fitting with risk minimization.

The loops over folds and halves are `nbiv.crossfit.loop`. The other cross-fitted estimators are
this one with a step replaced.
"""

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.functions import ByRow, Function, Sample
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

BINARY = (0.0, 1.0)
SHIFT = "recentring"
Values = dict[str, Floats]


class RM:
    """With `double=False` the training rows are not halved, which gives `scf-rm`."""

    unstable = False
    standardizes = False  # its own score gives every fold's ξτ one scale

    def __init__(self, double: bool = True) -> None:
        self.double = double

    def nuisances(self, fits: Regressions) -> Nuisances:
        """One pass of the inner loop. The two passes of a fold are then averaged."""
        # 1. On one half, estimate μD(Z, X), μD(X) and μY(X).
        means = conditional_means(fits)
        # 2. On the other, form ξ = μD(Z, X) - μD(X) and Y - μY(X).
        xi, _, outcome = residuals(means, fits.second)
        # 3. There, estimate τ(X) and δ(X).
        return means | self.composite(fits, xi, outcome) | recentring_shift(fits, means)

    def composite(self, fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
        return risk_minimization(fits, xi, outcome)

    def moments(self, study: Study, values: Values) -> Moments:
        # 4. On the held-out fold, ψ = ξτ {Y - μY(X) - δ(X)(D - μD(X))} + δ(X).
        return moments(study.y, study.d, local_weight(values), values)

    def scores(
        self, study: Study, values: Values, folds: Ints, sampling: Sampling
    ) -> tuple[Scores, Moments]:
        """The scores, and the moments for the robust set and the tests."""
        # 5. The estimate is the mean of ψ.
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
        """The same with ξτ made orthogonal to X, which is not in the paper."""
        xi = fitted_instrument(values)
        raw = self.moments(study, values).standardized(folds, sampling.w)
        believed = reliability(raw, raw.weight, regression, sampling)
        parts = recentred(raw, xi, regression, sampling)
        offset = parts.effect + self.further_term(study, values)
        widening = fold_dependence(parts, believed, sampling)
        scores = RecentredScores(parts, regression, xi, offset, widening)
        return scores, recentred(raw.shrunk(believed, sampling), xi, regression, sampling)

    def further_term(self, study: Study, values: Values) -> Floats | float:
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
            folds=folds,
            regression=regression,
            learned=True,
            calibration=sampling.mean(used.slope),
            unstable=self.unstable,
            nuisances=values,
            stacks=fitted.stacks,
            effect=fitted.effect,
        )


def propensity(fits: Regressions) -> Function:
    return fits.mean("propensity", fits.first, fits.first.d, BINARY, uses_instrument=True)


def treatment_mean(fits: Regressions) -> Function:
    return fits.mean("treatment_mean", fits.first, fits.first.d, BINARY)


def outcome_mean(fits: Regressions) -> Function:
    return fits.mean("outcome_mean", fits.first, fits.first.y, fits.first.outcome_levels)


def conditional_means(fits: Regressions) -> dict[str, Function]:
    return {stage.__name__: stage(fits) for stage in (propensity, treatment_mean, outcome_mean)}


def residuals(means: dict[str, Function], sample: Sample) -> tuple[Floats, Floats, Floats]:
    """ξ = μD(Z, X) - μD(X), D - μD(X) and Y - μY(X)."""
    baseline = means["treatment_mean"](sample)
    xi = means["propensity"](sample) - baseline
    return xi, sample.d - baseline, sample.y - means["outcome_mean"](sample)


def fit_inverse_strength(fits: Regressions, xi: Floats, variant: str = "") -> Function:
    """τ, the minimizer of E[ξ² (1/ξ² - τ)²]."""
    return fits.ratio("inverse_strength" + variant, fits.second, 1.0, xi**2)


def fit_effect(fits: Regressions, xi: Floats, outcome: Floats, variant: str = "") -> Function:
    """δ, the minimizer of E[ξ² (outcome/ξ - δ)²] for the outcome's residual."""
    # μ̂Y cannot learn a small stratum's own level, which would pass for noise in the effect.
    xi, outcome = fits.within_strata(xi), fits.within_strata(outcome)
    return fits.ratio("effect" + variant, fits.second, xi * outcome, xi**2)


def risk_minimization(
    fits: Regressions, xi: Floats, outcome: Floats, variant: str = ""
) -> dict[str, Function]:
    return {
        "inverse_strength": fit_inverse_strength(fits, xi, variant),
        "effect": fit_effect(fits, xi, outcome, variant),
    }


def recentring_shift(fits: Regressions, means: dict[str, Function]) -> dict[str, ByRow]:
    """What recentring takes from ξ: the regression on X of this turn's own ξ, over all rows."""
    xi = fits.everywhere(means["propensity"]) - fits.everywhere(means["treatment_mean"])
    return {SHIFT: fits.regression_on_covariates(xi)}


def held_out_values(fitted: CrossFit, recenter: bool) -> Values:
    return {name: each for name, each in fitted.values.items() if recenter or name != SHIFT}


def fitted_instrument(values: Values) -> Floats:
    return values["propensity"] - values["treatment_mean"] - values.get(SHIFT, 0.0)


def local_weight(values: Values) -> Floats:
    return fitted_instrument(values) * values["inverse_strength"]


def moments(y: Floats, d: Floats, weight: Floats, values: Values) -> Moments:
    outcome, treatment = y - values["outcome_mean"], d - values["treatment_mean"]
    return Moments(weight, outcome, treatment, values["effect"])
