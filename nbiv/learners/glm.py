"""Least squares and logistic regression."""

from dataclasses import dataclass

import numpy as np

from nbiv.learners.design import LINEAR, Basis
from nbiv.learners.linear import FoldFits, fit_folds, protected
from nbiv.learners.ridge import UNTUNED, Ridge
from nbiv.learners.task import Candidate, Task


@dataclass(frozen=True)
class GLM:
    """The maximum-likelihood fit, as R's `glm` gives it."""

    interactions: bool = False

    def validate(self, task: Task) -> Candidate:
        basis = Basis(products=task.features.pairs if self.interactions else (), plain=True)
        design = task.features.design(basis)
        none = Ridge(task.n_folds + 1, np.full(design.width, UNTUNED), least=0.0)
        return fit_folds(task, design, none, tolerance=1e-5).candidate()


@dataclass(frozen=True)
class ShrunkGLM:
    """A GLM whose slopes share one ridge penalty: `least`, and if `tuned` what REML adds."""

    least: float
    tuned: bool = True

    def fit(self, task: Task) -> FoldFits:
        if self not in task.shared:
            design = task.features.design(LINEAR)
            terms = np.full(design.width, 0 if self.tuned else UNTUNED)
            terms[: 1 + protected(task.features)] = UNTUNED
            terms[design.width - design.tails :] = 1
            task.shared[self] = fit_folds(task, design, Ridge(task.n_folds + 1, terms, self.least))
        return task.shared[self]

    def validate(self, task: Task) -> Candidate:
        return self.fit(task).candidate()
