"""RM, the paper's Algorithm 1: double cross-fitting with risk minimization.

The loops over folds and halves are `nbiv.crossfit.loop`. The other cross-fitted estimators are this
one with a step replaced.
"""

from typing import Any

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function, Sample
from nbiv.crossfit.loop import Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.cross_fitted import CrossFitted, recentring_shift


def nuisances(fits: Regressions) -> dict[str, Any]:
    """One pass of the inner loop. The two passes of a fold are then averaged."""
    # 1. On one half, estimate μD(Z, X), μD(X) and μY(X).
    means = conditional_means(fits)
    # 2. On the other, form ξ = μD(Z, X) - μD(X) and Y - μY(X).
    xi, _, outcome = residuals(means, fits.second)
    # 3. There, estimate τ(X) and δ(X).
    return means | risk_minimization(fits, xi, outcome) | recentring_shift(fits, means)


# 4. On the held-out fold, ψ = ξτ {Y - μY(X) - δ(X)(D - μD(X))} + δ(X).
# 5. The paper takes the mean of ψ. By default nbiv solves the equation of `default.py` instead.
RM = CrossFitted("rm", Recipe(nuisances), steadied=True)
SCF_RM = CrossFitted("scf-rm", Recipe(nuisances, double=False), steadied=True)


def propensity(fits: Regressions) -> Function:
    first = fits.first
    return fits.mean("propensity", first, first.d, first.treatment_levels, uses_instrument=True)


def treatment_mean(fits: Regressions) -> Function:
    return fits.mean("treatment_mean", fits.first, fits.first.d, fits.first.treatment_levels)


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
