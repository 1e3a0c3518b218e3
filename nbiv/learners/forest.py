"""A random forest that validates itself out of bag."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.features import Features
from nbiv.learners.mean import Constant
from nbiv.learners.task import Candidate, Learner, Model, Task
from nbiv.learners.trees import Nodes, plant, total

MOST_ROWS = 20_000  # a tree's subsample, which bounds its time and size in a biobank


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
    start : Learner, optional
        Grow the trees on what this learner leaves, and so shrink toward it and not to the mean.
    """

    least: float = 5.0
    priors: tuple[float, ...] = (1.0, 10.0, 50.0, 250.0)
    start: Learner | None = None
    pairs: int = 20

    def validate(self, task: Task) -> Candidate:
        bins = task.features.bins
        n, p = bins.shape
        rng = np.random.default_rng(task.seed)
        groups = np.arange(n) if task.groups is None else task.groups
        sides = rng.permuted(np.tile(np.arange(groups.max() + 1) % 2 == 0, (self.pairs, 1)), axis=1)
        sides = np.ascontiguousarray(sides[:, groups])
        used = rng.random(sides.shape) < 2 * MOST_ROWS / n if n > 2 * MOST_ROWS else sides | True

        start = self.start and self.start.validate(task)
        centre = start.out_of_fold if start else task.means[-1]
        residual = task.wy - task.w * centre
        scale = float(residual.std()) or 1.0
        least = max(self.least, min(n / 2, MOST_ROWS) ** (1 / 3)) * (1 - 1e-9)
        nodes, values, roots, out_of_bag = plant(
            bins,
            task.w,
            residual / scale,
            sides,
            used,
            -(-p // 3),
            least,
            np.array(self.priors),
            rng.integers(1, 2**31 - 1, size=2 * self.pairs),
        )
        predictions = centre + scale * out_of_bag.T / self.pairs
        best = int(task.risk(predictions).argmin())

        def finish() -> Trees:
            base = start.finish() if start else Constant(task.means[-1])
            return Trees(
                base, nodes[: roots[-1]].copy(), scale * values[: roots[-1], [best]], roots
            )

        return Candidate(predictions[best], finish)


@dataclass(frozen=True)
class Trees:
    """Node tables laid end to end. Tree t takes the rows from roots[t] to roots[t + 1]."""

    base: Model
    nodes: Nodes
    values: Floats
    roots: Ints

    def predict(self, features: Features) -> Floats:
        trees = total(features.bins, self.nodes, self.values, self.roots)
        return self.base.predict(features) + trees / (len(self.roots) - 1)
