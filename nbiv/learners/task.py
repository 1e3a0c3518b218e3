"""What a learner is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.errors import InputError
from nbiv.learners.features import Features
from nbiv.learners.folds import assign_folds
from nbiv.learners.links import Link

DISTANCE = 10  # from a target's mean down to a distant origin, in standard deviations


class Task:
    """One weighted regression, validated on `cv` random folds or on the given fold labels.

    The target comes multiplied by its weight. The risks for τ and δ have targets that divide by
    ξ and weights ξ², so only the product is finite where ξ = 0. No split separates the rows of one
    of `groups`. The weights are scaled to mean 1.

    With V folds there are V + 1 fits: one without each fold, and lastly one on all rows.
    """

    origin = 0.0  # the target's zero, as the combiner sees it. NNLS has no intercept
    positive = False  # fit the target, which is never negative, on the log scale
    leader: Floats | None = None  # the best out-of-fold predictions of the learners so far
    promise = np.inf  # the t-statistic for what a forest, if there is one, adds to the leader

    def __init__(
        self,
        features: Features,
        w: Floats,
        wy: Floats,
        binomial: bool,
        cv: int | Ints,
        rng: np.random.Generator,
        groups: Ints | None = None,
    ) -> None:
        n = len(w)
        self.features, self.binomial = features, binomial
        self.w, self.wy = w / w.mean(), wy / w.mean()
        self.groups = None if groups is None else np.unique(groups, return_inverse=True)[1]
        if isinstance(cv, int):
            self.folds = assign_folds(n, cv, rng, wy > 0 if binomial else None, self.groups)
        else:
            # Given folds may exist to keep related rows together, so the forest's bags follow them.
            self.folds = self.groups = cv
        self.n_folds, self.seed = int(self.folds.max()) + 1, int(rng.integers(2**31))
        self.shared: dict[object, Any] = {}  # fits that one learner makes and another builds on

        # For each fit: its rows, their `w` and `wy`, how many have weight, and the target's mean.
        self.training = self.folds != np.arange(self.n_folds + 1)[:, None]
        self.masked = w, wy = self.training * self.w, self.training * self.wy
        self.weighted_rows = np.count_nonzero(w, axis=1).astype(float)
        if not self.weighted_rows.all():
            raise InputError("No learner can be validated: all the weight lies in one fold.")
        self.means = wy.sum(axis=1) / w.sum(axis=1)
        self._held_out = self.folds.astype(np.intp) * n + np.arange(n)  # faster than by pairs

    @property
    def link(self) -> Link:
        return Link.LOGIT if self.binomial else Link.LOG if self.positive else Link.IDENTITY

    def use_distant_origin(self) -> None:
        """For a target of about unit spread. From far away NNLS weights already sum to 1."""
        self.origin = self.means[-1] - DISTANCE

    def out_of_fold(self, by_fit: Floats) -> Floats:
        """From values of shape (fits, n), each row's value under the fit that left it out."""
        return by_fit.take(self._held_out)

    def risk(self, predictions: Floats) -> Floats:
        """Weighted squared error along the last axis, up to a term that the target alone fixes.

        Zero is the risk of the target's mean. Centring there keeps a large mean from
        cancelling the digits that tell two learners apart.
        """
        centre = self.means[-1]
        change = predictions - centre
        return (change**2 @ self.w - 2 * change @ (self.wy - self.w * centre)) / len(self.w)


class Model(Protocol):
    def predict(self, features: Features) -> Floats:
        """The conditional mean."""


@dataclass
class Candidate:
    """A validated learner. The stack calls `finish` only if it gives the learner weight.

    One that has `withdrawn` has its risk reported, and gets no weight.
    """

    out_of_fold: Floats
    finish: Callable[[], Model]
    withdrawn: bool = False


class Learner(Protocol):
    def validate(self, task: Task) -> Candidate:
        """Predict each row from fits that did not see it."""
