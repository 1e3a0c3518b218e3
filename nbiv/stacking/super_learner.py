"""The stack as a scikit-learn estimator."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError, unknown
from nbiv.learners.external import ScikitLearner
from nbiv.learners.features import Features
from nbiv.learners.presets import library
from nbiv.stacking.stack import fit_stack, make_task, target_variance


class SuperLearner(RegressorMixin, BaseEstimator):
    """A convex combination of learners, weighted by their out-of-fold predictions.

    Parameters
    ----------
    learners : str or list, default "default"
        A preset ("default", "reference"), a learner's name, or a list of names, scikit-learn
        estimators and (name, estimator) pairs.
    family : {"gaussian", "binomial"}, default "gaussian"
        "binomial" takes a 0/1 target, stratifies the folds by it, and predicts its probability.
    cv : int or array of shape (n,), optional
        The number of folds, or each row's fold. By default 5, and 10 for "reference".
    seed : int, default 0
        Fixes the folds, and every member whose `random_state` is None.

    Attributes
    ----------
    names_ : list of str
        The learners, in the order of the arrays.
    weights_ : array of shape (learners,)
        Non-negative, with sum 1.
    cv_risk_ : array of shape (learners,)
        Weighted mean squared error out of fold. NaN for a learner that was dropped.
    notes_ : dict
        By name, why a learner was dropped or was chosen alone.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(-2, 2, 200)[:, None]
    >>> stack = SuperLearner(["mean", "glm"]).fit(x, 1 + 3 * x[:, 0])
    >>> stack.predict([[1.0]]).round(3)
    array([4.])
    """

    def __init__(
        self,
        learners: Any = "default",
        family: str = "gaussian",
        cv: int | ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self.learners = learners
        self.family = family
        self.cv = cv
        self.seed = seed

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to `X` of shape (n, p), where p may be 0. Only the weights' ratios matter."""
        if self.family not in ("gaussian", "binomial"):
            raise unknown("family", self.family, ["gaussian", "binomial"])
        members = library(self.learners)
        foreign = [isinstance(member, ScikitLearner) for member in members.members.values()]
        self._native = not all(foreign)
        features = Features(self._table(X, reset=True))
        n = len(features)
        if y is None:
            raise InputError("SuperLearner requires y to be passed, but the target y is None.")
        target = _vector(y, "y", n)
        if self.family == "binomial" and not np.isin(target, (0, 1)).all():
            raise InputError("The binomial family needs a target of 0s and 1s.")
        w = np.ones(n) if sample_weight is None else _vector(sample_weight, "sample_weight", n)
        if w.min() < 0 or not w.any():
            raise InputError("Sample weights must be non-negative, and not all zero.")
        if np.ptp(w) > 0:
            members.require_weights("a weighted fit")

        cv = _folds(members.folds if self.cv is None else self.cv, n)
        rng = np.random.default_rng(self.seed)
        task = make_task(features, w, w * target, self.family == "binomial", cv, rng)
        stack = fit_stack(task, members, target_variance(task))
        self._model = stack.model
        self._layout = features.layout if self._native else None
        self.names_ = [entry.learner for entry in stack.entries]
        self.weights_ = np.array([entry.weight for entry in stack.entries])
        self.cv_risk_ = np.array([entry.cv_risk for entry in stack.entries])
        self.notes_ = {entry.learner: entry.note for entry in stack.entries if entry.note}
        return self

    def predict(self, X: Any) -> Floats:
        """The conditional mean of the target, shape (m,)."""
        check_is_fitted(self, "weights_")
        return self._model.predict(Features(self._table(X, reset=False), self._layout))

    def _table(self, X: Any, reset: bool) -> Any:
        """`X`, checked. A DataFrame stays one, for pipelines that pick columns by name."""
        try:
            if self._native:
                values = validate_data(self, X, reset=reset, dtype=float, ensure_min_features=0)
            else:
                # Text and gaps are the members' business: a pipeline may encode or impute them.
                values = validate_data(
                    self, X, reset=reset, dtype=None, ensure_min_features=0, ensure_all_finite=False
                )
        except ValueError as error:
            raise InputError(str(error)) from error
        return X if isinstance(X, pd.DataFrame) else values


def _vector(values: ArrayLike, name: str, n: int) -> Floats:
    try:
        checked = check_array(values, ensure_2d=False, dtype=float, input_name=name)
        vector = column_or_1d(checked, warn=True)
    except ValueError as error:
        raise InputError(str(error)) from error
    if len(vector) != n:
        raise InputError(f"{name} has {len(vector)} values but X has {n} rows.")
    return vector


def _folds(cv: Any, n: int) -> int | Ints:
    if isinstance(cv, Integral):
        if not 2 <= int(cv) <= n:
            raise InputError(f"cv must be from 2 to the number of rows (n_samples={n}), not {cv}.")
        return int(cv)
    labels = np.asarray(cv)
    if labels.shape != (n,) or pd.isna(labels).any() or len(np.unique(labels)) < 2:
        raise InputError(f"cv must be a number, or {n} fold labels with at least two values.")
    return np.unique(labels, return_inverse=True)[1]
