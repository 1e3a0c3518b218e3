"""A random forest that validates itself out of bag."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nbiv.arrays import Flags, Floats, Ints
from nbiv.learners.features import Features
from nbiv.learners.gam import GAM
from nbiv.learners.mean import Constant
from nbiv.learners.task import Candidate, Model, Task
from nbiv.learners.trees import Nodes, plant, total

MOST_ROWS = 20_000  # a tree's subsample, which bounds its time and size in a biobank
# Pairs of trees. A tree on many rows is steady enough that fewer will do.
PAIRS, FEWEST_PAIRS, ROWS_IN_ALL_PAIRS = 20, 6, 200_000
WORTH_A_PILOT = 3_000  # rows times the columns tried at a split
PROMISING = 2.0  # the pilot's t-statistic; its square is the gain, in rows of squared error


@dataclass(frozen=True)
class Forest:
    """Trees on random halves of the rows, with leaves shrunk toward their ancestors.

    Trees come in pairs, grown on a half and on its complement, so every row is out of bag for
    exactly half of them. A group of rows stays on one side.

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
    pilot : bool
        Withdraw after the first few trees if they add nothing to the best learner so far.
    """

    least: float = 5.0
    priors: tuple[float, ...] = (1.0, 10.0, 50.0, 250.0)
    start: GAM | None = None
    pilot: bool = False

    def validate(self, task: Task) -> Candidate:
        n = len(task.w)
        rng, start = np.random.default_rng(task.seed), self.start and self.start.fit(task)
        base = start.model if start else Constant(task.means[-1])
        fitted = task.link.mean(start.margins) if start else None
        centre = task.means[-1] if fitted is None else task.out_of_fold(fitted)
        leader = task.leader if self.pilot else None

        groves, unseen, totals = [], np.zeros(n), np.zeros((len(self.priors), n))
        for pairs in _stages(task.features, piloted=leader is not None):
            for bags in (
                _halves(task, pairs, rng) if fitted is None else _folds(task, pairs, fitted, rng)
            ):
                grove, out_of_bag = self._grow(task, bags, rng)
                groves.append(grove)
                unseen, totals = unseen + bags.unseen, totals + out_of_bag
            predictions = centre + totals / unseen
            if leader is not None:
                task.promise = _promise(task, leader, predictions)
            if idle := leader is not None and task.promise < PROMISING:
                break
        best = int(task.risk(predictions).argmin())
        return Candidate(
            predictions[best], lambda: Trees(base, [g.only(best) for g in groves]), idle
        )

    def _grow(self, task: Task, bags: "Bags", rng: Generator) -> tuple["Grove", Floats]:
        """The trees, and for each prior each row's total over those that did not see it."""
        bins, scale = task.features.bins, float(bags.residual.std()) or 1.0
        n, p = bins.shape
        nodes, values, roots, out_of_bag = plant(
            bins,
            task.w,
            bags.residual / scale,
            bags.sides,
            bags.used,
            _tries(p),
            max(self.least, min(n / 2, MOST_ROWS) ** (1 / 3)) * (1 - 1e-9),
            np.array(self.priors),
            rng.integers(1, 2**31 - 1, size=2 * len(bags.sides)),
        )
        grove = Grove(nodes[: roots[-1]], scale * values[: roots[-1]], roots, bags.trees)
        return grove, scale * out_of_bag.T


class Bags(NamedTuple):
    """What `plant` is to fit, how many `trees` get rows, and how many leave each row `unseen`."""

    residual: Floats
    sides: Flags
    used: Flags
    trees: int
    unseen: Ints | int


def _stages(features: Features, piloted: bool) -> list[int]:
    """How many pairs of trees to grow: all at once, or a pilot's and then the rest."""
    n, p = features.bins.shape
    pairs = min(max(ROWS_IN_ALL_PAIRS // n, FEWEST_PAIRS), PAIRS)
    first = pairs // 5
    return [first, pairs - first] if piloted and n * _tries(p) > WORTH_A_PILOT else [pairs]


def _halves(task: Task, pairs: int, rng: Generator) -> Iterator[Bags]:
    n = len(task.w)
    groups = np.arange(n) if task.groups is None else task.groups
    sides = rng.permuted(np.tile(np.arange(groups.max() + 1) % 2 == 0, (pairs, 1)), axis=1)
    sides = np.ascontiguousarray(sides[:, groups])
    used = rng.random(sides.shape) < 2 * MOST_ROWS / n if n > 2 * MOST_ROWS else sides | True
    yield Bags(task.wy - task.w * task.means[-1], sides, used, 2 * pairs, pairs)


def _folds(task: Task, pairs: int, fitted: Floats, rng: Generator) -> Iterator[Bags]:
    """As many trees, each on half of one fold's training rows. The other side is left empty."""
    trees = -(-2 * pairs // task.n_folds)
    for training, mean in zip(task.training, fitted, strict=False):
        sides = np.tile(training, (trees, 1))
        used = sides & (rng.random(sides.shape) < min(0.5, MOST_ROWS / training.sum()))
        yield Bags(task.wy - task.w * mean, sides, used, trees, trees * ~training)


def _tries(columns: int) -> int:
    return -(-columns // 3)


def _promise(task: Task, leader: Floats, predictions: Floats) -> float:
    """The largest t-statistic for a step from `leader` toward a row of `predictions`."""
    terms = (predictions - leader) * (task.wy - task.w * leader)
    spread = np.sqrt(np.einsum("ki,ki->k", terms, terms))
    return float(np.max(terms.sum(axis=1) / np.where(spread > 0, spread, np.inf)))


@dataclass(frozen=True)
class Grove:
    """Node tables laid end to end. Tree t takes the rows from roots[t] to roots[t + 1]."""

    nodes: Nodes
    values: Floats
    roots: Ints
    trees: int

    def only(self, prior: int) -> "Grove":
        return replace(self, nodes=self.nodes.copy(), values=self.values[:, [prior]].copy())


@dataclass(frozen=True)
class Trees:
    base: Model
    groves: list[Grove]

    def predict(self, features: Features) -> Floats:
        totals = [total(features.bins, g.nodes, g.values, g.roots) for g in self.groves]
        return self.base.predict(features) + np.sum(totals, axis=0) / sum(
            g.trees for g in self.groves
        )
