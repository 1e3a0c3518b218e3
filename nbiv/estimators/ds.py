"""DS, the paper's Algorithm S.2: Algorithm 1 with τ and δ by direct substitution."""

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Function
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.rm import RM


class DS(RM):
    unstable = True

    def composite(self, fits: Regressions, xi: Floats, outcome: Floats) -> dict[str, Function]:
        # 3. Regress ξ² and ξ (Y - μY(X)) on X, and divide.
        strength = fits.mean("strength", fits.second, xi**2)
        return {
            "inverse_strength": strength.reciprocal(),
            "effect": fit_reduced_form(fits, xi, outcome) / strength,
        }


def fit_reduced_form(fits: Regressions, xi: Floats, outcome: Floats) -> Function:
    """δY = E[ξ (Y - μY(X)) | X]."""
    return fits.mean("reduced_form", fits.second, xi * outcome)
