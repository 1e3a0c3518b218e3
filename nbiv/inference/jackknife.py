"""The linear first stage's fit of D that owes nothing to a row's own error, or to its cluster's."""

import numpy as np

from nbiv.arrays import Floats, fixed_rng
from nbiv.data.setup import Setup
from nbiv.inference.first_stage import LinearStage
from nbiv.learners.folds import assign_folds
from nbiv.least_squares import LeastSquares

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
