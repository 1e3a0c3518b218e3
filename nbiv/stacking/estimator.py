"""What the stack's two scikit-learn estimators share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError
from nbiv.files.table import as_pandas
from nbiv.learners.external import ScikitLearner
from nbiv.learners.layout import Layout
from nbiv.learners.presets import library, listed, spelled_out
from nbiv.stacking.cv import folds
from nbiv.stacking.serving import serving
from nbiv.stacking.stack import fit_stack, make_task, target_variance
from nbiv.stacking.tables import AsGiven, Coder, TwoTables, takes_as_given


class StackEstimator(BaseEstimator):
    learners: Any
    cv: Any
    seed: int

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With `deep`, also each listed member as `name`, and its settings as `name__setting`."""
        params = super().get_params(deep=deep)
        for name, member in self._listed().items() if deep else ():
            params.setdefault(name, member)
            if hasattr(member, "get_params"):
                params |= {f"{name}__{key}": value for key, value in member.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set any of `get_params`, as a grid search does."""
        self.learners = params.pop("learners", self.learners)
        members = self._listed()
        if swapped := params.keys() & members.keys() - self.get_params(deep=False).keys():
            self.learners = list((members | {name: params.pop(name) for name in swapped}).items())
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _listed(self) -> dict[str, Any]:
        """The entries of a list of learners, by their names in `names_`."""
        if not isinstance(self.learners, list | tuple):
            return {}
        try:
            names = library(self.learners).members
        except InputError:  # which is for `fit` to raise
            return {}
        given = spelled_out(listed(self.learners))
        entries = (entry[1] if isinstance(entry, tuple) else entry for entry in given)
        return dict(zip(names, entries, strict=True))

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit to `X` of shape (n, p), where p may be 0: an array, sparse or not, or a DataFrame.

        Category and text columns become dummies. Only the weights' ratios matter. Rows with the
        same label in `groups` share a fold.
        """
        target, binomial = self._target(y)
        listed = library(self.learners)
        table = self._checked(X, reset=True)
        n = table.shape[0]
        w = np.ones(n) if sample_weight is None else vector(sample_weight, "sample_weight")
        units = None if groups is None else _group_codes(groups)
        for name, values in {"y": target, "sample_weight": w, "groups": units}.items():
            if values is not None and len(values) != n:
                raise InputError(f"{name} has {len(values)} values but X has {n} rows.")
        if w.min() < 0 or not w.any():
            raise InputError("Sample weights must be non-negative, and not all zero.")
        members, passed = serving(listed, w)
        cv = folds(members.folds if self.cv is None else self.cv, table, target, units)

        self._native = not all(isinstance(m, ScikitLearner) for m in members.members.values())
        direct = {k: AsGiven(m) for k, m in members.members.items() if takes_as_given(m, table)}
        self._coder = Coder(table) if len(direct) < len(members.members) else None
        features = self._features(table, None)
        rng = np.random.default_rng(self.seed)
        task = make_task(features, w, w * target, binomial, cv, rng, units)
        if units is not None:
            task.groups = units
        members = replace(members, members=members.members | direct)
        stack = fit_stack(task, members, target_variance(task))
        self._model = stack.model
        self._layout = features.layout if self._native else None
        by_name = {entry.learner: entry for entry in [*stack.entries, *passed]}
        entries = [by_name[name] for name in listed.members]
        self.names_ = [entry.learner for entry in entries]
        self.weights_ = np.array([entry.weight for entry in entries])
        self.cv_risk_ = np.array([entry.cv_risk for entry in entries])
        self.notes_ = {entry.learner: entry.note for entry in entries if entry.note}
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The conditional mean of the target, shape (m,)."""
        check_is_fitted(self, "weights_")
        return self._model.predict(self._features(self._checked(X, reset=False), self._layout))

    def _target(self, y: ArrayLike) -> tuple[Floats, bool]:
        """`y` as numbers, and whether it is binomial."""
        raise NotImplementedError

    def _checked(self, X: Any, reset: bool) -> Any:
        """A DataFrame stays one, for pipelines that pick columns by name."""
        if type(X).__module__.startswith("polars"):
            X = as_pandas(X)
        loosely = {"dtype": None, "ensure_min_features": 0, "ensure_all_finite": False}
        framed = isinstance(X, pd.DataFrame)
        with as_input_error():
            return validate_data(
                self, X, reset=reset, skip_check_array=framed, accept_sparse="csr", **loosely
            )

    def _features(self, table: Any, layout: Layout | None) -> TwoTables:
        with as_input_error():
            coded = table if self._coder is None else self._coder(table)
            # Without nbiv's own learners, gaps are the members' business: a pipeline may impute.
            if self._native and coded.shape[1]:
                check_array(coded, dtype=float, input_name="X")
        return TwoTables(coded, table, layout)


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def vector(values: ArrayLike | None, name: str, dtype: type | None = float) -> Any:
    if values is None:
        raise InputError(f"SuperLearner requires {name} to be passed, but the target y is None.")
    with as_input_error():
        checked = check_array(values, ensure_2d=False, dtype=dtype, input_name=name)
        return column_or_1d(checked, warn=True)


def _group_codes(groups: ArrayLike) -> Ints:
    codes = pd.factorize(np.ravel(groups), sort=True)[0]
    if (codes < 0).any():
        raise InputError("groups has missing values.")
    return codes
