"""Smooth another library's first stage over the blur on which it was trained.

A leave-one-out rate lies a little lower for a judge's treated rows than for her others. A fit that
wiggles at that scale then reads a row's own treatment, by chance, and seems the stronger for it.
nbiv's own trees are shrunk too far to do so.
"""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, fixed_rng
from nbiv.learners.external import Wrapped
from nbiv.learners.features import Features
from nbiv.learners.task import Model
from nbiv.stacking.stack import Blend


@dataclass(frozen=True)
class Smoothed:
    """The mean of two predictions, a random step to either side. A line is left as it is."""

    model: Model
    spread: Floats  # of the step in each column

    def predict(self, features: Features) -> Floats:
        values = features.values
        step = fixed_rng("smoothing").standard_normal(values.shape) * self.spread
        return np.mean([self.model.predict(Features(values + s)) for s in (step, -step)], axis=0)


def smoothed(blend: Blend, true: Features, blurred: Features) -> Blend:
    if not any(isinstance(model, Wrapped) for _, model in blend.parts.values()):
        return blend
    spread = (blurred.values - true.values).std(axis=0)
    return Blend(
        {
            name: (weight, Smoothed(model, spread) if isinstance(model, Wrapped) else model)
            for name, (weight, model) in blend.parts.items()
        }
    )
