"""RM, the paper's Algorithm 1: double cross-fitting with risk minimization.

The loops over folds and halves are `nbiv.crossfit.loop`. The other cross-fitted estimators are
this one with a step replaced.
"""

from collections.abc import Mapping

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function, Sample
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.estimators.estimation import Estimation
from nbiv.inference.moments import Moments
from nbiv.inference.scores import MeanScores, Scores

BINARY = (0.0, 1.0)
Values = Mapping[str, Floats]


class RM:
    """With `double=False` the training rows are not halved, which gives `scf-rm`."""

    unstable = False

    def __init__(self, double: bool = True) -> None:
        self.double = double

    def nuisances(self, fits: Regressions) -> Nuisances:
        """One pass of the inner loop. The two passes of a fold are then averaged."""
        # 1. On one half, estimate μD(Z, X), μD(X) and μY(X).
        means = conditional_means(fits)
        # 2. On the other, form ξ = μD(Z, X) - μD(X) and Y - μY(X).
        xi, _, outcome = residuals(means, fits.second)
        # 3. There, estimate τ(X) and δ(X).
        return means | self.composite(fits, xi, outcome)

    def composite(self, fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
        return risk_minimization(fits, xi, outcome)

    def weight(self, values: Values) -> Floats:
        # 4. On the held-out fold, g = ξτ.
        return local_weight(values)

    def moments(self, study: Study, fitted: CrossFit) -> Moments:
        # 5. ψ = g {Y - μY(X) - δ(X)(D - μD(X))} + δ(X).
        return moments(study.y, study.d, self.weight(fitted.values), fitted.values)

    def scores(self, study: Study, values: Values, parts: Moments) -> Scores:
        # 6. The estimate is the mean of ψ.
        return MeanScores(parts.score)

    def estimation(self, study: Study, fitted: CrossFit) -> Estimation:
        parts = self.moments(study, fitted)
        return Estimation(
            self.scores(study, fitted.values, parts),
            conditional=True,
            parts=parts,
            folds=fitted.folds,
            learned=True,
            nuisances=fitted.values,
            stacks=fitted.stacks,
            effect=fitted.effect,
            unstable=self.unstable,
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
    return fits.ratio("effect" + variant, fits.second, xi * outcome, xi**2)


def risk_minimization(
    fits: Regressions, xi: Floats, outcome: Floats, variant: str = ""
) -> dict[str, Function]:
    return {
        "inverse_strength": fit_inverse_strength(fits, xi, variant),
        "effect": fit_effect(fits, xi, outcome, variant),
    }


def local_weight(values: Values) -> Floats:
    return (values["propensity"] - values["treatment_mean"]) * values["inverse_strength"]


def moments(y: Floats, d: Floats, weight: Floats, values: Values) -> Moments:
    outcome, treatment = y - values["outcome_mean"], d - values["treatment_mean"]
    return Moments(weight, outcome, treatment, values["effect"])
