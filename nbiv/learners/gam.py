"""An additive model of penalized splines, each choosing its own smoothness by REML."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats
from nbiv.learners.linear import Basis, candidate, fit_folds, protected
from nbiv.learners.ridge import UNTUNED, Ridge
from nbiv.learners.task import Candidate, Task


@dataclass(frozen=True)
class GAM:
    """A spline for each column with more than four values, and a slope for every column.

    Parameters
    ----------
    least : float
        A ridge penalty on every coefficient but the intercept.
    shrink_slopes : bool
        Also give the slopes a tuned penalty. Without it they are free, as in mgcv.
    basis : {"additive", "interacted"}
        "interacted" adds products of columns, under one tuned penalty for those with an
        instrument and one for the rest. Where the instrument's strength varies with X, additive
        fits of the three conditional means err together, and bias the estimate.
    """

    least: float = 0.0
    shrink_slopes: bool = False
    basis: Basis = "additive"

    def coefficients(self, task: Task) -> Floats:
        if self not in task.shared:
            features = task.features
            widths = [smooth.width for smooth in features.layout.smooths]
            slopes = np.full(features.linear.shape[1], UNTUNED)
            if self.shrink_slopes:
                slopes[1 + protected(features) :] = len(widths)
            design = getattr(features, self.basis)
            curves = np.repeat(np.arange(len(widths)), widths)
            products = len(widths) + 1 + (features.pairs[0] < features.instruments)
            terms = np.r_[slopes, curves, products][: design.shape[1]].astype(np.intp)
            ridge = Ridge(task.n_folds + 1, terms, self.least)
            task.shared[self] = fit_folds(task, design, ridge)
        return task.shared[self]

    def validate(self, task: Task) -> Candidate:
        return candidate(task, self.basis, self.coefficients(task))
