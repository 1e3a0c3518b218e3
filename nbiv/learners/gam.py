"""An additive model of penalized splines, each choosing its own smoothness by REML."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from nbiv.arrays import Ints
from nbiv.learners.design import Basis, Pairs
from nbiv.learners.features import Features
from nbiv.learners.glm import ShrunkGLM
from nbiv.learners.linear import CLOSE, ROUGH, FoldFits, fit_folds, protected
from nbiv.learners.ridge import UNTUNED, Ridge
from nbiv.learners.screening import extended
from nbiv.learners.task import Candidate, Task

MOST_PRODUCTS = 60  # of one kind: with an instrument, or without
WIDEST = 64  # columns fitted unscreened; a fit costs their cube
FEW_INSTRUMENTS = 3
MOST_SCREENINGS = 2  # strong terms, until they are fitted, hide weak ones


@dataclass(frozen=True)
class GAM:
    """A spline for each column with more than four values, and a slope for every column.

    Parameters
    ----------
    least : float
        A ridge penalty on every coefficient but the intercept.
    shrink_slopes : bool
        Also give the slopes a tuned penalty. Without it they are free, as in mgcv.
    interactions : bool
        Add products of columns. Where a product matters to both D and Y, additive fits of their
        means err together, and bias the estimate. If that makes a wide model, it starts from the
        slopes and the instrument's terms, and takes the others as the residuals call for them.
    start : ShrunkGLM, optional
        A fit of the same stack to start from, which spares most of Newton's steps.
    """

    least: float = 0.0
    shrink_slopes: bool = False
    interactions: bool = False
    start: ShrunkGLM | None = None

    def fit(self, task: Task) -> FoldFits:
        if self not in task.shared:
            start = self.start.fit(task) if self.start else None
            if self.interactions:
                task.shared[self] = self._interacted(task, start)
            else:
                every_curve = Basis(tuple(task.features.layout.smooths))
                task.shared[self] = self._fit(task, every_curve, start)
        return task.shared[self]

    def validate(self, task: Task) -> Candidate:
        return self.fit(task).candidate()

    def _interacted(self, task: Task, start: FoldFits | None) -> FoldFits:
        features = task.features
        with_instrument, others = _usual_products(features)
        basis = Basis(tuple(features.layout.smooths), with_instrument + others)
        if features.design(basis).width > WIDEST:
            leading = features.instruments * (features.instruments <= FEW_INSTRUMENTS)
            basis = Basis(tuple(j for j in basis.curves if j < leading), with_instrument)
        fits = self._fit(task, basis, start, basis.products)
        for _ in range(MOST_SCREENINGS):
            wider = extended(fits.basis, features, task.wy - task.w * fits.out_of_fold, others)
            if wider == fits.basis:
                break
            whole = set(others) <= set(wider.products)
            fits = self._fit(task, wider, fits, with_instrument + others * whole)
        return fits

    def _fit(self, task: Task, basis: Basis, start: FoldFits | None, usual: Pairs = ()) -> FoldFits:
        ridge = Ridge(task.n_folds + 1, self._terms(task.features, basis, usual), self.least)
        tolerance = ROUGH if self.start else CLOSE
        return fit_folds(task, task.features.design(basis), ridge, start, tolerance)

    def _terms(self, features: Features, basis: Basis, usual: Pairs) -> Ints:
        """Each spline has its own penalty. So do the slopes, the tails and each kind of product."""
        widths = [features.layout.smooths[j].width for j in basis.curves]
        slopes = np.full(1 + features.values.shape[1], UNTUNED)
        if self.shrink_slopes:
            slopes[1 + protected(features) :] = len(widths)
        kinds = [
            1 + (pair[0] < features.instruments) if pair in usual else 3 for pair in basis.products
        ]
        curves = np.repeat(np.arange(len(widths)), widths)
        tails = np.full(len(features.layout.tailed), len(widths) + 4)
        return np.r_[slopes, tails, curves, len(widths) + np.array(kinds)].astype(np.intp)


def _usual_products(features: Features) -> tuple[Pairs, Pairs]:
    """The pairs of columns with an instrument, and those without: each kind, if it is few."""
    leading, p = features.instruments, features.values.shape[1]
    with_instrument = ((i, j) for i in range(leading) for j in range(i + 1, p))
    return _if_few(with_instrument), _if_few(combinations(range(leading, p), 2))


def _if_few(pairs: Iterator[tuple[int, int]]) -> Pairs:
    first = tuple(islice(pairs, MOST_PRODUCTS + 1))
    return first if len(first) <= MOST_PRODUCTS else ()
