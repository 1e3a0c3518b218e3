"""Measures of an estimator's performance, each with its Monte Carlo standard error."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from nbiv.arrays import Floats

MEASURES = ("bias", "median_bias", "sd", "avg_se", "sd_accuracy", "rmse", "coverage")


def mean_and_error(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return (float(values[0]) if len(values) else np.nan), np.nan
    with np.errstate(invalid="ignore"):  # an infinite value has a mean but no spread
        return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def median_and_error(values: Floats) -> tuple[float, float]:
    """The error comes from the order statistics that bound a 95% interval: it needs no moment."""
    z = ndtri(0.975)
    reach = min(0.5, z * 0.5 / np.sqrt(len(values)))
    low, median, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return float(median), float((high - low) / (2 * z))


def performance(deviation: Floats, se: Floats, covered: NDArray[np.bool_]) -> dict[str, float]:
    """Each of `MEASURES` and its `_error`, then `robust_sd`; `deviation` is estimate - truth.

    The errors of the SD, SD accuracy and RMSE come from the delta method. All is NaN with
    fewer than two replicates.
    """
    count = len(deviation)
    pairs = dict.fromkeys(MEASURES, (np.nan, np.nan))
    robust_sd = np.nan
    if count >= 2:
        sd, rmse, coverage = deviation.std(ddof=1), np.sqrt(np.mean(deviation**2)), covered.mean()
        with np.errstate(divide="ignore", invalid="ignore"):  # a constant has no relative error
            log_sd = ((deviation - deviation.mean()) / sd) ** 2 / 2  # influence on log(sd)
            accuracy = se.mean() / sd
            pairs = {
                "bias": mean_and_error(deviation),
                "median_bias": median_and_error(deviation),
                "sd": (sd, sd * mean_and_error(log_sd)[1]),
                "avg_se": mean_and_error(se),
                "sd_accuracy": (accuracy, accuracy * mean_and_error(se / se.mean() - log_sd)[1]),
                "rmse": (rmse, rmse * mean_and_error((deviation / rmse) ** 2 / 2)[1]),
                "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / count)),
            }
        robust_sd = np.ptp(np.quantile(deviation, [0.25, 0.75])) / (2 * ndtri(0.75))
    row = {}
    for name, (value, error) in pairs.items():
        row[name], row[f"{name}_error"] = float(value), float(error)
    return row | {"robust_sd": float(robust_sd)}
