"""The regression on the covariates that takes the mean given X out of a fitted instrument.

ξ̂ is the difference of two shrunken fits, so its mean given X is not 0, and that error times the
error of μ̂Y is a bias. Least-squares residuals are orthogonal to the regressors, so any error of
μ̂Y or μ̂D that the regressors span drops out, as in 2SLS. It uses Z and X alone.
"""

import numpy as np

from nbiv.crossfit.curvature import curved_terms
from nbiv.data import Study
from nbiv.data.strata import Coded
from nbiv.data.study import once_a_study
from nbiv.learners.least_squares import LeastSquares


@once_a_study
def linear_regression(study: Study) -> LeastSquares:
    """On the coded covariates, in all rows."""
    return LeastSquares(study.coded_x, study.w)


@once_a_study
def recentring(study: Study) -> LeastSquares:
    """In the informative rows, with curves, steps and products if the instrument's mean has any."""
    w = study.informative_w
    linear = linear_regression(study) if w.all() else LeastSquares(study.coded_x, w)
    curved = curved_terms(study, linear)
    return LeastSquares(study.coded_x + Coded(np.hstack(curved)), w) if curved else linear
