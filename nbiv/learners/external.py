"""Learners from other libraries, which are fitted once for each fold."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.features import Features
from nbiv.learners.mean import Constant
from nbiv.learners.task import Candidate, Model, Task

Predictor = Callable[[Any], Any]


@dataclass(frozen=True)
class Rows:
    """The training data of one fit, in the form that libraries take."""

    x: Any
    y: Floats
    w: Floats
    groups: Ints | None
    binomial: bool
    seed: int


@dataclass(frozen=True)
class Wrapped:
    predictor: Predictor

    def predict(self, features: Features) -> Floats:
        return np.asarray(self.predictor(features.table), dtype=float).reshape(len(features))


class Refitted(ABC):
    @abstractmethod
    def fit(self, rows: Rows) -> Predictor:
        """A picklable function from a table to its conditional means."""

    def validate(self, task: Task) -> Candidate:
        predictions = np.empty(len(task.w))
        for fold in range(task.n_folds):
            held_out = task.folds == fold
            model = self._model(task, ~held_out)
            predictions[held_out] = model.predict(Features(task.features.table[held_out]))
        return Candidate(predictions, lambda: self._finish(task))

    def _finish(self, task: Task) -> Model:
        model = self._model(task, task.training[-1])
        if not np.isfinite(model.predict(task.features)).all():
            raise ValueError("predicted a non-finite value")
        return model

    def _model(self, task: Task, chosen: np.ndarray) -> Model:
        # A library needs the target itself, which only rows with weight have.
        chosen = chosen & (task.w > 0)
        w = task.w[chosen]
        y = task.wy[chosen] / w
        # With nothing to learn, every method's answer is the mean, but most libraries refuse.
        if np.ptp(y) == 0 or task.features.table.shape[1] == 0:
            return Constant(float(np.average(y, weights=w)))
        groups = None if task.groups is None else task.groups[chosen]
        x = task.features.table[chosen]
        return Wrapped(self.fit(Rows(x, y, w / w.mean(), groups, task.binomial, task.seed)))


class ScikitLearner(Refitted):
    """Any scikit-learn estimator or pipeline.

    Parameters
    ----------
    serial : bool
        Override the estimator's `n_jobs`, because the caller runs its own workers.
    """

    def __init__(self, estimator: Any, serial: bool = False) -> None:
        self.estimator = estimator
        self.serial = serial

    def weighted(self) -> Any:
        """The estimator for a fit with `sample_weight`, or an `InputError` with the reason."""
        from nbiv.learners.weighted import weighted

        return weighted(self.estimator)

    def fit(self, rows: Rows) -> Predictor:
        from sklearn.base import clone, is_classifier

        weights = {"sample_weight": rows.w} if np.ptp(rows.w) else {}
        estimator = clone(self.weighted() if weights else self.estimator)
        if is_classifier(estimator) and not rows.binomial:
            raise ValueError("a classifier cannot fit a continuous target")
        for name, value in estimator.get_params().items():
            setting = name.rpartition("__")[2]
            if setting == "random_state" and value is None:
                estimator.set_params(**{name: rows.seed})
            elif setting == "n_jobs" and value is not None and self.serial:
                estimator.set_params(**{name: 1})
        estimator.fit(rows.x, rows.y, **weights)
        return partial(probability, estimator) if is_classifier(estimator) else estimator.predict


def probability(classifier: Any, table: Any) -> Floats:
    return classifier.predict_proba(table)[:, 1]
