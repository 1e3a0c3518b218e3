"""Subsets of a study, and the fitted functions that are evaluated on them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.features import Features


@dataclass(frozen=True)
class Sample:
    """Some rows of a study, as plain arrays.

    No fit may divide one of `clusters`. `blurred` is `zx` with noise in the instrument, or None.
    """

    rows: Ints
    y: Floats
    d: Floats
    w: Floats
    x: Features
    zx: Features
    clusters: Ints | None
    outcome_levels: tuple[float, float] | None = None
    treatment_levels: tuple[float, float] | None = None
    blurred: Features | None = None
    predictions: dict["Function", Floats] = field(default_factory=dict)

    def take(self, rows: Ints) -> "Sample":
        y, d, w = (np.asarray(values)[rows] for values in (self.y, self.d, self.w))
        clusters = None if self.clusters is None else np.asarray(self.clusters)[rows]
        x, zx = self.x.take(rows), self.zx.take(rows)
        levels = self.outcome_levels, self.treatment_levels
        blurred = None if self.blurred is None else self.blurred.take(rows)
        return Sample(self.rows[rows], y, d, w, x, zx, clusters, *levels, blurred)


def _affine(shift: float, scale: float, values: Floats) -> Floats:
    return shift + scale * values


@dataclass(frozen=True, eq=False)
class Function:
    """A fitted function of X, or of (Z, X). It pickles, so a worker can hand it back.

    It is `operation` of the features or, if it has `operands`, of their values.
    """

    operation: Callable[..., Floats]
    uses_instrument: bool = False
    operands: tuple["Function", ...] = ()

    def __call__(self, sample: Sample) -> Floats:
        if self not in sample.predictions:
            features = sample.zx if self.uses_instrument else sample.x
            inputs: list[Any] = [operand(sample) for operand in self.operands] or [features]
            sample.predictions[self] = self.operation(*inputs)
        return sample.predictions[self]

    def predict(self, features: Features) -> Floats:
        inputs: list[Any] = [operand.predict(features) for operand in self.operands] or [features]
        return self.operation(*inputs)

    def __truediv__(self, other: "Function") -> "Function":
        return self._apply(np.divide, other)

    def reciprocal(self) -> "Function":
        return self._apply(np.reciprocal)

    def affine(self, shift: float, scale: float) -> "Function":
        return self._apply(partial(_affine, shift, scale))

    def _apply(self, operation: Callable[..., Floats], *others: "Function") -> "Function":
        return Function(operation, self.uses_instrument, (self, *others))


@dataclass(frozen=True)
class ByRow:
    """A function that is known by its values in the study's rows."""

    values: Floats

    def __call__(self, sample: Sample) -> Floats:
        return self.values[sample.rows]
