"""The held-out record, which every estimator returns. Its arrays have shape (repeats, n).

Every interval, test, group and check is computed from it, whichever estimator made it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nbiv.arrays import Floats, Ints
from nbiv.crossfit.loop import StackRecord
from nbiv.data import Study
from nbiv.data.study import largest_effect
from nbiv.errors import InputError
from nbiv.factors import Coded
from nbiv.findings import Finding
from nbiv.inference.equation import projected, solve_moments
from nbiv.inference.estimates import Estimate, pool
from nbiv.inference.first_stage import held_out_f
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.moments import Moments
from nbiv.inference.robust import Ratios, RobustTest
from nbiv.inference.sampling import Sampling
from nbiv.inference.textbook import StandardError
from nbiv.least_squares import LeastSquares
from nbiv.settings import Settings

HALVING_EVENTS = 100  # at which `_unseen_variance` counts by half


@dataclass(frozen=True)
class MeanScores:
    """Scores whose mean is the estimate, with the leverage `correction` that they carry."""

    values: Floats
    correction: Floats | float = 1.0

    def project(self, terms: Floats, sampling: Sampling) -> Iterator[tuple[Floats, Floats]]:
        """For `terms` of shape (k, n), each repeat's k coefficients and their influence values.

        The average effect is the projection on a constant, and group effects that on indicators.
        """
        return (solve_moments(terms, terms, row, sampling.w) for row in self.values)


@dataclass(frozen=True)
class RecentredScores:
    """`parts` solve the recentred equation. `further` is any part of a score beyond them."""

    parts: Moments
    regression: LeastSquares
    further: Floats | float = 0.0

    @property
    def correction(self) -> Floats | float:
        return self.parts.correction

    def project(self, terms: Floats, sampling: Sampling) -> Iterator[tuple[Floats, Floats]]:
        for k, further in enumerate(np.broadcast_to(self.further, self.parts.weight.shape)):
            yield projected(self.parts.repeat(k), terms, self.regression, sampling, further)


class Readings(NamedTuple):
    """Other equations that the data cannot rule out. The interval reaches their estimates too."""

    fuller_effect: RecentredScores | None = None
    pooled_strata: RecentredScores | None = None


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
    learned
        How far learners fitted g to other rows' treatments, from 0 for not at all.
    pairs
        What combining several columns adds to the robust test's covariance.
    """

    moments: Moments
    in_sample: Moments
    regression: LeastSquares | None
    learned: float = 0.0
    pairs: Floats | float = 0.0
    readings: Readings = field(default_factory=Readings)


