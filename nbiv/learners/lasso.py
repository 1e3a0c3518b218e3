"""The lasso on standardized columns, with glmnet's objective."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.compile import kernel
from nbiv.learners.design import LINEAR, Design
from nbiv.learners.glm import ShrunkGLM
from nbiv.learners.linear import CLOSE, ROUGH, FoldFits, fit_folds, protected
from nbiv.learners.task import Candidate, Task

PATH_LENGTH, PATH_RATIO = 30, 0.75


@dataclass(frozen=True)
class Lasso:
    """An L1-penalized GLM.

    Parameters
    ----------
    strength : float, optional
        glmnet's lambda. By default each fit chooses its own by Mallows' Cp, counting the nonzero
        coefficients as degrees of freedom, so validation rows play no part in the choice.
    least : float
        A ridge penalty on every coefficient but the intercept.
    start : ShrunkGLM, optional
        A fit of the same stack to start from, which spares most of Newton's steps.
    """

    strength: float | None = None
    least: float = 0.0
    start: ShrunkGLM | None = None

    def fit(self, task: Task) -> FoldFits:
        design, start = task.features.design(LINEAR), self.start.fit(task) if self.start else None
        tolerance = 1e-6 if self.strength is not None else ROUGH if start else CLOSE
        return fit_folds(task, design, _L1(task, design, self), start, tolerance)

    def validate(self, task: Task) -> Candidate:
        return self.fit(task).candidate()


class _L1:
    def __init__(self, task: Task, design: Design, lasso: Lasso) -> None:
        w = task.masked[0]
        sums, squares = np.zeros((2, len(w), design.width))
        for rows, block in design.blocks(task.features.values):
            sums += np.dot(w[:, rows], block)
            squares += np.dot(w[:, rows], block**2)
        total = sums[:, :1]
        variance = squares / total - (sums / total) ** 2
        # A column that is constant in a fit keeps some loading, and so stays out of it.
        self.loadings = total * np.sqrt(np.maximum(variance, 1e-8))
        self.loadings[:, : 1 + protected(task.features)] = 0
        self.ridge = np.diag(np.r_[0.0, np.full(design.width - 1, lasso.least)])
        self.strengths = np.full(len(w), lasso.strength or 0.0)
        self.tuning_steps = 0 if lasso.strength is not None else 2 if lasso.start else 3
        self.solution = np.zeros_like(self.loadings)

    def tune(self, gram: Floats, score: Floats, noise: Floats, rows: Floats) -> Floats:
        dispersion = noise * rows / np.maximum(rows - np.count_nonzero(self.solution, axis=1), 1)
        gram = gram + self.ridge
        _choose(gram, score, self.loadings, dispersion, rows, self.strengths, self.solution)
        return self.solution

    def solve(self, gram: Floats, score: Floats) -> Floats:
        penalties = self.strengths[:, None] * self.loadings
        for g, s, penalty, b in zip(
            gram + self.ridge, score, penalties, self.solution, strict=True
        ):
            _descend(g, s, _centred(g), penalty, b, 1e-16)
        return self.solution


@kernel
def _centred(gram: Floats) -> Floats:
    """Less the intercept, which weights can leave far from orthogonal to the other columns."""
    return gram - np.outer(gram[0], gram[0]) / gram[0, 0]


@kernel
def _descend(
    gram: Floats, score: Floats, centred: Floats, penalty: Floats, b: Floats, tolerance: float
) -> float:
    """Coordinate descent from `b`, in place. Returns the fall in squared error from the mean."""
    p, scale = len(b), 0.0
    gradient = score - gram[0] / gram[0, 0] * score[0]
    for j in range(1, p):
        scale += gradient[j] ** 2 / centred[j, j]
    for j in range(1, p):
        if b[j] != 0:
            for k in range(1, p):
                gradient[k] -= centred[j, k] * b[j]

    for _ in range(1000):
        moved = 0.0
        for j in range(1, p):
            pull = gradient[j] + centred[j, j] * b[j]
            change = np.sign(pull) * max(abs(pull) - penalty[j], 0.0) / centred[j, j] - b[j]
            if change != 0:
                b[j] += change
                moved += centred[j, j] * change**2
                for k in range(1, p):
                    gradient[k] -= centred[j, k] * change
        if moved <= tolerance * scale:
            break

    b[0], gain = score[0] / gram[0, 0], 0.0
    for j in range(1, p):
        b[0] -= gram[0, j] / gram[0, 0] * b[j]
        gain += b[j] * (score[j] - gram[0, j] / gram[0, 0] * score[0] + gradient[j])
    return gain


@kernel
def _choose(
    gram: Floats,
    score: Floats,
    loadings: Floats,
    dispersion: Floats,
    rows: Floats,
    strengths: Floats,
    solution: Floats,
) -> None:
    """Walk down each fit's path, and write its best point to `strengths` and `solution`."""
    fits, p = score.shape
    penalty = np.empty(p)
    for fit in range(fits):
        b, centred = np.zeros(p), _centred(gram[fit])
        for j in range(p):
            penalty[j] = np.inf if loadings[fit, j] > 0 else 0.0
        _descend(gram[fit], score[fit], centred, penalty, b, 1e-8)
        strength = 0.0
        for j in range(p):
            if loadings[fit, j] > 0:
                gradient = score[fit, j]
                for k in range(p):
                    gradient -= gram[fit, j, k] * b[k]
                # Just past the point of entry, where rounding cannot decide who is in.
                strength = max(strength, 1.01 * abs(gradient) / loadings[fit, j])

        best = np.inf
        for step in range(PATH_LENGTH):
            for j in range(p):
                penalty[j] = strength * loadings[fit, j]
            gain = _descend(gram[fit], score[fit], centred, penalty, b, 1e-8)
            active = 0
            for j in range(1, p):
                active += b[j] != 0
            if step > 0 and active > rows[fit] / 2:
                break  # Cp is no guide near interpolation
            criterion = 2 * dispersion[fit] * active - gain
            if criterion < best:
                best, strengths[fit] = criterion, strength
                for j in range(p):
                    solution[fit, j] = b[j]
            strength *= PATH_RATIO
