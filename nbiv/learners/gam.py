"""An additive model of penalized splines, each choosing its own smoothness by REML."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

from nbiv.learners.design import Basis, Pairs
from nbiv.learners.glm import ShrunkGLM
from nbiv.learners.linear import FoldFits
from nbiv.learners.screening import extended
from nbiv.learners.task import Task

MOST_PRODUCTS = 60  # of one kind: with an instrument, or without
WIDEST = 64  # columns fitted unscreened; a fit costs their cube
FEW_INSTRUMENTS = 3
MOST_SCREENINGS = 2  # strong terms, until they are fitted, hide weak ones


class AdditiveGAM:
    """A spline for each column with more than four values, and free slopes, as in mgcv."""

    def validate(self, task: Task) -> FoldFits:
        basis = Basis(tuple(task.features.layout.smooths))
        return ShrunkGLM(0.0, tuned=False).fit(task, basis, tolerance=0.03)  # to agree with mgcv


@dataclass(frozen=True)
class GAM:
    """The `linear` model with splines and products. Starting from its fit spares Newton's steps.

    Where a product matters to both D and Y, additive fits of their means err together, and bias the
    estimate. A wide model starts from the slopes and the instrument's terms, and takes the others
    as the residuals call for them.
    """

    linear: ShrunkGLM

    def validate(self, task: Task) -> FoldFits:
        if self in task.shared:
            return task.shared[self]
        features = task.features
        leading, p = features.instruments, features.values.shape[1]
        with_instrument = _if_few((i, j) for i in range(leading) for j in range(i + 1, p))
        others = _if_few(combinations(range(leading, p), 2))
        basis = Basis(tuple(features.layout.smooths), with_instrument + others)
        if features.design(basis).width > WIDEST:
            curves = tuple(j for j in basis.curves if j < leading <= FEW_INSTRUMENTS)
            basis = Basis(curves, with_instrument)
        fits = self.linear.fit(task, basis, self.linear.validate(task), basis.products)
        for _ in range(MOST_SCREENINGS):
            wider = extended(basis, features, task.wy - task.w * fits.out_of_fold, others)
            if wider == basis:
                break
            usual = with_instrument + (others if set(others) <= set(wider.products) else ())
            basis, fits = wider, self.linear.fit(task, wider, fits, usual)
        return task.shared.setdefault(self, fits)


def _if_few(pairs: Iterator[tuple[int, int]]) -> Pairs:
    first = tuple(islice(pairs, MOST_PRODUCTS + 1))
    return first if len(first) <= MOST_PRODUCTS else ()
