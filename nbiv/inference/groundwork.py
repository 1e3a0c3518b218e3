"""The work that many steps share, and in which the outcome has no part."""

from functools import cached_property
from typing import Any

import numpy as np

from nbiv.arrays import Floats
from nbiv.crossfit.covariates import Covariates
from nbiv.crossfit.determination import Determination, determination
from nbiv.crossfit.groups import Groups
from nbiv.crossfit.recentring import recentring
from nbiv.data.setup import Setup
from nbiv.inference.first_stage import LinearStage
from nbiv.inference.jackknife import by_precision, jackknifed, pair_covariance
from nbiv.inference.moments import Moments
from nbiv.least_squares import LeastSquares


class Groundwork:
    """Each piece is made when it is first needed. On a large table one takes about a second."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def __reduce__(self) -> tuple[Any, ...]:
        return Groundwork, (self.setup,)  # the pieces are large, and cheaper to make again

    @cached_property
    def on_x(self) -> LeastSquares:
        """The linear regression on the covariates, in all rows."""
        return LeastSquares(self.setup.x, self.setup.w)

    @cached_property
    def stage(self) -> LinearStage:
        return LinearStage(self.setup, self.on_x)

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.setup, self.on_x)

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates(self.setup)

    @cached_property
    def recentring(self) -> LeastSquares:
        return recentring(self.setup, self.on_x, self.covariates.dense, self.groups.labelled)

    @cached_property
    def determination(self) -> Determination | None:
        return determination(self.setup, self.on_x, self.covariates.features)

    @cached_property
    def jackknifed(self) -> Floats:
        return jackknifed(self.stage)

    @cached_property
    def line(self) -> Floats:
        """The linear instrument. Of K columns, each row keeps 1 / K of its say in their slopes.

        That is as much as one column gives it. Any more is a bias toward the confounded estimate.
        """
        setup, stage, count = self.setup, self.stage, self.stage.df
        if count == 1:
            return stage.fitted
        if (z := self._by_precision) is None:
            return stage.fitted / count + (1 - 1 / count) * self.jackknifed
        left = setup.w * stage.treatment / setup.n
        scores = np.array([np.bincount(setup.units, left * column) for column in z])
        slopes = scores.sum(axis=1, keepdims=True) - (1 - 1 / count) * scores
        return np.sum(z * slopes[:, setup.units], axis=0)

    def line_pairs(self, parts: Moments) -> Floats | float:
        """The `pair_covariance` of `line`. One column's slope is immaterial, so it has none."""
        return 0.0 if self.stage.df == 1 else pair_covariance(self.stage, parts, self._by_precision)

    @cached_property
    def _by_precision(self) -> Floats | None:
        return by_precision(self.stage)
