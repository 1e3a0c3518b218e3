"""The linear instrument, to which the default goes over as its information runs out."""

from dataclasses import replace

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.covariates import linear_regression
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.data.memo import once_a_study
from nbiv.estimators.linear import one_coefficient
from nbiv.estimators.tsls import two_stage
from nbiv.estimators.ujive import jackknifed, linear_moments
from nbiv.inference.first_stage import (
    first_stage,
    fit_to_instruments,
    full_regression,
    strata_correction,
)
from nbiv.inference.record import HeldOut, Instrument


def on_the_line(study: Study, settings: Settings) -> HeldOut:
    """With one instrument column it is 2SLS."""
    settings = replace(settings, se=None, repeats=1)
    if first_stage(study).df == 1:
        return two_stage(study, settings)
    regression = linear_regression(study)
    g = regression.residuals(linear_instrument(study))
    record = one_coefficient(study, settings, g, regression, strata_correction(study, g))
    moments = linear_moments(study, g, record.estimates[0])
    return replace(record, instrument=Instrument(moments, moments, regression, learned=1.0))


@once_a_study
def linear_instrument(study: Study) -> Floats:
    """The linear first stage's fit. Several columns are combined without a row's own treatment."""
    if first_stage(study).df == 1:
        return fit_to_instruments(study, study.d)
    if study.fold_clusters is None or study.coded_z.factors:
        return jackknifed(study)
    return _by_precision(study)


def _by_precision(study: Study) -> Floats:
    """From the other clusters, with each column weighted by how well they measure its slope.

    Where clusters share shocks, a column that varies between them is mostly noise beside one that
    varies within them. Least squares would give both the same trust.
    """
    regression, clusters, w = linear_regression(study), study.fold_clusters, study.w
    assert clusters is not None
    z, error = (
        regression.orthonormal(study.coded_z.dense.T),
        full_regression(study).residuals(study.d),
    )
    pairs = np.sum(np.bincount(clusters, w) ** 2) - w @ w
    products = np.sum(np.bincount(clusters, w * error) ** 2) - np.sum((w * error) ** 2)
    shared = np.clip(products / (pairs * np.mean(w * error**2) + 1e-150), 0, 0.99)
    sums, scores = (
        np.array([np.bincount(clusters, w * each * column) for column in z])
        for each in (1, regression.residuals(study.d))
    )
    precision = np.linalg.inv((1 - shared) * np.eye(len(z)) + shared * sums @ sums.T / study.n)
    slopes = precision @ (scores.sum(axis=1, keepdims=True) - scores) / study.n
    return np.sum(z * slopes[:, clusters], axis=0) / np.linalg.norm(precision, 2)
