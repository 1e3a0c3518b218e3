"""Learners from other libraries, which are fitted once for each fold."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError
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
    """Any scikit-learn estimator or pipeline. Metadata routing, on or off, changes nothing.

    Parameters
    ----------
    serial : bool
        Give the estimator one thread, because the caller runs its own workers.
    """

    def __init__(self, estimator: Any, serial: bool = False) -> None:
        self.estimator = estimator
        self.serial = serial
        # Not cached on first use, which would change this object while a thread pickles it.
        self.why_unweighted = _why_unweighted(estimator)

    def fit(self, rows: Rows) -> Predictor:
        from sklearn import config_context
        from sklearn.base import is_classifier

        from nbiv.learners.prepared import comes_from, prepared
        from nbiv.learners.weighted import weighted

        estimator = prepared(self.estimator, rows.seed, self.serial)
        if is_classifier(estimator) and not rows.binomial:
            raise ValueError("a classifier cannot fit a continuous target")
        with config_context(enable_metadata_routing=False):
            if np.ptp(rows.w):
                estimator = weighted(estimator)
                estimator.fit(rows.x, rows.y, sample_weight=rows.w)
            else:
                estimator.fit(rows.x, rows.y)
        # CatBoost predicts on every core, whatever it was fitted on.
        threads = {"thread_count": 1} if self.serial and comes_from(estimator, "catboost") else {}
        predict = partial(probability, estimator) if is_classifier(estimator) else estimator.predict
        return partial(predict, **threads)


def _why_unweighted(estimator: Any) -> str:
    """Which part cannot take sample weights, or "" if all can."""
    from nbiv.learners.weighted import weighted

    try:
        weighted(estimator)
    except InputError as reason:
        return str(reason)
    return ""


def probability(classifier: Any, table: Any, **options: Any) -> Floats:
    return classifier.predict_proba(table, **options)[:, 1]
