"""A random forest that validates itself out of bag."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.random import Generator, default_rng

from nbiv.arrays import Flags, Floats, Ints
from nbiv.learners.features import Features
from nbiv.learners.gam import GAM
from nbiv.learners.linear import FoldFits
from nbiv.learners.mean import Constant
from nbiv.learners.task import Candidate, Model, Task
from nbiv.learners.trees import SEEDS, Nodes, add_leaves, grow, shrink

MOST_ROWS = 20_000  # a tree's subsample, which bounds its time and size in a biobank
# Pairs of trees. A tree on many rows is steady enough that fewer will do.
PAIRS, FEWEST_PAIRS, ROWS_IN_ALL_PAIRS = 20, 6, 200_000
WORTH_A_PILOT = 3_000  # rows times the columns tried at a split
PROMISING = 2.0  # the pilot's t-statistic; its square is the gain, in rows of squared error

# A weighted residual and, for each tree, the rows that it fits, those that it predicts, and a seed.
Bags = tuple[Floats, Flags, Flags, Ints]


@dataclass(frozen=True)
class Forest:
    """Trees on random halves of the rows, with leaves shrunk toward their ancestors.

    Trees come in pairs, grown on a half and on its complement, so every row is out of bag for
    exactly half of them. A group of rows stays on one side. The forest withdraws after its first
    few trees if they add nothing to the best learner so far.

    Parameters
    ----------
    least : float
        The least weight in a leaf. It grows as the cube root of a large sample.
    priors : tuple of float
        Strengths of shrinkage, in rows of weight. The best out of bag is used.
    start : GAM, optional
        Grow the trees on what this fit leaves, and so shrink toward it and not to the mean. They
        are then validated by its folds. Out of bag they would always look harmful: a fit's
        residuals sum to zero, so those of one half mirror those of the other.
    """

    least: float
    priors: tuple[float, ...]
    start: GAM | None = None

    def validate(self, task: Task) -> Candidate:
        bins, priors, rng = task.features.bins, np.array(self.priors), default_rng(task.seed)
        n, tries = len(bins), ceil(bins.shape[1] / 3)
        least = max(self.least, min(n / 2, MOST_ROWS) ** (1 / 3)) * (1 - 1e-9)
        start = self.start.validate(task) if self.start else None
        base = start.model if start else Constant(task.means[-1])
        centre = start.out_of_fold if start else task.means[-1]
        most = min(max(ROWS_IN_ALL_PAIRS // n, FEWEST_PAIRS), PAIRS)
        piloted = task.leader is not None and n * tries > WORTH_A_PILOT

        trees, unseen, totals = [], np.zeros(n), np.zeros((n, len(priors)))
        for pairs in [most // 5, most - most // 5] if piloted else [most]:
            bags = _folds(task, pairs, start, rng) if start else [_halves(task, pairs, rng)]
            for residual, inside, outside, seeds in bags:
                noise = float(residual.var()) or 1.0
                unseen += outside.sum(axis=0, dtype=np.int16)
                for own, others, seed in zip(inside, outside, seeds.tolist(), strict=True):
                    rows = own.nonzero()[0]
                    nodes, sums = grow(bins, task.w, residual, rows, tries, least, noise, seed)
                    trees.append((nodes, shrink(nodes, sums, priors)))
                    add_leaves(bins, others.nonzero()[0], *trees[-1], totals)
            predictions = centre + totals.T / unseen
            if task.leader is not None:
                task.promise = _promise(task, task.leader, predictions)
            if idle := task.leader is not None and task.promise < PROMISING:
                break
        best = int(task.risk(predictions).argmin())
        return Candidate(predictions[best], lambda: Trees(base, trees, best), idle)


def _halves(task: Task, pairs: int, rng: Generator) -> Bags:
    n = len(task.w)
    groups = np.arange(n) if task.groups is None else task.groups
    sides = rng.permuted(np.tile(np.arange(groups.max() + 1) % 2 == 0, (pairs, 1)), axis=1)
    inside = np.stack([~sides, sides], axis=1).reshape(2 * pairs, -1).take(groups, axis=1)
    outside = ~inside
    if n > 2 * MOST_ROWS:
        inside &= (rng.random((pairs, n)) < 2 * MOST_ROWS / n).repeat(2, axis=0)
    return task.wy - task.w * task.means[-1], inside, outside, rng.integers(1, SEEDS, 2 * pairs)


def _folds(task: Task, pairs: int, start: FoldFits, rng: Generator) -> Iterator[Bags]:
    """As many trees, each on half of one fold's training rows."""
    trees = ceil(2 * pairs / task.n_folds)
    for training, mean in zip(task.training, task.link.mean(start.margins), strict=False):
        drawn = rng.random((trees, len(training))) < min(0.5, MOST_ROWS / training.sum())
        seeds = rng.integers(1, SEEDS, 2 * trees)[1::2]
        yield task.wy - task.w * mean, training & drawn, np.tile(~training, (trees, 1)), seeds


def _promise(task: Task, leader: Floats, predictions: Floats) -> float:
    """The largest t-statistic for a step from `leader` toward a row of `predictions`."""
    terms = (predictions - leader) * (task.wy - task.w * leader)
    spread = np.sqrt(np.einsum("ki,ki->k", terms, terms))
    return float(np.max(terms.sum(axis=1) / np.where(spread > 0, spread, np.inf)))


class Trees:
    """`base` plus the trees' mean, with their values under one `prior`."""

    def __init__(self, base: Model, trees: list[tuple[Nodes, Floats]], prior: int) -> None:
        self.base = base
        self.trees = [(nodes, values[:, prior, None].copy()) for nodes, values in trees]

    def predict(self, features: Features) -> Floats:
        rows, total = np.arange(len(features)), np.zeros((len(features), 1))
        for nodes, values in self.trees:
            add_leaves(features.bins, rows, nodes, values, total)
        return self.base.predict(features) + total[:, 0] / len(self.trees)
