"""The lasso on standardized columns, with glmnet's objective."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.compile import kernel
from nbiv.learners.design import DesignMatrix
from nbiv.learners.glm import ShrunkGLM
from nbiv.learners.linear import FoldFits, Quadratic, fit_folds, protected
from nbiv.learners.task import Task

PATH_LENGTH, PATH_RATIO = 30, 0.75


@dataclass(frozen=True)
class Lasso:
    """An L1-penalized GLM, which starts from the fit of `start` and has its least ridge penalty.

    Each fit chooses its strength by Mallows' Cp, counting the nonzero coefficients as degrees of
    freedom, so validation rows play no part in the choice.
    """

    start: ShrunkGLM

    def validate(self, task: Task) -> FoldFits:
        start = self.start.validate(task)
        return fit_folds(task, start.design, L1(task, start.design, self.start.least), start)


class L1:
    """The penalty. Each fit's entry in `strengths` is glmnet's lambda."""

    tuning_steps = 2

    def __init__(self, task: Task, design: DesignMatrix, least: float) -> None:
        w = task.masked[0]
        sums, squares = np.zeros((2, len(w), design.width))
        for rows, block in design.blocks(task.features.values):
            sums += np.dot(w[:, rows], block)
            squares += np.dot(w[:, rows], block**2)
        total = sums[:, :1]
        variance = squares / total - (sums / total) ** 2
        # A column that is constant in a fit keeps some loading, and so stays out of it.
        self.loadings = (total * np.sqrt(np.maximum(variance, 1e-8)))[:, 1:].copy()
        self.loadings[:, : protected(task.features)] = 0
        self.ridge, self.rows = least * np.eye(design.width - 1), task.weighted_rows
        self.strengths, self.slopes = np.zeros(len(w)), np.zeros_like(self.loadings)
        self.freedom = np.zeros(len(w))

    def solve(self, near: Quadratic, tune: bool) -> Floats:
        # Take out the intercept, which weights can leave far from orthogonal to the other columns.
        first, score = near.gram[:, 0], near.score
        means = first[:, 1:] / first[:, :1]
        grams = near.gram[:, 1:, 1:] + self.ridge - means[:, :, None] * first[:, None, 1:]
        scores = score[:, 1:] - means * score[:, :1]
        dispersion = near.noise * self.rows / np.maximum(self.rows - self.freedom, 1)
        for k, loadings in enumerate(self.loadings):
            if tune:
                found = _best_on_path(grams[k], scores[k], loadings, dispersion[k], self.rows[k])
                self.strengths[k], self.slopes[k] = found
            else:
                _descend(grams[k], scores[k], self.strengths[k] * loadings, self.slopes[k], 1e-16)
        intercepts = score[:, 0] / first[:, 0] - (means * self.slopes).sum(axis=1)
        solution = np.column_stack([intercepts, self.slopes])
        self.freedom = np.count_nonzero(solution, axis=1)
        return solution


@kernel
def _descend(gram: Floats, score: Floats, penalty: Floats, b: Floats, tolerance: float) -> float:
    """Coordinate descent from `b`, in place. Returns the fall in squared error from the mean."""
    gradient, scale = score - np.dot(gram, b), 0.0
    for j in range(len(b)):
        scale += score[j] ** 2 / gram[j, j]
    for _ in range(1000):
        moved = 0.0
        for j in range(len(b)):
            pull = gradient[j] + gram[j, j] * b[j]
            change = np.sign(pull) * max(abs(pull) - penalty[j], 0.0) / gram[j, j] - b[j]
            if change != 0:
                b[j] += change
                moved += gram[j, j] * change**2
                for k in range(len(b)):
                    gradient[k] -= gram[j, k] * change
        if moved <= tolerance * scale:
            break
    return np.dot(b, score) + np.dot(b, gradient)


@kernel
def _best_on_path(
    gram: Floats, score: Floats, loadings: Floats, dispersion: float, rows: float
) -> tuple[float, Floats]:
    """Walk down the path, and return the strength and the slopes with the least Cp."""
    b, strength = np.zeros(len(score)), 0.0
    _descend(gram, score, 1e200 * loadings, b, 1e-8)  # the unpenalized columns alone
    for j, gradient in enumerate(score - np.dot(gram, b)):
        if loadings[j] > 0:
            # Just past the point of entry, where rounding cannot decide who is in.
            strength = max(strength, 1.01 * abs(gradient) / loadings[j])

    least, best = np.inf, (strength, b.copy())
    for step in range(PATH_LENGTH):
        gain, active = _descend(gram, score, strength * loadings, b, 1e-8), np.sum(b != 0)
        if step > 0 and active > rows / 2:
            break  # Cp is no guide near interpolation
        criterion = 2 * dispersion * active - gain
        if criterion < least:
            least, best = criterion, (strength, b.copy())
        strength *= PATH_RATIO
    return best
