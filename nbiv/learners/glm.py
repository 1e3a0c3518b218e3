"""Least squares and logistic regression, plain or with ridge penalties."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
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
        self.alike = np.equal.outer(terms, terms).astype(float)
        self.freedom = np.ones(len(self.rows))
        self.tuning_steps = 3 if self.tuned.any() else 0

    def solve(self, near: Quadratic, tune: bool) -> Floats:
        gram, score = near.gram, near.score
        if tune:
            dispersion = near.noise * self.rows / np.maximum(self.rows - self.freedom, 1)
            own = slice(-1 if len(self.terms) > WIDE else 0, None)
            for _ in range(2):
                self._update(gram[own], score[own], dispersion[own, None], self.tuned[own])
        solution = np.linalg.solve(self._penalized(gram, self.tuned), score[..., None])
        return solution[..., 0].astype(float)

    def _penalized(self, gram: Floats, tuned: Floats) -> Floats:
        return gram + (self.least + tuned)[:, None, :] * np.eye(len(self.terms))

    def _update(self, gram: Floats, score: Floats, dispersion: Floats, tuned: Floats) -> None:
        """Move the penalties toward the REML optimum, and count each fit's degrees of freedom.

        This is the Fellner-Schall fixed point: strength = dispersion × the term's degrees of
        freedom / its sum of squared coefficients.
        """
        inverse, weight = np.linalg.inv(self._penalized(gram, tuned)), gram[:, :1, 0]
        shares = 1 - (self.least + tuned) * inverse.diagonal(axis1=1, axis2=2)
        size = np.einsum("fij,fj->fi", inverse, score) ** 2 @ self.alike
        evidence = dispersion * np.maximum(shares @ self.alike, 1e-12)
        strength = np.divide(evidence, size, out=np.full(size.shape, np.inf), where=size > 0)
        strength = (strength - self.least).clip(1e-9 * weight, 1e4 * weight)
        self.freedom[:], self.tuned[:] = shares.sum(axis=1), strength * (self.terms != UNTUNED)
