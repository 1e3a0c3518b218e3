"""Penalized iteratively reweighted least squares, for all the folds of a task at once.

The GLM, the GAM and the lasso differ only in their design matrix and their penalty.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nbiv.arrays import Floats
from nbiv.compile import kernel
from nbiv.learners.design import DesignMatrix
from nbiv.learners.features import Features
from nbiv.learners.links import Link
from nbiv.learners.task import Candidate, Task

MOST_STEPS = 25  # as in R's glm; only separated data use them all
ROUGH = 0.2  # a tolerance for Newton's last step, whose error is then far below the sampling error
LONGEST_STEP = 3.0  # on the link's scale, where Newton's quadratic stops being a guide
# A penalty that removed the instrument would leave ξ = 0 and no estimate. Up to this many
# instrument columns are therefore never tuned away.
MOST_PROTECTED = 10
ALIKE_ROWS = 5_000
JITTER = 1e-11  # gives a column that is constant or aliased within a fold a coefficient of zero


@dataclass(frozen=True)
class Quadratic:
    """At the coefficients `centre`, the loss's curvature `gram` and minus its gradient, `pull`.

    Fits run along the first axis. `noise` is the mean squared residual per unit of weight.
    """

    centre: Floats
    gram: Floats
    pull: Floats
    noise: Floats

    @property
    def score(self) -> Floats:
        """s, for the loss as b'Gb/2 - b's."""
        return self.pull + np.einsum("fij,fj->fi", self.gram, self.centre)

    def length(self, step: Floats) -> Floats:
        """The root mean square by which `step` moves each fit's margins."""
        squares = np.einsum("fi,fij,fj->f", step, self.gram, step)
        return np.sqrt(np.abs(squares) / self.gram[:, 0, 0])


class Penalty(Protocol):
    tuning_steps: int

    def solve(self, near: Quadratic, tune: bool) -> Floats:
        """Minimize the penalized loss. With `tune`, each fit first chooses its own penalty."""


@dataclass(frozen=True)
class LinearModel:
    design: DesignMatrix
    coefficients: Floats
    link: Link
    reach: tuple[float, float]

    def margin(self, features: Features) -> Floats:
        return self.design.margins(features.values, self.coefficients).clip(*self.reach)

    def predict(self, features: Features) -> Floats:
        return self.link.mean(self.margin(features))


def protected(features: Features) -> int:
    """How many columns after the intercept a tuned penalty leaves alone."""
    return features.instruments if features.instruments <= MOST_PROTECTED else 0


class FoldFits(Candidate):
    """A linear model fitted without each fold in turn, and lastly on all rows.

    `margins` holds each fold's linear predictor on every row. Another penalty can start from the
    loss `near` the solution.
    """

    def __init__(
        self, task: Task, design: DesignMatrix, coefficients: Floats, near: Quadratic
    ) -> None:
        self.design, self.coefficients, self.near = design, coefficients, near
        margins = design.margins(task.features.values, coefficients)
        self.margins = margins[:-1]
        # Beyond the training rows an exponential would run to 0 or infinity. Like a tree, it stops.
        ends = margins[-1].min(), margins[-1].max()
        reach = ends if task.link is Link.LOG else (-np.inf, np.inf)
        self.model = model = LinearModel(design, coefficients[-1], task.link, reach)
        super().__init__(task.link.mean(task.out_of_fold(margins)), lambda: model)


def fit_folds(
    task: Task,
    design: DesignMatrix,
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
        change = penalty.solve(near, tune=step <= penalty.tuning_steps) - near.centre
        size = near.length(change)
        # Least squares needs only one step, but its tuning needs the noise about the fit.
        far = size >= tolerance * (1 if curved else np.sqrt(near.noise))
        if curved:
            change /= np.maximum(size / LONGEST_STEP, 1)[:, None]
        coefficients = near.centre + change
        if step >= penalty.tuning_steps and not (curved and far.any()):
            break
        if far.any():
            near = _advanced(task, design, near, far[:, None] * change)
            coefficients = near.centre
    return FoldFits(task, design, coefficients, near)


def _advanced(task: Task, design: DesignMatrix, near: Quadratic, step: Floats) -> Quadratic:
    """The quadratic a `step` on, or less far where the loss bends twice as fast as was foreseen.

    A row that is fitted as certain has no curvature to warn a step that would overturn it.
    """
    if task.link is Link.IDENTITY:
        return _quadratic(task, design, near.centre + step, near.gram)
    for _ in range(MOST_STEPS):
        there = _quadratic(task, design, near.centre + step)
        bend = np.einsum("fi,fi->f", near.pull - there.pull, step) / near.gram[:, 0, 0]
        safe = bend <= 2 * near.length(step) ** 2 + 1e-12
        if safe.all():
            break
        step = np.where(safe[:, None], step, step / 3)
    return there


def _first_quadratic(task: Task, design: DesignMatrix, start: FoldFits | None) -> Quadratic:
    if start and start.design.basis == design.basis:
        return start.near
    centre = np.zeros((task.n_folds + 1, design.width))
    if start:
        places = {name: place for place, name in enumerate(design.names)}
        centre[:, [places[name] for name in start.design.names]] = start.coefficients
    else:
        centre[:, 0] = task.link.margin(task.means)
    return _quadratic(task, design, centre)


def _quadratic(
    task: Task, design: DesignMatrix, centre: Floats, gram: Floats | None = None
) -> Quadratic:
    """One pass over the rows. The `gram` of least squares never changes, and can be given."""
    (w, wy), link, fits = task.masked, task.link, len(centre)
    # If the fits share one curvature, each row's product is needed once. On many rows they are so
    # alike that the greatest can steer them all: the gradient stays each fit's own.
    costly = len(task.w) > ALIKE_ROWS or len(task.w) * design.width**2 > ALIKE_ROWS * 64**2
    shared = link is Link.IDENTITY or costly or not centre[:, 1:].any()
    products = np.zeros((fits - shared, design.width, design.width))
    pull, squares = np.zeros(centre.shape), np.zeros(fits)
    for rows, block in design.blocks(task.features.values):
        mean = link.mean(centre @ block.T)
        residual = wy[:, rows] - w[:, rows] * mean
        pull += np.dot(residual, block)
        squares += np.einsum("fi,fi->f", residual, residual)
        if gram is None:
            curvature = np.maximum(link.slope(mean), 1e-10)
            if shared:
                add_grams(products, block, (w[-1, rows] - w[:-1, rows]) * curvature.max(axis=0))
            else:
                add_grams(products, block, w[:, rows] * curvature)
    if gram is None:
        gram = np.tensordot(1 - np.eye(fits, fits - 1), products, axes=1) if shared else products
        slopes = np.arange(1, design.width)
        gram[:, slopes, slopes] += JITTER * gram[:, :1, 0]
    return Quadratic(centre, gram, pull, squares / gram[:, 0, 0])


def add_grams(totals: Floats, design: Floats, weights: Floats) -> None:
    """Add X'WX to `totals`, for each row of `weights`."""
    for total, w in zip(totals, weights, strict=True):
        rows = _weighted(design, w)
        total += np.dot(rows.T, rows)


@kernel
def _weighted(design: Floats, w: Floats) -> Floats:
    """The rows that have weight, each times its root."""
    kept, count = np.empty(len(w) + 1, dtype=np.uintp), 0
    for i in range(len(w)):
        kept[np.uintp(count)] = i
        count += w[i] > 0
    rows = np.empty((count, design.shape[1]))
    for r in range(count):
        root = np.sqrt(w[kept[r]])
        for j in range(design.shape[1]):
            rows[r, j] = root * design[kept[r], j]
    return rows
