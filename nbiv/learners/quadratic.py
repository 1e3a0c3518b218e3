"""The quadratic that Newton's method puts in place of a linear model's loss, for every fold."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.compile import kernel
from nbiv.learners.design import Design
from nbiv.learners.links import Link
from nbiv.learners.task import Task

ALIKE_ROWS = 5_000
# Gives a column that is constant or aliased within a fold a coefficient of zero.
JITTER = 1e-11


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


def quadratic(task: Task, design: Design, centre: Floats, gram: Floats | None = None) -> Quadratic:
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
