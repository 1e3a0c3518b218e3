"""The weighted mean, which ignores the predictors."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.learners.features import Features
from nbiv.learners.task import Candidate, Task


@dataclass(frozen=True)
class Constant:
    value: float

    def predict(self, features: Features) -> Floats:
        return np.full(len(features), self.value)


class Mean:
    def validate(self, task: Task) -> Candidate:
        return Candidate(task.means[task.folds], lambda: Constant(task.means[-1]))
