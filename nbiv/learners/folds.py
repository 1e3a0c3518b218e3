"""Random folds that balance a binary variable and keep groups whole."""

import numpy as np

from nbiv.arrays import Ints


def assign_folds(
    n: int,
    n_folds: int,
    rng: np.random.Generator,
    strata: np.ndarray | None = None,
    groups: Ints | None = None,
) -> Ints:
    """Labels 0, 1, ... for `n` rows: `n_folds` of them, or one a group if there are fewer groups.

    Groups are ordered by their share of the 0/1 `strata`, with ties at random, and dealt out in
    rounds, so that each fold gets one group from every stretch of that order.
    """
    unit = np.arange(n) if groups is None else np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(unit)
    order = rng.permutation(len(sizes))
    if strata is not None:
        # Comparing with the first row makes the folds the same whichever level is called 1.
        share = np.bincount(unit, strata != strata[0]) / sizes
        order = order[np.argsort(share[order], kind="stable")]
    labels = np.empty(len(sizes), dtype=np.intp)
    labels[order] = np.arange(len(sizes)) % n_folds
    if groups is not None:
        # Shuffle each round, or the last fold would always get the round's highest share.
        dealt = len(sizes) // n_folds * n_folds
        rounds = labels[order[:dealt]].reshape(-1, n_folds)
        labels[order[:dealt]] = rng.permuted(rounds, axis=1).ravel()
    return labels[unit]
