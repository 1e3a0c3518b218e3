"""Learners from other libraries, which are fitted once for each fold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Flags, Floats, Ints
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
    as_given: bool

    def predict(self, features: Features) -> Floats:
        table = features.given if self.as_given else features.table
        return np.asarray(self.predictor(table), dtype=float).reshape(len(features))


class Refitted:
    """A learner whose `fit` returns a picklable function from a table to its conditional means."""

    as_given = False  # whether it reads the table that the user gave, with no dummies made

    def __init__(self, fit: Callable[[Rows], Predictor]) -> None:
        self.fit = fit

    def validate(self, task: Task) -> Candidate:
        table = task.features.given if self.as_given else task.features.table
        predictions = np.empty(len(task.w))
        for training in task.training[:-1]:
            model = self._model(task, table, training)
            predictions[~training] = model.predict(Features(table[~training]))
        return Candidate(predictions, lambda: self._finish(task, table))

    def _finish(self, task: Task, table: Any) -> Model:
        model = self._model(task, table, task.training[-1])
        if not np.isfinite(model.predict(task.features)).all():
            raise ValueError("predicted a non-finite value")
        return model

    def _model(self, task: Task, table: Any, chosen: Flags) -> Model:
        # A library needs the target itself, which only rows with weight have.
        chosen = chosen & (task.w > 0)
        w = task.w[chosen]
        y = task.wy[chosen] / w
        # With nothing to learn, every method's answer is the mean, but most libraries refuse.
        if np.ptp(y) == 0 or table.shape[1] == 0:
            return Constant(float(np.average(y, weights=w)))
        groups = None if task.groups is None else task.groups[chosen]
        rows = Rows(table[chosen], y, w / w.mean(), groups, task.binomial, task.seed)
        return Wrapped(self.fit(rows), self.as_given)


class ScikitLearner(Refitted):
    """Any scikit-learn estimator. If `serial`, it gets one thread, since the caller has workers."""

    def __init__(self, estimator: Any, serial: bool = False) -> None:
        from nbiv.learners.weighted import weighted

        super().__init__(partial(_fit_copy, estimator, serial))
        self.estimator, self.why_unweighted = estimator, ""
        try:
            weighted(estimator)
        except InputError as reason:
            self.why_unweighted = str(reason)


def _fit_copy(estimator: Any, serial: bool, rows: Rows) -> Predictor:
    from sklearn import config_context
    from sklearn.base import is_classifier

    from nbiv.learners.prepared import comes_from, prepared
    from nbiv.learners.weighted import weighted

    estimator = prepared(estimator, rows.seed, serial)
    if is_classifier(estimator) and not rows.binomial:
        raise ValueError("a classifier cannot fit a continuous target")
    with config_context(enable_metadata_routing=False):
        if np.ptp(rows.w):
            estimator = weighted(estimator)
            estimator.fit(rows.x, rows.y, sample_weight=rows.w)
        else:
            estimator.fit(rows.x, rows.y)
    # CatBoost predicts on every core, whatever it was fitted on.
    threads = {"thread_count": 1} if serial and comes_from(estimator, "catboost") else {}
    predict = partial(probability, estimator) if is_classifier(estimator) else estimator.predict
    return partial(predict, **threads)


def probability(classifier: Any, table: Any, **options: Any) -> Floats:
    return classifier.predict_proba(table, **options)[:, 1]
