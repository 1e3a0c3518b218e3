"""The regression on the covariates that takes the mean given X out of a fitted instrument.

ξ̂ is the difference of two shrunken fits, so its mean given X is not 0, and that error times the
error of μ̂Y is a bias. Least-squares residuals are orthogonal to the regressors, so any error of
μ̂Y or μ̂D that the regressors span drops out, as in 2SLS. It uses Z and X alone.
"""

import numpy as np

from nbiv.crossfit.curvature import curved_terms
from nbiv.data.setup import Setup
from nbiv.factors import Coded, Factor
from nbiv.learners.features import Features
from nbiv.least_squares import LeastSquares

WITHIN = 0.75  # losing the rest widens a standard error by 15%


def recentring(
    setup: Setup, on_x: LeastSquares, dense: Features, labelled: Factor | None
) -> LeastSquares:
    """In the informative rows, with the groups and curves that the covariates hold."""
    w = setup.informative_w
    linear = on_x if w.all() else LeastSquares(setup.x, w)
    curved = curved_terms(setup, dense, linear)
    groups = _groups_as_strata(setup, labelled, linear) if labelled else ()
    added = Coded(np.hstack([np.empty((setup.n, 0)), *curved]), groups)
    return LeastSquares(setup.x + added, w) if curved or groups else linear


def _groups_as_strata(setup: Setup, groups: Factor, linear: LeastSquares) -> tuple[Factor, ...]:
    """Groups that the covariates label, if most of the instrument's variance lies within them.

    The learners' guesses at a held-out group's level would otherwise pass for an instrument.
    """
    both = LeastSquares(setup.x + setup.z, linear.w)
    instrument = linear.residuals(setup.d) - both.residuals(setup.d)
    within = LeastSquares(Coded(np.empty((setup.n, 0)), (groups,)), linear.w).residuals(instrument)
    return (groups,) if linear.w @ within**2 > WITHIN * (linear.w @ instrument**2) else ()
