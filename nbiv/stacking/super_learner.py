"""The stack as a scikit-learn regressor and classifier."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from nbiv.arrays import Floats
from nbiv.errors import InputError, unknown
from nbiv.files.cells import listing
from nbiv.stacking.estimator import StackEstimator, as_input_error, vector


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
        target = vector(y, "y")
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
        labels = vector(y, "y", dtype=None)
        with as_input_error():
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
