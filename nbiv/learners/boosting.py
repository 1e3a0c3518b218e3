"""Gradient boosting by XGBoost's algorithm, stopped by cross-validation."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.design import LINEAR
from nbiv.learners.features import Features
from nbiv.learners.gam import GAM
from nbiv.learners.linear import FoldFits, LinearModel, intercepts
from nbiv.learners.shallow import grow, total
from nbiv.learners.task import Candidate, Task

MOST_ROUNDS = 150


@dataclass(frozen=True)
class Boosting:
    """Gradient-boosted trees. Each fold has a sequence of its own, and the model is their mean.

    Parameters
    ----------
    start : GAM, optional
        Boost from this fit and not from a constant. The trees then spend their rounds on
        interactions and steps alone, and stop at once where there are none.
    least : float
        The least weight in a leaf, in rows, and the ridge penalty on its value.
    """

    start: GAM | None = None
    least: float = 10.0
    rate: float = 0.25
    depth: int = 4

    def validate(self, task: Task) -> Candidate:
        features, link = task.features, task.link
        if self.start is None:
            design = features.design(LINEAR)
            start = FoldFits(task, design, intercepts(task, design))
        else:
            start = self.start.fit(task)
        base, best = start.model, start.out_of_fold
        # A row's typical squared error and curvature, which are the units of the thresholds.
        noise = float((task.wy - task.w * best).var())
        unit = float(task.w @ link.slope(best)) / len(best)
        if not (features.values.size and noise > 0 and unit > 0):
            return Candidate(best, lambda: base)

        least_risk, rounds = task.risk(best), 0
        # A pure interaction can hide from greedy trees for some rounds. It is worth waiting for
        # where the start has found a strong signal, and seldom where the target is mostly noise.
        signal = max(-float(least_risk), 0.0)
        patience = 1 + int(25 * (signal / (signal + noise)) ** 2)

        (w, wy), margins = task.masked, start.margins.copy()
        mean = link.mean(margins)
        starts = np.cumsum([0, *(len(each) + 1 for each in features.layout.edges)])
        table = features.bins, np.ascontiguousarray(features.bins.T), starts
        limits = self.least * unit, 1e-6 * noise / unit
        splits = np.empty((MOST_ROUNDS, task.n_folds, 2**self.depth, 2), dtype=np.intp)
        leaves = np.empty(splits.shape[:-1])
        for done in range(MOST_ROUNDS):
            if done >= 1.25 * rounds + patience:
                break
            pulls, weights = wy[:-1] - w[:-1] * mean, w[:-1] * link.slope(mean)
            for fold, tree in enumerate(zip(splits[done], leaves[done], strict=True)):
                margins[fold] += self.rate * grow(
                    *table, pulls[fold], weights[fold], *limits, *tree
                )
            mean = link.mean(margins)
            predictions = task.out_of_fold(mean)
            risk = task.risk(predictions)
            if risk < least_risk - 0.5 * noise / len(best):
                best, least_risk, rounds = predictions, risk, done + 1
        if not rounds:
            return Candidate(best, lambda: base)
        shares = self.rate / task.n_folds * np.concatenate(leaves[:rounds])
        model = Boosted(base, np.concatenate(splits[:rounds]), shares)
        return Candidate(best, lambda: model)


@dataclass(frozen=True)
class Boosted:
    base: LinearModel
    splits: Ints
    leaves: Floats

    def predict(self, features: Features) -> Floats:
        trees = total(features.bins, self.splits, self.leaves)
        return self.base.link.mean(self.base.margin(features) + trees)
