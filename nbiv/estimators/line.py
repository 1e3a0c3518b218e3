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
from nbiv.inference.moments import Moments
from nbiv.inference.pairs import pair_covariance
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
    instrument = Instrument(moments, moments, regression, pairs=line_pairs(study, moments))
    return replace(record, instrument=instrument)


@once_a_study
def linear_instrument(study: Study) -> Floats:
    """The linear first stage's fit. Of K columns, each row keeps 1 / K of its say in their slopes.

    That is as much as one column gives it. Any more is a bias toward the confounded estimate.
    """
    fitted, count = fit_to_instruments(study, study.d), first_stage(study).df
    if count == 1:
        return fitted
    if (z := _by_precision(study)) is None:
        return fitted / count + (1 - 1 / count) * jackknifed(study)
    clusters, left = study.units, study.w * linear_regression(study).residuals(study.d) / study.n
    scores = np.array([np.bincount(clusters, left * column) for column in z])
    slopes = scores.sum(axis=1, keepdims=True) - (1 - 1 / count) * scores
    return np.sum(z * slopes[:, clusters], axis=0)


def line_pairs(study: Study, parts: Moments) -> Floats | float:
    """A single column's slope is immaterial, so it has none."""
    if first_stage(study).df == 1:
        return 0.0
    return pair_covariance(study, parts, _by_precision(study))


@once_a_study
def _by_precision(study: Study) -> Floats | None:
    """With clusters, the columns scaled by how well the clusters measure their slopes.

    Where clusters share shocks, a column that varies between them is mostly noise beside one that
    varies within them. Least squares would give both the same trust.
    """
    if not study.ways or study.coded_z.factors:
        return None
    z = linear_regression(study).orthonormal(study.coded_z.dense.T)
    clusters, w, error = study.units, study.w, full_regression(study).residuals(study.d)
    pairs = np.sum(np.bincount(clusters, w) ** 2) - w @ w
    products = np.sum(np.bincount(clusters, w * error) ** 2) - np.sum((w * error) ** 2)
    shared = np.clip(products / (pairs * np.mean(w * error**2) + 1e-150), 0, 0.99)
    sums = np.array([np.bincount(clusters, w * column) for column in z])
    noise, axes = np.linalg.eigh((1 - shared) * np.eye(len(z)) + shared * sums @ sums.T / study.n)
    return (axes * np.sqrt(noise.min() / noise)).T @ z
