"""Get sample weights to every part of a scikit-learn estimator that fits or tunes a learner.

This is for fits with metadata routing off, since routing reaches neither AdaBoost nor CatBoost.
"""

from inspect import getfullargspec, signature
from typing import Any, Self

from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, BaggingRegressor
from sklearn.feature_selection import SelectorMixin
from sklearn.linear_model import RANSACRegressor
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from nbiv.errors import InputError

INNER = ("estimator", "estimators", "final_estimator", "regressor")
GRIDS = ("param_grid", "param_distributions")
# These pass weights on only if the `fit` of their estimator names them.
READ_SIGNATURES = (AdaBoostClassifier, CalibratedClassifierCV, RANSACRegressor)


class Weighted:
    """An estimator whose `fit` names `sample_weight`. A pipeline's own wants a name a step."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        names = ["sample_weight"]
        if isinstance(self.inner, Pipeline):
            names = [f"{step}__sample_weight" for step in _weighted_steps(self.inner)]
        self.inner.fit(X, y, **dict.fromkeys(names, sample_weight))
        return self

    def set_params(self, **params: Any) -> Self:
        self.inner.set_params(**params)
        return self

    def __sklearn_clone__(self) -> "Weighted":
        return Weighted(clone(self.inner))

    def __getattr__(self, name: str) -> Any:
        # While it is unpickled there is no `inner` yet, and `self.inner` would come back here.
        return getattr(object.__getattribute__(self, "inner"), name)


def weighted(estimator: Any) -> Any:
    """The same estimator, such that `sample_weight` reaches its learners and their tuning.

    An `InputError` says which part cannot take it.
    """
    kind, params = type(estimator).__name__, estimator.get_params(deep=False)
    if isinstance(estimator, Pipeline):
        chosen = _weighted_steps(estimator)
        steps = [(k, weighted(step) if k in chosen else step) for k, step in estimator.steps]
        return Weighted(clone(estimator).set_params(steps=steps))
    if isinstance(estimator, BaggingClassifier | BaggingRegressor) and not estimator.bootstrap:
        raise InputError(f"{kind} follows them only with bootstrap=True")
    if isinstance(estimator, READ_SIGNATURES) and estimator.estimator is not None:
        inner = weighted(estimator.estimator)
        named = inner if has_fit_parameter(inner, "sample_weight") else Weighted(inner)
        return clone(estimator).set_params(estimator=named)
    if has_fit_parameter(estimator, "sample_weight"):
        return estimator

    # Searches, ensembles, selectors and target transformers hand their keywords on.
    held = {k: _each_weighted(params[k]) for k in INNER + GRIDS if params.get(k) is not None}
    if not held or not getfullargspec(estimator.fit).varkw:
        raise InputError(f"{kind}.fit has no sample_weight")
    searches = isinstance(estimator, GridSearchCV | RandomizedSearchCV)
    if searches or (held.keys() & GRIDS and type(estimator).__module__.startswith("sklearn.")):
        _check_scoring(estimator)
    elif "cv" in params and "final_estimator" not in params:
        raise InputError(f"{kind} would score its candidates without them")
    return clone(estimator).set_params(**held)


def _each_weighted(value: Any) -> Any:
    """The learners in a parameter: one, an ensemble's members, or the candidates in a grid."""
    if isinstance(value, dict):
        return {name: _each_weighted(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_each_weighted(each) for each in value)
    learns = hasattr(value, "predict") or hasattr(value, "estimators") or _holds_learner(value)
    return weighted(value) if learns else value


def _weighted_steps(pipeline: Pipeline) -> list[str]:
    """The last, any that make or choose columns by a learner, and any that request weights."""
    *early, (last, _) = pipeline.steps
    return [name for name, step in early if _holds_learner(step) or _requests(step)] + [last]


def _holds_learner(step: Any) -> bool:
    parts = [step, *step.get_params().values()] if hasattr(step, "get_params") else []
    return any(
        hasattr(part, "estimator" if isinstance(part, SelectorMixin) else "estimators")
        for part in parts
    )


def _requests(step: Any) -> bool:
    if not has_fit_parameter(step, "sample_weight"):
        return False
    return bool(get_routing_for_object(step).consumes("fit", ["sample_weight"]))


def _check_scoring(search: Any) -> None:
    """Of several scores, only the one that `refit` names chooses the candidate."""
    scoring, last = search.scoring, search.estimator
    if isinstance(scoring, dict | list | tuple | set) and search.refit in scoring:
        scoring = scoring[search.refit] if isinstance(scoring, dict) else search.refit
    while isinstance(last, Pipeline):
        last = last.steps[-1][1]
    scorer = last.score if scoring is None else check_scoring(last, scoring)
    if hasattr(scorer, "set_score_request"):  # its own signature hides that of its metric
        taken = scorer.get_metadata_routing().score.requests
    else:
        taken = signature(scorer).parameters
    if "sample_weight" not in taken:
        own = f"{type(last).__name__}.score"
        name = own if scoring is None else getattr(scorer, "__name__", scorer)
        raise InputError(
            f"{type(search).__name__} would score its candidates without them, by {name}"
        )
