"""What pairs of rows add to the variance when the instrument is fitted to the other rows.

One row's treatment is in the other's instrument, and the other's in its own, so their terms of the
moment covary (Chao, Swanson, Hausman, Newey and Woutersen 2012). With clusters, the pairs are of
clusters. The part grows with the number of columns and with the confounding.
"""

import numpy as np
from scipy import sparse

from nbiv.arrays import Floats
from nbiv.crossfit.covariates import linear_regression
from nbiv.data import Study
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import indicators


def pair_covariance(study: Study, parts: Moments, columns: Floats | None = None) -> Floats | float:
    """An addition to that of a `RobustTest`, for the line on `columns`, or else on all."""
    if study.nested_judges:  # a judge's cluster holds her pairs
        return 0.0
    rows, n = Sampling.informative(study), study.n
    if columns is None:
        columns = linear_regression(study).orthonormal(study.coded_z.dense.T)
    z = columns.T
    if judges := study.coded_z.factors:
        dummies = indicators(judges)
        sizes = rows.w @ dummies / n
        z = sparse.hstack([sparse.csr_array(z), dummies / np.sqrt(sizes + (sizes == 0))]).tocsr()
    g, r, error = parts.averaged(rows)
    strength, line = rows.mean(g * r) or 1e-100, z @ (rows.w * r @ z) / n
    errors = error - r * rows.mean(g * error) / strength, r - g * strength / rows.mean(g**2)
    units = np.arange(n) if study.fold_clusters is None else study.fold_clusters
    sums = [sparse.csr_array((rows.w * e / n, (units, np.arange(n)))) @ z for e in errors]
    crossed, own = ([each.T @ sums[1] for each in sums], [(e * sums[1]).sum(axis=1) for e in sums])
    found = np.array([[(a * b.T).sum() for b in crossed] for a in crossed]) - np.inner(own, own)
    sizes, axes = np.linalg.eigh(
        found / (scale := np.outer(*[np.std(errors, axis=1) + 1e-100] * 2))
    )
    share = rows.mean(g * line) / (rows.mean(line**2) or 1.0)
    return axes * sizes.clip(0) @ axes.T * scale * (share / strength) ** 2
