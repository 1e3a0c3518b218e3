"""The stack as a scikit-learn regressor and classifier."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from nbiv.arrays import Floats
from nbiv.errors import InputError, unknown
from nbiv.files.cells import listing
from nbiv.files.table import as_pandas
from nbiv.learners.external import ScikitLearner
from nbiv.learners.features import Features
from nbiv.learners.layout import ColumnLayout
from nbiv.learners.presets import by_name, library
from nbiv.learners.task import Task
from nbiv.stacking.cv import folds
from nbiv.stacking.serving import serving
from nbiv.stacking.stack import fit_stack, target_variance
from nbiv.stacking.tables import Coder, takes_as_given


class StackEstimator(BaseEstimator):
    """What the two estimators share."""

    learners: Any
    cv: Any
    seed: int

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With `deep`, also each listed member as `name`, and its settings as `name__setting`."""
        params = super().get_params(deep=deep)
        for name, member in self._listed().items() if deep else ():
            params.setdefault(name, member)
            if hasattr(member, "get_params") and not isinstance(member, type):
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
        return by_name(self.learners) if isinstance(self.learners, list | tuple) else {}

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
        w = np.ones(n) if sample_weight is None else _vector(sample_weight, "sample_weight")
        units = None if groups is None else pd.factorize(np.ravel(groups), sort=True)[0]
        if units is not None and (units < 0).any():
            raise InputError("groups has missing values.")
        for name, values in {"y": target, "sample_weight": w, "groups": units}.items():
            if values is not None and len(values) != n:
                raise InputError(f"{name} has {len(values)} values but X has {n} rows.")
        if w.min() < 0 or not w.any():
            raise InputError("Sample weights must be non-negative, and not all zero.")
        members, passed = serving(listed, w)
        cv = folds(members.folds if self.cv is None else self.cv, table, target, units)

        theirs = [each for each in members.members.values() if isinstance(each, ScikitLearner)]
        for each in theirs:
            each.as_given = takes_as_given(each.estimator, table)
        self._native = len(theirs) < len(members.members)
        uncoded = not self._native and all(each.as_given for each in theirs)
        self._coder = None if uncoded else Coder(table)
        features = self._features(table, None)
        task = Task(features, w, w * target, binomial, cv, np.random.default_rng(self.seed), units)
        if units is not None:
            task.groups = units
        stack = fit_stack(task, members, target_variance(task))
        self._model = stack.model
        self._layout = features.layout if self._native else None
        found = {entry.learner: entry for entry in [*stack.entries, *passed]}
        entries = [found[name] for name in listed.members]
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
        with _as_input_error():
            return validate_data(
                self, X, reset=reset, skip_check_array=framed, accept_sparse="csr", **loosely
            )

    def _features(self, table: Any, layout: ColumnLayout | None) -> Features:
        with _as_input_error():
            coded = table if self._coder is None else self._coder(table)
            # Without nbiv's own learners, gaps are the members' business: a pipeline may impute.
            if self._native and coded.shape[1]:
                check_array(coded, dtype=float, input_name="X")
        return Features(coded, layout, given=table)


