"""The nuisance stages from which the estimators are built."""

from collections.abc import Callable

from nbiv.arrays import Floats
from nbiv.estimators.functions import Function, Sample
from nbiv.estimators.regressions import Regressions

BINARY = (0.0, 1.0)

# A composite stage turns ξ and Y - μY(X), on the second sample, into τ and δ.
Composite = Callable[[Regressions, Floats, Floats], dict[str, Function]]


def propensity(fits: Regressions) -> Function:
    return fits.mean("propensity", fits.first, fits.first.d, BINARY, uses_instrument=True)


def treatment_mean(fits: Regressions) -> Function:
    return fits.mean("treatment_mean", fits.first, fits.first.d, BINARY)


def outcome_mean(fits: Regressions) -> Function:
    return fits.mean("outcome_mean", fits.first, fits.first.y, fits.first.outcome_levels)


def preliminary(fits: Regressions) -> dict[str, Function]:
    """μD(Z, X), μD(X) and μY(X), from the first sample."""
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


def fit_reduced_form(fits: Regressions, xi: Floats, outcome: Floats) -> Function:
    """δY = E[ξ (Y - μY(X)) | X]."""
    return fits.mean("reduced_form", fits.second, xi * outcome)


def risk_minimization(
    fits: Regressions, xi: Floats, outcome: Floats, variant: str = ""
) -> dict[str, Function]:
    return {
        "inverse_strength": fit_inverse_strength(fits, xi, variant),
        "effect": fit_effect(fits, xi, outcome, variant),
    }


def direct_substitution(fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
    strength = fits.mean("strength", fits.second, xi**2)
    return {
        "inverse_strength": strength.reciprocal(),
        "effect": fit_reduced_form(fits, xi, outcome) / strength,
    }
