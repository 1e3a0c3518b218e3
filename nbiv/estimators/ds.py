"""DS, the paper's Algorithm S.2: Algorithm 1 with τ and δ by direct substitution."""

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function, Quotient, reciprocal
from nbiv.crossfit.loop import Nuisances, Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.cross_fitted import CrossFitted, recentring_shift
from nbiv.estimators.rm import conditional_means, residuals


def nuisances(fits: Regressions) -> Nuisances:
    means = conditional_means(fits)
    xi, _, outcome = residuals(means, fits.second)
    # 3. Regress ξ² and ξ (Y - μY(X)) on X, and divide.
    strength = fits.mean("strength", fits.second, xi**2)
    effect = Quotient(fit_reduced_form(fits, xi, outcome), strength)
    composite: Nuisances = {"inverse_strength": reciprocal(strength), "effect": effect}
    return {**means, **composite, **recentring_shift(fits, means)}


DS = CrossFitted("ds", Recipe(nuisances), unstable=True)
SCF_DS = CrossFitted("scf-ds", Recipe(nuisances, double=False), unstable=True)


def fit_reduced_form(fits: Regressions, xi: Floats, outcome: Floats) -> Function:
    """δY = E[ξ (Y - μY(X)) | X]."""
    return fits.mean("reduced_form", fits.second, xi * outcome)