class SuperLearner(RegressorMixin, StackEstimator):
    """A convex combination of learners, weighted by their out-of-fold predictions.

    Parameters
    ----------
    learners : str or list, default "default"
        A preset ("default", "reference"), a learner's name, a scikit-learn estimator, or a list of
        these and of (name, estimator) pairs, such as `["default", ("mine", Ridge())]`.
    family : {"gaussian", "binomial"}, default "gaussian"
        "binomial" takes a 0/1 target, stratifies the folds by it, and predicts its probability.
    cv : int, splitter, list of (train, test), or array of shape (n,), optional
        The number of folds, splits that partition the rows, or each row's fold. By default 5,
        and 10 for "reference".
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

    Notes
    -----
    - `fit` takes `groups`, which stay whole in the folds, and `sample_weight`, which reaches every
      learner. A weight of 2 is not quite a repeated row, since penalties and leaves count rows.
    - It works as a learner in DoubleML and EconML. Its weights are those of R's SuperLearner,
      except that with the default's members a row far outside a column has no say. In
      `nbiv.estimate` they are found for a shifted target, so that its zero cannot matter.
    - `GridSearchCV` reaches a member by its name in `names_`, as in `Ridge__alpha`.
    - With unequal weights, a learner that takes none is passed over, as `notes_` says. Within a
      member they reach each learner and search, with metadata routing on or off. A pipeline's
      other steps, such as a scaler, get them only after `set_fit_request(sample_weight=True)`.
    - A learner that fails is dropped. If every weight is zero, the one with the lowest risk is
      used. Of learners with the same predictions, the first gets the weight.
    - A category becomes dummies, unless a member codes it itself. A level that `fit` did not see is
      predicted at the levels' average, with a warning. Missing values are refused unless every
      member is a scikit-learn estimator.
    - The forest's shrinkage, the boosting's rounds and the GAM's terms are chosen on the validation
      rows, so their `cv_risk_` is slightly hopeful.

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
        cv: Any = None,
        seed: int = 0,
    ) -> None:
        self.learners = learners
        self.family = family
        self.cv = cv
        self.seed = seed

    def _target(self, y: ArrayLike) -> tuple[Floats, bool]:
        if self.family not in ("gaussian", "binomial"):
            raise unknown("family", self.family, ["gaussian", "binomial"])
        target = _vector(y, "y")
        if self.family == "binomial" and not np.isin(target, (0, 1)).all():
            raise InputError(
                "The binomial family needs a target of 0s and 1s. "
                "SuperLearnerClassifier takes any two labels."
            )
        return target, self.family == "binomial"

    # Not `predict_proba`: EconML refuses a regressor that has one.
    @available_if(lambda self: self.family == "binomial")
    def decision_function(self, X: Any) -> Floats:
        """For "binomial", the probability less one half, by which scorers such as AUC rank rows."""
        return self.predict(X) - 0.5


class SuperLearnerClassifier(ClassifierMixin, StackEstimator):
    """The binomial `SuperLearner`, for a target with any two labels.

    Its parameters and attributes are those of `SuperLearner`, without `family`.

    Attributes
    ----------
    classes_ : array of shape (2,)
        The labels, sorted. The stack fits the probability of the second.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.repeat([[0], [1]], 50, axis=0)
    >>> y = np.repeat(["no", "yes", "no", "yes"], [40, 10, 15, 35])
    >>> stack = SuperLearnerClassifier("glm").fit(x, y)
    >>> stack.predict([[1]]).tolist(), stack.predict_proba([[1]]).round(2).tolist()
    (['yes'], [[0.3, 0.7]])
    """

    def __init__(self, learners: Any = "default", *, cv: Any = None, seed: int = 0) -> None:
        self.learners = learners
        self.cv = cv
        self.seed = seed

    def _target(self, y: ArrayLike) -> tuple[Floats, bool]:
        labels = _vector(y, "y", dtype=None)
        with _as_input_error():
            check_classification_targets(labels)
        classes, target = np.unique(labels, return_inverse=True)
        if len(classes) != 2:
            count = "one class" if len(classes) == 1 else f"{len(classes)} classes"
            raise InputError(
                f"Only binary classification is supported. y has {count}: {listing(classes)}."
            )
        self.classes_ = classes
        return target.astype(float), True

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each of `classes_`, shape (m, 2)."""
        second = np.clip(super().predict(X), 0, 1)  # a member that is a regressor can stray outside
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> np.ndarray:
        """The likelier label, shape (m,)."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def _vector(values: ArrayLike | None, name: str, dtype: type | None = float) -> Any:
    if values is None:
        raise InputError(f"SuperLearner requires {name} to be passed, but the target y is None.")
    with _as_input_error():
        checked = check_array(values, ensure_2d=False, dtype=dtype, input_name=name)
        return column_or_1d(checked, warn=True)
