"""What a learner is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.features import Features
from nbiv.learners.links import Link

DISTANCE = 10  # from a target's mean down to a distant origin, in standard deviations


@dataclass(eq=False)
class Task:
    """One weighted regression and the folds that validate it.

    The target comes multiplied by its weight. The risks for τ and δ have targets that divide by
    ξ and weights ξ², so only the product is finite where ξ = 0.

    Attributes
    ----------
    w, wy : arrays of shape (n,)
        The weights, with mean 1, and the weights times the target.
    folds : array of shape (n,)
        Labels 0, ..., V - 1.
    groups : array of shape (n,) or None
        Codes 0, ..., G - 1 of rows that no split may separate.
    origin : float
        The target's zero, as the combiner sees it. NNLS has no intercept, so this matters.
    positive : bool
        Fit the target, which is never negative, on the log scale.
    leader : array of shape (n,) or None
        The best out-of-fold predictions of the learners validated so far.
    promise : float
        The t-statistic for what a forest adds to the leader. Without a forest it is infinite.
    """

    features: Features
    w: Floats
    wy: Floats
    binomial: bool
    folds: Ints
    seed: int
    groups: Ints | None = None
    origin: float = 0.0
    positive: bool = False
    leader: Floats | None = None
    promise: float = np.inf
    # Fits that one learner makes and another builds on.
    shared: dict[object, Any] = field(default_factory=dict)

    @property
    def link(self) -> Link:
        return Link.LOGIT if self.binomial else Link.LOG if self.positive else Link.IDENTITY

    @cached_property
    def n_folds(self) -> int:
        return int(self.folds.max()) + 1

    @cached_property
    def training(self) -> np.ndarray:
        """The rows that each fit sees, shape (V + 1, n): all but one fold, and lastly all."""
        return self.folds != np.arange(self.n_folds + 1)[:, None]

    @cached_property
    def masked(self) -> tuple[Floats, Floats]:
        """`w` and `wy` for each fit, zero on the fold that it leaves out."""
        w = self.training * self.w
        if not w.any(axis=1).all():
            raise ValueError("all the weight lies in one validation fold")
        return w, self.training * self.wy

    @cached_property
    def weighted_rows(self) -> Floats:
        """How many rows have weight in each fit."""
        return np.count_nonzero(self.masked[0], axis=1).astype(float)

    @cached_property
    def means(self) -> Floats:
        """The weighted mean of the target in each fit."""
        w, wy = self.masked
        return wy.sum(axis=1) / w.sum(axis=1)

    @cached_property
    def _held_out(self) -> Ints:
        """Where `out_of_fold` looks in the flattened values, which is faster than by pairs."""
        n = len(self.folds)
        return np.ravel_multi_index((self.folds, np.arange(n)), (self.n_folds, n))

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


@dataclass(frozen=True)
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
