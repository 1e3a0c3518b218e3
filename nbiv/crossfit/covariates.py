"""The work on the covariates that many steps share. On a large table each piece takes a second."""

from nbiv.data import Study
from nbiv.data.memo import once_a_study
from nbiv.learners.features import Features
from nbiv.least_squares import LeastSquares


@once_a_study
def linear_regression(study: Study) -> LeastSquares:
    """On the coded covariates, in all rows."""
    return LeastSquares(study.coded_x, study.w)


@once_a_study
def dense_features(study: Study) -> Features:
    """The covariates other than strata, with their layout."""
    return Features(study.coded_x.dense)
