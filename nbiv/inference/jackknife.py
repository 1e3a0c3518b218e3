"""Combine an instrument's columns without a row's own error, or its cluster's."""

import numpy as np
from scipy import sparse

from nbiv.arrays import Floats, fixed_rng
from nbiv.data.setup import Setup
from nbiv.inference.first_stage import LinearStage
from nbiv.inference.moments import Moments
from nbiv.inference.sampling import Sampling
from nbiv.learners.folds import assign_folds
from nbiv.least_squares import LeastSquares, indicators

FULL_LEVERAGE = 1 - 1e-8
# Each cluster left out costs two regressions. Past this many rows in all, they go in sets.
MOST_ROWS, SETS = 2 * 10**6, 20


def jackknifed(stage: LinearStage) -> Floats:
    if _by_cluster(stage.setup):
        return _without_own_cluster(stage)
    short, full = _inflations(stage)
    return short * stage.treatment - full * stage.error


def imbalance(stage: LinearStage, weight: Floats, explained: Floats) -> Floats:
    """The influence of the outcome's fit on X, to which that `weight` is not quite orthogonal."""
    if _by_cluster(stage.setup):
        return (weight - stage.on_x.residuals(weight)) * explained
    short, full = _inflations(stage)
    return stage.error * stage.on_both.residuals((short - full) * explained)


def _inflations(stage: LinearStage) -> tuple[Floats, Floats]:
    """From each regression's residuals to its leave-one-out errors; 0 where there are none."""
    short, full = stage.on_x, stage.on_both
    alone = full.leverage > FULL_LEVERAGE
    if not full.exact:
        # Estimated leverages can miss a row that is fitted exactly, whatever the target.
        noise = fixed_rng("rows alone").uniform(size=len(alone))
        alone |= np.abs(full.residuals(noise)) < 1e-7
    left = np.where(alone, np.inf, 1 - np.array([short.leverage, full.leverage]))
    return 1 / left[0], 1 / left[1]


def _by_cluster(setup: Setup) -> bool:
    return setup.fold_clusters is not None and setup.fold_clusters.max() + 1 < setup.n


def _without_own_cluster(stage: LinearStage) -> Floats:
    setup, way, rng = stage.setup, stage.setup.free_ways[0], fixed_rng("sets of clusters")
    # Sets follow the sorted IDs, where the clusters' codes would follow the order of the rows.
    ids = way.codes if setup.clusters_found else setup.ranks[way.name][way.codes]
    count = way.levels if way.levels * setup.n <= MOST_ROWS else SETS
    sets, weight = assign_folds(setup.n, count, rng, groups=ids), np.empty(setup.n)
    columns = setup.x, stage.columns()
    for left in (sets == k for k in range(sets.max() + 1)):
        w = setup.w * ~left
        short, full = (LeastSquares(each, w / w.mean()).residuals(setup.d) for each in columns)
        fitted = short - full
        for judges in setup.z.factors:
            fitted *= np.bincount(judges.codes, w)[judges.codes] > 0
        for strata in setup.x.factors:
            # A stratum that was left out whole has no fitted mean, and can safely use its own.
            sums, sizes, seen = (
                np.bincount(strata.codes, v) for v in (setup.w * fitted, setup.w, w)
            )
            fitted -= np.where(seen > 0, 0, sums / sizes)[strata.codes]
        weight[left] = fitted[left]
    return weight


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
