"""XGBoost, stopped by cross-validation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nbiv.arrays import Floats
from nbiv.learners.features import LINEAR, Features
from nbiv.learners.gam import GAM
from nbiv.learners.linear import FoldFits, LinearModel, intercepts
from nbiv.learners.task import Candidate, Task

if TYPE_CHECKING:
    from xgboost import Booster

MOST_ROUNDS = 500


@dataclass(frozen=True)
class Boosting:
    """Gradient-boosted trees.

    One booster holds a separate sequence of trees for each fold, as its outputs: a fold's rows
    have zero gradient and hessian in that fold's trees. The final model averages the sequences.

    Parameters
    ----------
    start : GAM, optional
        Boost from this fit and not from a constant. The trees then spend their rounds on
        interactions and steps alone, and stop at once where there are none.
    least : float
        The least weight in a leaf, in rows.
    """

    start: GAM | None = None
    least: float = 10.0
    rate: float = 0.25
    depth: int = 4

    def validate(self, task: Task) -> Candidate:
        import xgboost

        features, link = task.features, task.link
        if self.start is None:
            start = FoldFits(task, LINEAR, intercepts(task, features.linear.shape[1]))
        else:
            start = self.start.fit(task)
        base, offset = start.model(), start.margins
        mean = link.mean(offset)
        best = task.out_of_fold(mean)
        w, wy = (masked[:-1] for masked in task.masked)
        # XGBoost works in single precision with absolute thresholds. Give it gradients of unit
        # size, and hessians that count rows.
        size = float((task.wy - task.w * best).std())
        unit = float(task.w @ link.slope(best)) / len(best)
        if not (features.bins.size and size > 0 and unit > 0):
            return Candidate(best, lambda: base)
        scale = size / unit

        least_risk, rounds = task.risk(best), 0
        # A pure interaction can hide from greedy trees for some rounds. It is worth waiting for
        # where the start has found a strong signal, and seldom where the target is mostly noise.
        signal = max(-float(least_risk), 0.0)
        patience = 1 + int(25 * (signal / (signal + size**2)) ** 2)
        if task.smooth and patience == 1:
            return Candidate(best, lambda: base)

        matrix = features.dmatrix
        booster = xgboost.Booster(self._settings(task), [matrix])
        for done in range(MOST_ROUNDS):
            if done >= 1.25 * rounds + patience:
                break
            hessian = w * link.slope(mean) / unit
            booster.boost(
                matrix, done, grad=_columns((w * mean - wy) / size), hess=_columns(hessian)
            )
            trees = booster.predict(matrix, output_margin=True, validate_features=False)
            mean = link.mean(offset + scale * trees.T.astype(float))
            predictions = task.out_of_fold(mean)
            risk = task.risk(predictions)
            if risk < least_risk - 0.5 * size**2 / len(best):
                best, least_risk, rounds = predictions, risk, done + 1
        return Candidate(best, lambda: Boosted(base, booster, rounds, scale) if rounds else base)

    def _settings(self, task: Task) -> dict[str, object]:
        return {
            "num_target": task.n_folds,
            "multi_strategy": "one_output_per_tree",
            "base_score": 0.0,
            "eta": self.rate,
            "max_depth": self.depth,
            "min_child_weight": self.least * (1 - 1e-6),
            "lambda": self.least,
            "nthread": 1,
        }


def _columns(by_fold: Floats) -> np.ndarray:
    return np.ascontiguousarray(by_fold.T, dtype=np.float32)


@dataclass(frozen=True)
class Boosted:
    base: LinearModel
    booster: "Booster"
    rounds: int
    scale: float

    def predict(self, features: Features) -> Floats:
        trees = self.booster.inplace_predict(
            features.bins,
            iteration_range=(0, self.rounds),
            predict_type="margin",
            validate_features=False,
        )
        margin = self.base.margin(features) + self.scale * trees.mean(axis=1, dtype=float)
        return self.base.link.mean(margin)
