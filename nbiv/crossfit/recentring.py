"""The regression on the covariates that takes the mean given X out of a fitted instrument.

ξ̂ is the difference of two shrunken fits, so its mean given X is not 0, and that error times the
error of μ̂Y is a bias. Least-squares residuals are orthogonal to the regressors, so any error of
μ̂Y or μ̂D that the regressors span drops out, as in 2SLS. It uses Z and X alone.
"""

import numpy as np

from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.curvature import curved_terms
from nbiv.crossfit.groups import labelled_groups
from nbiv.data import Study
from nbiv.data.memo import once_a_study
from nbiv.factors import Coded, Factor
from nbiv.least_squares import LeastSquares

WITHIN = 0.75  # losing the rest widens a standard error by 15%


@once_a_study
def recentring(study: Study) -> LeastSquares:
    """In the informative rows, with the groups and curves that the covariates hold."""
    w = study.informative_w
    linear = linear_regression(study) if w.all() else LeastSquares(study.coded_x, w)
    curved, groups = curved_terms(study, linear), _groups_as_strata(study, linear)
    added = Coded(np.hstack([np.empty((study.n, 0)), *curved]), groups)
    return LeastSquares(study.coded_x + added, w) if curved or groups else linear


def _groups_as_strata(study: Study, linear: LeastSquares) -> tuple[Factor, ...]:
    """Groups that the covariates label, if most of the instrument's variance lies within them.

    The learners' guesses at a held-out group's level would otherwise pass for an instrument.
    """
    if (groups := labelled_groups(study)) is None:
        return ()
    both = LeastSquares(study.coded_x + study.coded_z, linear.w)
    instrument = linear.residuals(study.d) - both.residuals(study.d)
    within = LeastSquares(Coded(np.empty((study.n, 0)), (groups,)), linear.w).residuals(instrument)
    return (groups,) if linear.w @ within**2 > WITHIN * (linear.w @ instrument**2) else ()
