"""The figures of a baseline table, by the conventions of R's tableone and survey."""

import numpy as np

from nbiv.arrays import Floats

SUMMARIES = ["mean", "sd", "median", "min", "max", "q1", "q3", "skewness"]


def summaries(values: Floats, w: Floats) -> dict[str, float]:
    """Of the known values. Quartiles are interpolated, unless the weights differ."""
    values, w = _known(values, w)
    if not len(values):
        return {}
    mean, variance = _moments(values, w)
    shares = [0.5, 0, 1, 0.25, 0.75]
    if np.ptp(w):
        quantiles = np.quantile(values, shares, method="inverted_cdf", weights=w)
    else:
        quantiles = np.quantile(values, shares)
    second, third = (np.average((values - mean) ** k, weights=w) for k in (2, 3))
    skewness = third / second**1.5 if second else 0.0
    return dict(zip(SUMMARIES, [mean, variance**0.5, *quantiles, skewness], strict=True))


def shares(codes: Floats, w: Floats, levels: int) -> Floats:
    return np.bincount(codes.astype(np.intp), w, levels) / w.sum()


def smd_of_numbers(arms: list[tuple[Floats, Floats]]) -> float:
    """From each arm's values and weights: |difference in means| / √(mean of the variances)."""
    known = [_known(*arm) for arm in arms]
    if min(len(values) for values, _ in known) < 2:
        return np.nan
    (mean0, variance0), (mean1, variance1) = (_moments(*arm) for arm in known)
    return _distance(np.array([mean1 - mean0]), np.array([[(variance0 + variance1) / 2]]))


def smd_of_levels(arms: list[tuple[Floats, Floats]], levels: int) -> float:
    """The same for the levels' indicators together (Yang and Dalton 2012)."""
    p0, p1 = (shares(*arm, levels)[1:] for arm in arms)
    return _distance(p1 - p0, (np.diag(p0 + p1) - np.outer(p0, p0) - np.outer(p1, p1)) / 2)


def _distance(difference: Floats, covariance: Floats) -> float:
    """Mahalanobis's. It is infinite if the arms differ in a way that nobody varies within one."""
    solved = np.linalg.pinv(covariance, 1e-12, hermitian=True) @ difference
    if np.linalg.norm(covariance @ solved - difference) > 1e-6 * np.linalg.norm(difference):
        return np.inf
    return float(np.sqrt(difference @ solved))


def _known(values: Floats, w: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(values)
    return values[known], w[known]


def _moments(values: Floats, w: Floats) -> tuple[float, float]:
    # About the first value, so that a constant has itself as its mean, and no variance at all.
    mean, n = values[0] + np.average(values - values[0], weights=w), len(values)
    return mean, np.average((values - mean) ** 2, weights=w) * n / (n - 1) if n > 1 else np.nan
