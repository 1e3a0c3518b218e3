"""Subsets of a study, and the fitted functions that are evaluated on them."""

from collections.abc import Callable
from dataclasses import dataclass, field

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


@dataclass(frozen=True, eq=False)
class Function:
    """A fitted function of X, or of (Z, X). It pickles, so a worker can hand it back."""

    model: Callable[[Features], Floats]
    uses_instrument: bool = False
    shift: float = 0.0
    scale: float = 1.0

    def __call__(self, sample: Sample) -> Floats:
        if self not in sample.predictions:
            sample.predictions[self] = self.predict(sample.zx if self.uses_instrument else sample.x)
        return sample.predictions[self]

    def predict(self, features: Features) -> Floats:
        return self.shift + self.scale * self.model(features)


@dataclass(frozen=True)
class Quotient:
    top: Function
    bottom: Function

    def __call__(self, sample: Sample) -> Floats:
        return self.top(sample) / self.bottom(sample)

    def predict(self, features: Features) -> Floats:
        return self.top.predict(features) / self.bottom.predict(features)


def reciprocal(function: Function) -> Callable[[Sample], Floats]:
    return lambda sample: 1 / function(sample)
