"""Penalized iteratively reweighted least squares, for all the folds of a task at once.

The GLM, the GAM and the lasso differ only in their design matrix and their penalty.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nbiv.arrays import Floats
from nbiv.learners.design import Basis, Design
from nbiv.learners.features import Features
from nbiv.learners.links import Link
from nbiv.learners.quadratic import Quadratic, quadratic
from nbiv.learners.task import Candidate, Task

MOST_STEPS = 25  # as in R's glm; only separated data use them all
# Tolerances for Newton's last step. In the default stack its error is far below the sampling
# error. A learner that is asked for by name should also agree with its library.
ROUGH, CLOSE = 0.2, 0.03
LONGEST_STEP = 3.0  # on the link's scale, where Newton's quadratic stops being a guide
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
    design: Design
    coefficients: Floats
    link: Link
    reach: tuple[float, float] = (-np.inf, np.inf)

    def margin(self, features: Features) -> Floats:
        return self.design.margins(features.values, self.coefficients).clip(*self.reach)

    def predict(self, features: Features) -> Floats:
        return self.link.mean(self.margin(features))


def protected(features: Features) -> int:
    """How many columns after the intercept a tuned penalty leaves alone."""
    return features.instruments if features.instruments <= MOST_PROTECTED else 0


class FoldFits:
    """A linear model fitted without each fold in turn, and lastly on all rows.

    Attributes
    ----------
    margins : array of shape (V, n)
        Each fold's linear predictor on every row.
    near : Quadratic or None
        The loss near the solution, from which another penalty can start.
    """

    def __init__(
        self, task: Task, design: Design, coefficients: Floats, near: Quadratic | None = None
    ) -> None:
        self.design, self.coefficients, self.near = design, coefficients, near
        margins = design.margins(task.features.values, coefficients)
        self.margins, self.out_of_fold = margins[:-1], task.link.mean(task.out_of_fold(margins))
        # Beyond the training rows an exponential would run to 0 or infinity. Like a tree, it stops.
        reach = [(margins[-1].min(), margins[-1].max())] if task.link is Link.LOG else []
        self.model = LinearModel(design, coefficients[-1], task.link, *reach)

    @property
    def basis(self) -> Basis:
        return self.design.basis

    def candidate(self) -> Candidate:
        return Candidate(self.out_of_fold, lambda: self.model)


def intercepts(task: Task, design: Design) -> Floats:
    """The coefficients of each fit's constant model."""
    coefficients = np.zeros((task.n_folds + 1, design.width))
    coefficients[:, 0] = task.link.margin(task.means)
    return coefficients


def fit_folds(
    task: Task,
    design: Design,
    penalty: Penalty,
    start: FoldFits | None = None,
    tolerance: float = ROUGH,
) -> FoldFits:
    """Newton's method, from a constant or from the `start`, whose terms `design` must hold.

    The rows are read again only after a step that moves a fit's margins by `tolerance` or more. A
    shorter one leaves an error of about its square.
    """
    near, curved = _first_quadratic(task, design, start), task.link is not Link.IDENTITY
    for step in range(1, MOST_STEPS + 1):
        if step <= penalty.tuning_steps:
            found = penalty.tune(near.gram, near.score, near.noise, task.weighted_rows)
        else:
            found = penalty.solve(near.gram, near.score)
        change, tuned = found - near.centre, step >= penalty.tuning_steps
        size = near.length(change)
        # Least squares needs only one step, but its tuning needs the noise about the fit.
        far = size >= tolerance * (1 if curved else np.sqrt(near.noise))
        if curved:
            change /= np.maximum(size / LONGEST_STEP, 1)[:, None]
        coefficients = near.centre + change
        if tuned and not (curved and far.any()):
            break
        if far.any():
            near = _advanced(task, design, near, far[:, None] * change)
            coefficients = near.centre
    return FoldFits(task, design, coefficients, near)


def _advanced(task: Task, design: Design, near: Quadratic, step: Floats) -> Quadratic:
    """The quadratic a `step` on, or less far where the loss bends twice as fast as was foreseen.

    A row that is fitted as certain has no curvature to warn a step that would overturn it.
    """
    if task.link is Link.IDENTITY:
        return quadratic(task, design, near.centre + step, near.gram)
    for _ in range(MOST_STEPS):
        there = quadratic(task, design, near.centre + step)
        bend = np.einsum("fi,fi->f", near.pull - there.pull, step) / near.gram[:, 0, 0]
        safe = bend <= 2 * near.length(step) ** 2 + 1e-12
        if safe.all():
            break
        step = np.where(safe[:, None], step, step / 3)
    return there


def _first_quadratic(task: Task, design: Design, start: FoldFits | None) -> Quadratic:
    if start is None:
        return quadratic(task, design, intercepts(task, design))
    if start.near is not None and start.basis == design.basis:
        return start.near
    centre = np.zeros((task.n_folds + 1, design.width))
    places = {name: place for place, name in enumerate(design.names)}
    centre[:, [places[name] for name in start.design.names]] = start.coefficients
    return quadratic(task, design, centre)
