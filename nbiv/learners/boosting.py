"""Gradient boosting by the XGBoost library, stopped by cross-validation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.learners.features import Features
from nbiv.learners.forest import PROMISING
from nbiv.learners.gam import GAM
from nbiv.learners.linear import LinearModel
from nbiv.learners.task import Candidate, Task


@dataclass(frozen=True)
class Boosting:
    """Gradient-boosted trees. Each fold has a sequence of its own, and the model is their mean.

    Parameters
    ----------
    start : GAM
        Boosting starts from this fit. The trees then spend their rounds on interactions and steps
        alone, and stop at once where there are none.
    least : float
        The least weight in a leaf, in rows, and the ridge penalty on its value.
    bar : float
        Where the start leaves most of the variance, trees are tried only if the `promise` of a
        forest reaches this.
    """

    start: GAM
    least: float = 10.0
    rate: float = 0.25
    bar: float = PROMISING

    def validate(self, task: Task) -> Candidate:
        start, link, n = self.start.validate(task), task.link, len(task.w)
        best = start.out_of_fold
        # A row's typical squared error and curvature. XGBoost gets its input in these units.
        noise = float((task.wy - task.w * best).var())
        unit = float(task.w @ link.slope(best)) / n
        if not (task.features.values.size and noise > 0 and unit > 0):
            return start
        # A pure interaction can hide from greedy trees for some rounds. It is worth waiting for
        # where the start has found a strong signal, and seldom where the target is mostly noise.
        least_risk, rounds = task.risk(best), 0
        explained = 1 - noise / (noise + max(-float(least_risk), 0.0))
        if task.promise < self.bar and explained < 0.5:
            return start
        patience = 1 + int(25 * explained**2)

        import xgboost

        # The columns are binned already. Told their codes, XGBoost does not seek quantiles again.
        bins = task.features.bins
        codes = np.arange(int(bins.max()) + 1, dtype=np.uint8)[:, None].clip(max=bins.max(axis=0))
        table = xgboost.QuantileDMatrix(codes, nthread=1)
        table = xgboost.QuantileDMatrix(bins, ref=table, nthread=1)
        # One booster has an output for each fold, since on few rows its calls cost the most.
        settings = {
            "num_target": task.n_folds,
            "base_score": 0.0,
            "max_depth": int(np.clip(round(np.log(n) / np.log(3) - 2), 3, 8)),
            "learning_rate": self.rate,
            "min_child_weight": self.least,
            "reg_lambda": self.least,
            "nthread": 1,
        }
        booster = xgboost.Booster(settings, [table])
        (w, wy), step, mean = task.masked, np.sqrt(noise) / unit, link.mean(start.margins)
        for done in range(100 + n // 20):
            if done >= 1.25 * rounds + patience:
                break
            gradient, curvature = w[:-1] * mean - wy[:-1], w[:-1] * link.slope(mean)
            booster.boost(table, done, grad=gradient.T / np.sqrt(noise), hess=curvature.T / unit)
            trees = booster.predict(table, output_margin=True, validate_features=False)
            mean = link.mean(start.margins + step * trees.T)
            predictions = task.out_of_fold(mean)
            risk = task.risk(predictions)
            if risk < least_risk - 0.5 * noise / n:
                best, least_risk, rounds = predictions, risk, done + 1
        if not rounds:
            return start
        return Candidate(best, lambda: Boosted(start.model, booster[:rounds], step))


@dataclass(frozen=True)
class Boosted:
    base: LinearModel
    booster: Any
    step: float

    def predict(self, features: Features) -> Floats:
        trees = self.booster.inplace_predict(features.bins, predict_type="margin")
        margin = self.base.margin(features) + self.step * trees.mean(axis=1, dtype=float)
        return self.base.link.mean(margin)
