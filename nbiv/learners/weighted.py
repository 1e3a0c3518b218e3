"""Get sample weights to every part of a scikit-learn estimator that fits or tunes a learner."""

from inspect import signature
from typing import Any, Self

from sklearn.base import clone
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection._search import BaseSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from nbiv.errors import InputError


class WeightedPipeline:
    """A pipeline whose `fit` takes `sample_weight`. A search scores by no other name."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline

    def fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        names = _learning_steps(self.pipeline)
        self.pipeline.fit(X, y, **{f"{name}__sample_weight": sample_weight for name in names})
        return self

    def set_params(self, **params: Any) -> Self:
        self.pipeline.set_params(**params)
        return self

    def __sklearn_clone__(self) -> "WeightedPipeline":
        return WeightedPipeline(clone(self.pipeline))

    def __getattr__(self, name: str) -> Any:
        # While it is unpickled there is no pipeline yet, and `self.pipeline` would come back here.
        return getattr(object.__getattribute__(self, "pipeline"), name)


def weighted(estimator: Any) -> Any:
    """The same estimator, such that `sample_weight` reaches its learners and their tuning.

    An `InputError` says which part cannot take it.
    """
    kind = type(estimator).__name__
    if isinstance(estimator, Pipeline):
        learning = _learning_steps(estimator)
        steps = [(k, weighted(step) if k in learning else step) for k, step in estimator.steps]
        return WeightedPipeline(clone(estimator).set_params(steps=steps))
    if has_fit_parameter(estimator, "sample_weight"):
        return estimator
    # Searches, selectors and target transformers hand their keywords on to the estimator inside.
    params = estimator.get_params(deep=False)
    inner = {
        k: weighted(params[k]) for k in ("estimator", "regressor") if params.get(k) is not None
    }
    if not inner:
        raise InputError(f"{kind}.fit has no sample_weight")
    if isinstance(estimator, BaseSearchCV):
        _check_scoring(estimator)
        grids = params.keys() & {"param_grid", "param_distributions"}
        inner |= {name: _weighted_grid(params[name]) for name in grids}
    elif "cv" in params:
        raise InputError(f"{kind} would score its candidates without them")
    return clone(estimator).set_params(**inner)


def _learning_steps(pipeline: Pipeline) -> list[str]:
    """The last, and any that choose columns by a learner."""
    *early, (last, _) = pipeline.steps
    chooses = (k for k, s in early if isinstance(s, SelectorMixin) and hasattr(s, "estimator"))
    return [*chooses, last]


def _weighted_grid(grid: Any) -> Any:
    """A grid's values may be learners, which take the place of a step."""
    if isinstance(grid, dict):
        return {name: _weighted_grid(values) for name, values in grid.items()}
    if isinstance(grid, list):
        return [_weighted_grid(each) for each in grid]
    return weighted(grid) if hasattr(grid, "predict") else grid


def _check_scoring(search: BaseSearchCV) -> None:
    """Of several scores, only the one that `refit` names chooses the candidate."""
    scoring, last = search.scoring, search.estimator
    if isinstance(scoring, dict | list | tuple | set) and search.refit in scoring:
        scoring = scoring[search.refit] if isinstance(scoring, dict) else search.refit
    while isinstance(last, Pipeline):
        last = last.steps[-1][1]
    scorer = check_scoring(last, scoring)
    # This is the test that the search itself makes, before it warns and goes on without them.
    own = getattr(scorer, "_accept_sample_weight", None)
    if not (own() if own else "sample_weight" in signature(scorer).parameters):
        name = getattr(scorer, "__name__", scorer)
        raise InputError(
            f"{type(search).__name__} would score its candidates without them, by {name}"
        )
