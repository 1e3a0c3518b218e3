"""An additive model of penalized splines, each choosing its own smoothness by REML."""

from dataclasses import dataclass

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.learners.features import Basis
from nbiv.learners.linear import FoldFits, fit_folds, protected
from nbiv.learners.ridge import UNTUNED, Ridge
from nbiv.learners.task import Candidate, Task

MOST_SCREENED = 30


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
        Add products of columns: `Features.pairs`, and any others that the residuals call for.
        Where a product matters to both D and Y, additive fits of their means err together, and
        bias the estimate.
    """

    least: float = 0.0
    shrink_slopes: bool = False
    interactions: bool = False

    def fit(self, task: Task) -> FoldFits:
        if self not in task.shared:
            fits = self._fit(task, Basis("interacted" if self.interactions else "additive"))
            if self.interactions and (found := _screen(task, fits.candidate().out_of_fold)):
                fits = self._fit(task, Basis("interacted", found))
            task.shared[self] = fits.basis, fits.coefficients
        return FoldFits(task, *task.shared[self])

    def validate(self, task: Task) -> Candidate:
        return self.fit(task).candidate()

    def _fit(self, task: Task, basis: Basis) -> FoldFits:
        ridge = Ridge(task.n_folds + 1, self._terms(task, basis), self.least)
        return FoldFits(task, basis, fit_folds(task, task.features.design(basis), ridge))

    def _terms(self, task: Task, basis: Basis) -> Ints:
        """Each spline has a penalty of its own. So do the slopes, and each kind of product."""
        features = task.features
        widths = [smooth.width for smooth in features.layout.smooths]
        slopes = np.full(features.linear.shape[1], UNTUNED)
        if self.shrink_slopes:
            slopes[1 + protected(features) :] = len(widths)
        terms = [slopes, np.repeat(np.arange(len(widths)), widths)]
        if self.interactions:
            terms.append(len(widths) + 1 + (features.pairs[0] < features.instruments))
            terms.append(np.full(len(basis.products), len(widths) + 3))
        return np.concatenate(terms).astype(np.intp)


def _screen(task: Task, fitted: Floats) -> tuple[tuple[int, int], ...]:
    """The products left out of the fit whose score statistics stand clear of chance.

    The bar is so high that noise seldom passes it. That matters, since the folds that validate
    the fit take part in the choice.
    """
    x = task.features.linear[:, 1:]
    left_out = np.triu(np.ones((x.shape[1],) * 2, dtype=bool), k=1)
    left_out[task.features.pairs] = False
    if not left_out.any():
        return ()
    weighted = x * (task.wy - task.w * fitted)[:, None]
    spread = np.sqrt((weighted**2).T @ x**2)
    z = np.divide(
        np.abs(weighted.T @ x), spread, np.zeros_like(spread), where=left_out & (spread > 0)
    )
    best = np.argsort(-z, axis=None)[:MOST_SCREENED]
    passed = best[z.flat[best] > np.sqrt(2 * np.log(5 * left_out.sum()))]
    return tuple(divmod(int(index), x.shape[1]) for index in passed)
