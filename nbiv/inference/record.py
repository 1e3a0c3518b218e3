"""The held-out record, which every estimator returns. Its arrays have shape (repeats, n).

Every interval, test, group and check is computed from it, whichever estimator made it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.loop import StackRecord
from nbiv.crossfit.recentring import recentring
from nbiv.crossfit.settings import Settings
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.factors import Coded
from nbiv.findings import Finding
from nbiv.inference.estimates import Estimate, pool
from nbiv.inference.first_stage import held_out_f
from nbiv.inference.moments import Moments
from nbiv.inference.robust import RobustSet, RobustTest
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import Scores
from nbiv.inference.textbook import StandardError
from nbiv.least_squares import LeastSquares


@dataclass(frozen=True)
class Instrument:
    """How a method used the instrument.

    Attributes
    ----------
    moments
        The instrument g, the residuals of Y and D, and the effect. No row's own treatment is in g.
    in_sample
        Those behind the estimate. They differ only if its first stage saw each row's own treatment.
    regression
        The regression on X whose residuals these are, or None if they were not recentred.
    folds
        Across how many folds g was learned from other rows' treatments, or None if it was not.
    """

    moments: Moments
    in_sample: Moments
    regression: LeastSquares | None
    folds: int | None


@dataclass(frozen=True)
class Fits:
    """What was fitted on the way. It is empty for a method that fits nothing.

    `effect` maps coded covariates to each repeat's δ̂. `strata_bias` bounds, for each category of
    strata, the bias from effects that differ between them.
    """

    nuisances: dict[str, Floats] = field(default_factory=dict)
    stacks: list[StackRecord] = field(default_factory=list)
    folds: Ints | None = None
    effect: Callable[[Coded], Floats] | None = None
    strata_bias: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """`sampling` weights the rows that are averaged, and `equation` gives their influence values.

    `instrument` is None for a method that ignores it. `findings` are the estimator's own, and
    `asked` is any kind of standard error that the user asked for in place of nbiv's.
    """

    study: Study
    settings: Settings
    sampling: Sampling
    equation: Scores
    instrument: Instrument | None = None
    fits: Fits = field(default_factory=Fits)
    findings: list[Finding] = field(default_factory=list)
    asked: StandardError | None = None

    @property
    def flexible(self) -> bool:
        """Whether learners made the residuals, so that the scores' mean given X is the effect."""
        return bool(self.fits.stacks)

    @property
    def moments(self) -> Moments:
        return self._used.moments

    @property
    def in_sample(self) -> Moments:
        return self._used.in_sample

    @property
    def folds(self) -> int | None:
        return self.instrument.folds if self.instrument else None

    @property
    def recentred(self) -> bool:
        return self.flexible and self._used.regression is not None

    @property
    def regression(self) -> LeastSquares:
        """On the covariates: linear for a linear method, and otherwise the recentring's."""
        return self._used.regression or recentring(self.study)

    @property
    def estimates(self) -> Floats:
        return self._solved[0]

    @property
    def ses(self) -> Floats:
        return np.array([self.asked.value]) if self.asked else self._solved[1]

    @property
    def scores(self) -> Floats:
        """Each row's influence value plus the estimate, scaled for the study's own weights."""
        return self._solved[2]

    @cached_property
    def df(self) -> float:
        if self.instrument is None:
            return self.sampling.df
        return self.sampling.effective_df(self.moments.weight, self.moments.correction)

    @cached_property
    def pooled(self) -> Estimate:
        centre, se = pool(self.estimates, self.ses, self.settings.aggregate)
        return Estimate.wald(centre, se, self.settings.level, self.interval_df)

    @property
    def interval_df(self) -> float:
        """That of the estimate itself. The robust set and the checks keep `df`."""
        return self.asked.df if self.asked else self.df

    @property
    def se_kind(self) -> str:
        if self.asked:
            return self.asked.kind
        kind = ("robust", "clustered", "two-way clustered")[len(self.sampling.ways)]
        if np.any(self.equation.correction != 1):
            return f"{kind}, corrected for leverage"
        return kind if self.sampling.ways else f"{kind} (HC0)"

    @cached_property
    def held_out_f(self) -> float:
        return held_out_f(self.moments.slope, self.study, self.moments.correction)

    @cached_property
    def calibration(self) -> float:
        """J, the median over repeats."""
        return float(np.median(self.sampling.mean(self.moments.slope)))

    @cached_property
    def robust_set(self) -> RobustSet:
        return self.robust_test(self.settings.level).confidence_set(self.study.largest_effect)

    def robust_test(self, level: float, shape: Floats | float = 0.0) -> RobustTest:
        return RobustTest.of(self.moments, self.sampling, level, self.folds, self.df, shape)

    def pool(self, estimates: Floats, ses: Floats) -> Estimate:
        """Any quantity's values and SEs in each repeat, as one estimate with its interval."""
        centre, se = pool(estimates, ses, self.settings.aggregate)
        return Estimate.wald(centre, se, self.settings.level, self.df)

    @property
    def _used(self) -> Instrument:
        assert self.instrument is not None
        return self.instrument

    @cached_property
    def _solved(self) -> tuple[Floats, Floats, Floats]:
        sampling = self.sampling
        fits = self.equation.project(np.ones((1, self.study.n)), sampling)
        estimates, influence = (np.concatenate(each) for each in zip(*fits, strict=True))
        scores = estimates[:, None] + influence * (sampling.w / self.study.w)
        if not np.isfinite(scores).all():
            raise InputError(
                "There is no estimate: the method divides by a value that was fitted as 0. Use "
                "'rm' or 'calibrated'."
            )
        return estimates, sampling.se(influence), scores
