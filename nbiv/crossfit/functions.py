"""Subsets of a study, and the fitted functions that are evaluated on them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.learners.features import Features, Layout
from nbiv.learners.task import Model


@dataclass(frozen=True)
class Sample:
    """Some rows of a study, as plain arrays."""

    y: Floats
    d: Floats
    w: Floats
    x: Features
    zx: Features
    clusters: Ints | None
    outcome_levels: tuple[float, float] | None
    predictions: dict["Function", Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> "Sample":
        zx = np.hstack([study.z, study.x])
        return cls(
            study.y,
            study.d,
            study.w,
            Features(study.x, Layout(study.x)),
            Features(zx, Layout(zx), instruments=study.z.shape[1]),
            study.clusters,
            study.outcome_levels,
        )

    def take(self, rows: Ints) -> "Sample":
        y, d, w = (np.asarray(values)[rows] for values in (self.y, self.d, self.w))
        clusters = None if self.clusters is None else np.asarray(self.clusters)[rows]
        x, zx = self.x.take(rows), self.zx.take(rows)
        return Sample(y, d, w, x, zx, clusters, self.outcome_levels)


@dataclass(frozen=True)
class _Applied:
    operation: Callable[..., Floats]
    models: tuple[Model, ...]

    def predict(self, features: Features) -> Floats:
        return self.operation(*(model.predict(features) for model in self.models))


def _affine(shift: float, scale: float, values: Floats) -> Floats:
    return shift + scale * values


@dataclass(frozen=True, eq=False)
class Function:
    """A fitted function of X, or of (Z, X). It pickles, so a worker can hand it back."""

    model: Model
    uses_instrument: bool = False

    def __call__(self, sample: Sample) -> Floats:
        if self not in sample.predictions:
            features = sample.zx if self.uses_instrument else sample.x
            sample.predictions[self] = self.model.predict(features)
        return sample.predictions[self]

    def __truediv__(self, other: "Function") -> "Function":
        return self._apply(np.divide, other)

    def reciprocal(self) -> "Function":
        return self._apply(np.reciprocal)

    def affine(self, shift: float, scale: float) -> "Function":
        return self._apply(partial(_affine, shift, scale))

    def within(self, low: float, high: float) -> "Function":
        return self._apply(partial(np.clip, a_min=low, a_max=high))

    def _apply(self, operation: Callable[..., Floats], *others: "Function") -> "Function":
        models = tuple(function.model for function in (self, *others))
        return Function(_Applied(operation, models), self.uses_instrument)


@dataclass(frozen=True)
class Bagged:
    """At new covariates, the mean of each repeat's fitted functions, shape (repeats, m)."""

    layout: Layout
    repeats: list[list[Function]]

    def __call__(self, x: Floats) -> Floats:
        features = Features(x, self.layout)
        return np.array(
            [np.mean([f.model.predict(features) for f in fits], axis=0) for fits in self.repeats]
        )
