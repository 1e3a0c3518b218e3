"""How several columns of an instrument make one line, and what that adds to the variance."""

import numpy as np
from scipy import sparse

from nbiv.arrays import Floats
from nbiv.inference.first_stage import LinearStage
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.least_squares import indicators


def by_precision(stage: LinearStage) -> Floats | None:
    """With clusters, the columns scaled by how well the clusters measure their slopes.

    Where clusters share shocks, a column that varies between them is mostly noise beside one that
    varies within them. Least squares would give both the same trust.
    """
    setup = stage.setup
    if not setup.ways or setup.z.factors:
        return None
    z = stage.basis()
    clusters, w, error = setup.units, setup.w, stage.error
    pairs = np.sum(np.bincount(clusters, w) ** 2) - w @ w
    products = np.sum(np.bincount(clusters, w * error) ** 2) - np.sum((w * error) ** 2)
    shared = np.clip(products / (pairs * np.mean(w * error**2) + 1e-150), 0, 0.99)
    sums = np.array([np.bincount(clusters, w * column) for column in z])
    noise, axes = np.linalg.eigh((1 - shared) * np.eye(len(z)) + shared * sums @ sums.T / setup.n)
    return (axes * np.sqrt(noise.min() / noise)).T @ z


def pair_covariance(
    stage: LinearStage, parts: Moments, columns: Floats | None = None
) -> Floats | float:
    """An addition to that of a `RobustTest`, for the line on `columns`, or else on all.

    One row's treatment is in another's instrument, and the other's in its own, so their terms of
    the moment covary (Chao, Swanson, Hausman, Newey and Woutersen 2012). With clusters, the pairs
    are of clusters. The part grows with the number of columns and with the confounding.
    """
    setup = stage.setup
    if setup.nested_judges:  # a judge's cluster holds her pairs
        return 0.0
    rows, n = Sampling.informative(setup), setup.n
    z = (stage.basis() if columns is None else columns).T
    if judges := setup.z.factors:
        dummies = indicators(judges)
        sizes = rows.w @ dummies / n
        z = sparse.hstack([sparse.csr_array(z), dummies / np.sqrt(sizes + (sizes == 0))]).tocsr()
    g, r, error = parts.averaged(rows)
    strength, line = rows.mean(g * r) or 1e-100, z @ (rows.w * r @ z) / n
    errors = error - r * rows.mean(g * error) / strength, r - g * strength / rows.mean(g**2)
    units = np.arange(n) if setup.fold_clusters is None else setup.fold_clusters
    sums = [sparse.csr_array((rows.w * e / n, (units, np.arange(n)))) @ z for e in errors]
    crossed, own = ([each.T @ sums[1] for each in sums], [(e * sums[1]).sum(axis=1) for e in sums])
    found = np.array([[(a * b.T).sum() for b in crossed] for a in crossed]) - np.inner(own, own)
    scale = np.outer(*[np.std(errors, axis=1) + 1e-100] * 2)
    sizes, axes = np.linalg.eigh(found / scale)
    share = rows.mean(g * line) / (rows.mean(line**2) or 1.0)
    return axes * sizes.clip(0) @ axes.T * scale * (share / strength) ** 2