@dataclass(frozen=True)
class Fits:
    """What was fitted on the way. It is empty for a method that fits nothing.

    `effect` maps coded covariates to each repeat's δ̂, and `xi` is ξ̂ as it was used. `strata_bias`
    bounds, for each category of strata, the bias from effects that differ between them. `share` is
    how far the instrument went from the line toward the learners', if it started from the line.
    `unlearned` says why it could not leave the line. Each repeat `kept` a share of δ̂'s variation.
    """

    nuisances: dict[str, Floats] = field(default_factory=dict)
    stacks: list[StackRecord] = field(default_factory=list)
    folds: Ints | None = None
    effect: Callable[[Coded], Floats] | None = None
    xi: Floats = field(default_factory=lambda: np.empty(0))
    strata_bias: dict[str, float] = field(default_factory=dict)
    share: float | None = None
    unlearned: str = ""
    kept: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class HeldOut:
    """`sampling` weights the rows that are averaged, and `equation` gives their influence values.

    `instrument` is None for a method that ignores it. `findings` are the estimator's own, and
    `chosen_se` is any kind of standard error that the user chose in place of nbiv's.
    """

    study: Study
    ground: Groundwork
    settings: Settings
    sampling: Sampling
    equation: MeanScores | RecentredScores
    instrument: Instrument | None = None
    fits: Fits = field(default_factory=Fits)
    findings: list[Finding] = field(default_factory=list)
    chosen_se: StandardError | None = None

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
    def learned(self) -> float:
        """For a test that does not count the pairs: several columns are as bad as five folds."""
        return max(self._used.learned, self.ground.stage.df > 1)

    @property
    def textbook(self) -> bool:
        """Whether the interval is Wald's: without an instrument, or as the user asked."""
        return not self.instrument or bool(self.chosen_se) or (self.flexible and not self.recentred)

    @property
    def recentred(self) -> bool:
        return self.flexible and self._used.regression is not None

    @property
    def regression(self) -> LeastSquares:
        """On the covariates: linear for a linear method, and otherwise the recentring's."""
        return self._used.regression or self.ground.recentring

    @property
    def estimates(self) -> Floats:
        return self._solved[0]

    @property
    def influence(self) -> Floats:
        return self._solved[1]

    @cached_property
    def ses(self) -> Floats:
        chosen = self.chosen_se
        return np.array([chosen.value]) if chosen else self.sampling.se(self.influence)

    @cached_property
    def scores(self) -> Floats:
        """Each row's influence value plus the estimate, scaled for the study's own weights."""
        return self.estimates[:, None] + self.influence * (self.sampling.w / self.study.w)

    @cached_property
    def df(self) -> float:
        if self.instrument is None:
            return self.sampling.df
        return self.sampling.effective_df(self.moments.weight, self.moments.correction)

    @cached_property
    def pooled(self) -> Estimate:
        centre, se = pool(self.estimates, self.ses, self.settings.aggregate)
        level = self.settings.level
        if self.textbook:
            return Estimate.wald(centre, se, level, self.interval_df)
        return self.test.result(float(centre), float(se), level, largest_effect(self.study))

    @cached_property
    def seed_noise(self) -> float:
        """The estimate's SD over seeds, as a share of its SE. One repeat cannot tell, and gives 0.

        What two repeats' influence values do not share tells it far better than their estimates do.
        """
        (estimates, influence), count = self._solved, len(self.estimates)
        if count == 1:
            return 0.0
        own = self.sampling.se(influence - influence.mean(axis=0))
        variance = max(own @ own / (count - 1), estimates.var(ddof=1))
        of_median = 1 if count == 2 else np.pi / 2
        return float(np.sqrt(variance * of_median / count) / (np.median(self.ses) or np.inf))

    @property
    def interval_df(self) -> float:
        """That of the estimate itself. The checks keep `df`."""
        return self.chosen_se.df if self.chosen_se else self.df if self.textbook else self.test.df

    @property
    def se_kind(self) -> str:
        if self.chosen_se:
            return self.chosen_se.kind
        kind = ("robust", "clustered", "two-way clustered")[len(self.sampling.ways)]
        if np.any(self.equation.correction != 1):
            return f"{kind}, corrected for leverage"
        return kind if self.sampling.ways else f"{kind} (HC0)"

    @cached_property
    def held_out_f(self) -> float:
        parts = self.moments
        f = held_out_f(parts.weight, parts.treatment, self.ground.setup, parts.correction)
        return f if self.test.df else np.nan

    @cached_property
    def calibration(self) -> float:
        """J, the median over repeats."""
        return float(np.median(self.sampling.mean(self.moments.slope)))

    @cached_property
    def test(self) -> RobustTest:
        found = self.ratios(self.roots).test(gap=self.gap)
        return replace(found, covariance=found.covariance + np.diag([self._unseen_variance(), 0]))

    @cached_property
    def roots(self) -> tuple[Floats, Floats]:
        """The estimates at which the instrument's moment is 0, and their influence values."""
        parts, rows = self.moments, self.sampling
        if parts is self.in_sample and (self.recentred or not self.flexible):
            return self.estimates, self.influence * (parts.correction / self.equation.correction)
        varying, strength = parts.varying(rows), rows.mean(parts.slope)[:, None]
        left = (parts.weight * parts.outcome - varying * parts.slope) / strength
        roots = rows.mean(left)
        errors = (left - roots[:, None] * parts.slope / strength) * parts.correction
        return roots, rows.centre(errors) + varying

    def ratios(self, *pairs: tuple[Floats, Floats]) -> Ratios:
        """For any quantities that divide by this J, each with its values and influence values."""
        values, influence = (np.stack(each, axis=1) for each in zip(*pairs, strict=True))
        found = Ratios.of(values, influence, self.moments, self.sampling, self._used.learned)
        return replace(found, pairs=self._used.pairs)

    @cached_property
    def gap(self) -> Floats:
        """How far each other reading moves the estimate."""
        own = np.median(self.estimates)
        return np.array([np.median((each or self).estimates) - own for each in self._readings])

    def gaps(self, terms: Floats) -> Floats:
        """The same for the effect's coefficients on `terms`, with a column for each reading."""

        def coefficients(equation: MeanScores | RecentredScores) -> Floats:
            return np.median([each for each, _ in equation.project(terms, self.sampling)], axis=0)

        others = self._used.readings
        own = coefficients(self.equation) if any(others) else np.zeros(len(terms))
        return np.transpose([(coefficients(each) if each else own) - own for each in others])

    @property
    def other_readings(self) -> list["HeldOut"]:
        return [each for each in self._readings if each]

    def pool(self, estimates: Floats, ses: Floats) -> Estimate:
        """Any quantity's values and SEs in each repeat, as one estimate with its interval."""
        centre, se = pool(estimates, ses, self.settings.aggregate)
        return Estimate.wald(centre, se, self.settings.level, self.df)

    def _unseen_variance(self) -> float:
        """With few events, none may have fallen where the instrument is extreme.

        Their squares then miss the variance that events there would bring, and the test rejects
        far too often. So it takes at least the variance of errors that are alike in all rows.
        """
        y, parts, rows = self.study.response.recorded, self.moments, self.sampling
        y = y[~np.isnan(y)]
        if 2 * (events := np.count_nonzero(y != np.median(y))) > len(y):
            return 0.0
        g = (rows.w * parts.weight * parts.correction / rows.mean(parts.slope)[:, None]) ** 2
        lacking = -np.mean(g * rows.centre(parts.outcome**2)) / len(rows.w)
        return max(float(lacking), 0.0) / (1 + (events / HALVING_EVENTS) ** 2)

    @property
    def _used(self) -> Instrument:
        assert self.instrument is not None
        return self.instrument

    @cached_property
    def _readings(self) -> list["HeldOut | None"]:
        def record(scores: RecentredScores) -> HeldOut:
            used = Instrument(scores.parts, scores.parts, scores.regression, self._used.learned)
            return replace(self, equation=scores, instrument=used)

        return [record(each) if each else None for each in self._used.readings]

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        fits = self.equation.project(np.ones((1, self.study.n)), self.sampling)
        estimates, influence = (np.concatenate(each) for each in zip(*fits, strict=True))
        if not np.isfinite(influence).all():
            raise InputError(
                "There is no estimate: the method divides by a value that was fitted as 0. Use "
                "'rm'."
            )
        return estimates, influence
