"""Least squares and logistic regression, plain or with ridge penalties."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.compile import kernel
from nbiv.learners.design import LINEAR, Basis, Pairs
from nbiv.learners.linear import ROUGH, FoldFits, Quadratic, fit_folds, protected
from nbiv.learners.task import Task

# Terms, whose columns share a penalty. From CURVES on, there is one for each curve.
UNTUNED, SLOPES, TAILS, WITH_INSTRUMENT, WITHOUT_INSTRUMENT, SCREENED, CURVES = range(7)
WIDE = 100  # columns. Tuning costs their cube, so past this the fit to all rows tunes for the folds


@dataclass(frozen=True)
class GLM:
    """The maximum-likelihood fit, as R's `glm` gives it."""

    interactions: bool = False

    def validate(self, task: Task) -> FoldFits:
        basis = Basis(products=task.features.pairs if self.interactions else (), plain=True)
        design = task.features.design(basis)
        return fit_folds(task, design, Ridge(task, [UNTUNED] * design.width, 0.0), tolerance=1e-5)


@dataclass(frozen=True)
class ShrunkGLM:
    """A GLM whose slopes share one ridge penalty: `least`, and if `tuned` what REML adds."""

    least: float
    tuned: bool = True

    def validate(self, task: Task) -> FoldFits:
        if self not in task.shared:
            task.shared[self] = self.fit(task, LINEAR)
        return task.shared[self]

    def fit(
        self,
        task: Task,
        basis: Basis,
        start: FoldFits | None = None,
        usual: Pairs = (),
        tolerance: float = ROUGH,
    ) -> FoldFits:
        """With any curves and products. Those that were screened are tuned apart from the usual."""
        features = task.features
        terms = [UNTUNED] * (1 + protected(features))
        terms += [SLOPES if self.tuned else UNTUNED] * (1 + features.values.shape[1] - len(terms))
        terms += [TAILS] * len(features.layout.tailed)
        for j in basis.curves:
            terms += [CURVES + j] * features.layout.smooths[j].width
        for pair in basis.products:
            kind = WITH_INSTRUMENT if pair[0] < features.instruments else WITHOUT_INSTRUMENT
            terms.append(kind if pair in usual else SCREENED)
        ridge = Ridge(task, terms, self.least)
        return fit_folds(task, features.design(basis), ridge, start, tolerance)


class Ridge:
    """A penalty for each of the columns' `terms`. All but the intercept also bear `least`."""

    def __init__(self, task: Task, terms: list[int], least: float) -> None:
        self.terms, self.rows = np.array(terms), task.weighted_rows
        self.least = np.r_[0.0, np.full(len(terms) - 1, least)]
        self.tuned = np.tile(np.where(self.terms == UNTUNED, 0.0, 1.0), (len(self.rows), 1))
        self.freedom = np.ones(len(self.rows))
        self.tuning_steps = 3 if self.tuned.any() else 0

    def solve(self, near: Quadratic, tune: bool) -> Floats:
        gram, score = near.gram, near.score
        if tune:
            dispersion = near.noise * self.rows / np.maximum(self.rows - self.freedom, 1)
            own = slice(-1 if len(self.terms) > WIDE else 0, None)
            self.freedom[:] = _update(
                gram[own], score[own], dispersion[own], self.terms, self.least, self.tuned[own]
            )
            self.tuned[:] = self.tuned[own]
        penalty = (self.least + self.tuned)[:, None, :] * np.eye(len(self.terms))
        return np.linalg.solve(gram + penalty, score[..., None])[..., 0]


@kernel
def _update(
    gram: Floats, score: Floats, dispersion: Floats, terms: Ints, least: Floats, tuned: Floats
) -> Floats:
    """Move `tuned` toward the REML optimum, and return each fit's degrees of freedom.

    This is the Fellner-Schall fixed point: strength = dispersion × the term's degrees of
    freedom / its sum of squared coefficients.
    """
    total = np.zeros(len(score))
    for fit in range(len(score)):
        for _ in range(2):
            penalty, weight = least + tuned[fit], gram[fit, 0, 0]
            inverse = np.linalg.inv(gram[fit] + np.diag(penalty))
            shares = 1 - penalty * np.diag(inverse)
            total[fit], freedom = shares.sum(), np.bincount(terms, shares)
            size = np.bincount(terms, (inverse * score[fit]).sum(axis=1) ** 2)
            for j, term in enumerate(terms):
                if term != UNTUNED:
                    evidence = dispersion[fit] * max(freedom[term], 1e-12)
                    strength = evidence / size[term] if size[term] > 0 else np.inf
                    tuned[fit, j] = min(max(strength - least[j], 1e-9 * weight), 1e4 * weight)
    return total
