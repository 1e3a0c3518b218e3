"""Least squares and logistic regression."""

from dataclasses import dataclass

import numpy as np

from nbiv.learners.linear import Basis, candidate, fit_folds, protected
from nbiv.learners.ridge import UNTUNED, Ridge
from nbiv.learners.task import Candidate, Task


@dataclass(frozen=True)
class GLM:
    """The maximum-likelihood fit, as R's `glm` gives it."""

    basis: Basis = "linear"

    def validate(self, task: Task) -> Candidate:
        design = getattr(task.features, self.basis)
        none = Ridge(task.n_folds + 1, np.full(design.shape[1], UNTUNED), least=0.0)
        return candidate(task, self.basis, fit_folds(task, design, none, tolerance=1e-5))


@dataclass(frozen=True)
class ShrunkGLM:
    """A GLM whose slopes share one ridge penalty, of at least `least`, chosen by REML."""

    least: float

    def validate(self, task: Task) -> Candidate:
        design = task.features.linear
        terms = np.zeros(design.shape[1], dtype=np.intp)
        terms[: 1 + protected(task.features)] = UNTUNED
        ridge = Ridge(task.n_folds + 1, terms, self.least)
        return candidate(task, "linear", fit_folds(task, design, ridge))
