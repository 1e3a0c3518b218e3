"""Penalized iteratively reweighted least squares, for all the folds of a task at once.

The GLM, the GAM and the lasso differ only in their design matrix and their penalty.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nbiv.arrays import Floats
from nbiv.compile import kernel
from nbiv.learners.features import Basis, Features
from nbiv.learners.links import Link
from nbiv.learners.task import Candidate, Task

MOST_STEPS = 25  # as in R's glm; only separated data use them all
ALIKE_ROWS = 5_000
LONGEST_STEP = 3.0  # on the link's scale, where Newton's quadratic stops being a guide
# Gives a column that is constant or aliased within a fold a coefficient of zero.
JITTER = 1e-11
# A penalty that removed the instrument would leave ξ = 0 and no estimate. Up to this many
# instrument columns are therefore never tuned away.
MOST_PROTECTED = 10


class Penalty(Protocol):
    """Minimizes b'Gb/2 - b's plus a penalty, for G of shape (fits, p, p) and s of (fits, p)."""

    tuning_steps: int

    def tune(self, gram: Floats, score: Floats, noise: Floats, rows: Floats) -> Floats:
        """Choose each fit's penalty from its own rows, and solve.

        `noise` is the mean squared residual per unit of weight, before any allowance for the
        degrees of freedom fitted; `rows` counts the rows with weight.
        """

    def solve(self, gram: Floats, score: Floats) -> Floats:
        """Solve with the penalty as it stands."""


@dataclass(frozen=True)
class LinearModel:
    basis: Basis
    coefficients: Floats
    link: Link
    reach: tuple[float, float] = (-np.inf, np.inf)

    def margin(self, features: Features) -> Floats:
        return np.clip(features.design(self.basis) @ self.coefficients, *self.reach)

    def predict(self, features: Features) -> Floats:
        return self.link.mean(self.margin(features))


def protected(features: Features) -> int:
    """How many columns after the intercept a tuned penalty leaves alone."""
    return features.instruments if features.instruments <= MOST_PROTECTED else 0


@dataclass(frozen=True)
class FoldFits:
    """A linear model fitted without each fold in turn, and lastly on all rows."""

    task: Task
    basis: Basis
    coefficients: Floats

    @property
    def margins(self) -> Floats:
        """Each fold's linear predictor on every row, shape (V, n)."""
        return self.coefficients[:-1] @ self.task.features.design(self.basis).T

    def model(self) -> LinearModel:
        model = LinearModel(self.basis, self.coefficients[-1], self.task.link)
        if self.task.link is not Link.LOG:
            return model
        # Beyond the training rows an exponential would run to 0 or infinity. Like a tree, it stops.
        margins = model.margin(self.task.features)
        return replace(model, reach=(margins.min(), margins.max()))

    def candidate(self) -> Candidate:
        margins = self.task.out_of_fold(self.margins)
        return Candidate(self.task.link.mean(margins), self.model)


def intercepts(task: Task, width: int) -> Floats:
    """The coefficients of each fit's constant model."""
    coefficients = np.zeros((task.n_folds + 1, width))
    coefficients[:, 0] = task.link.margin(task.means)
    return coefficients


def fit_folds(task: Task, design: Floats, penalty: Penalty, tolerance: float = 0.03) -> Floats:
    """Coefficients of shape (V + 1, p): without each fold in turn, and lastly on all rows.

    Newton's method stops after a step that moves the margins by less than `tolerance`, which
    leaves an error of about its square.
    """
    w, wy = task.masked
    coefficients = intercepts(task, design.shape[1])
    curved = task.link is not Link.IDENTITY

    for step in range(MOST_STEPS if curved else max(penalty.tuning_steps, 1)):
        mean = task.link.mean(coefficients @ design.T)
        if curved and len(design) > ALIKE_ROWS:
            # On many rows the fits are so alike that one's curvature can steer them all. The
            # score below stays each fit's own, and so does the solution.
            gram = _summed_grams(task, design, task.w * _curvature(task.link, mean[-1]))
        elif curved:
            gram = grams(design, w * _curvature(task.link, mean))
        elif step == 0:
            gram = _summed_grams(task, design, task.w)
        residual = wy - w * mean
        score = residual @ design + np.einsum("fij,fj->fi", gram, coefficients)
        if step < penalty.tuning_steps:
            noise = np.einsum("fi,fi->f", residual, residual) / gram[:, 0, 0]
            change = penalty.tune(gram, score, noise, task.weighted_rows) - coefficients
        else:
            change = penalty.solve(gram, score) - coefficients
        if not curved:
            coefficients += change
            continue
        size = np.sqrt(np.abs(np.einsum("fi,fij,fj->f", change, gram, change)) / gram[:, 0, 0])
        coefficients += change / np.maximum(size / LONGEST_STEP, 1)[:, None]
        if size.max() < tolerance and step + 1 >= penalty.tuning_steps:
            break
    return coefficients


def _curvature(link: Link, mean: Floats) -> Floats:
    return np.maximum(link.slope(mean), 1e-10)


def _summed_grams(task: Task, design: Floats, weights: Floats) -> Floats:
    """Each fit's X'WX for weights that the fits share, in one pass over the rows."""
    by_fold = grams(design, ~task.training[:-1] * weights)
    return np.tensordot(1 - np.eye(task.n_folds + 1, task.n_folds), by_fold, axes=1)


@kernel
def grams(design: Floats, weights: Floats) -> Floats:
    """X'WX for each row of `weights`, in blocks that stay in cache and skip unweighted rows."""
    n, p = design.shape
    result = np.zeros((len(weights), p, p))
    block = np.empty((min(n, 512), p))
    for start in range(0, n, len(block)):
        for fit in range(len(weights)):
            filled = 0
            for i in range(start, min(start + len(block), n)):
                if weights[fit, i] > 0:
                    root = np.sqrt(weights[fit, i])
                    for j in range(p):
                        block[filled, j] = root * design[i, j]
                    filled += 1
            product = np.dot(block[:filled].T, block[:filled])
            for j in range(p):
                for k in range(p):
                    result[fit, j, k] += product[j, k]
    for fit in range(len(weights)):
        for j in range(1, p):
            result[fit, j, j] += JITTER * result[fit, 0, 0]
    return result
