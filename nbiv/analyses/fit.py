"""The result of an estimator."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.assessment import Assessment
from nbiv.analyses.effects import Effects, by_group, projection
from nbiv.analyses.facts import (
    effect_title,
    fits_table,
    fitting_facts,
    reach_facts,
    recentring_facts,
    robust_fact,
    study_dict,
    study_facts,
    study_notes,
)
from nbiv.analyses.leave_one_out import LeaveOneOut, leave_one_out
from nbiv.analyses.overidentification import overidentification
from nbiv.analyses.plan import Plan
from nbiv.analyses.sensitivity import Sensitivity
from nbiv.analyses.settings import check_level
from nbiv.arrays import Floats
from nbiv.checks.own_instrument import own_instrument
from nbiv.crossfit.loop import Progress
from nbiv.crossfit.recentring import recentring
from nbiv.errors import InputError
from nbiv.estimators.estimation import Estimation
from nbiv.inference.direct import reduced_form
from nbiv.inference.estimates import ChiSquareTest, Estimate, detectable, finite, p_value, pool
from nbiv.inference.first_stage import FirstStage, first_stage, held_out_f
from nbiv.inference.moments import Moments
from nbiv.inference.robust import JACKKNIFE, RobustSet, RobustTest
from nbiv.inference.weighting import instrument_weights
from nbiv.learners.least_squares import LeastSquares
from nbiv.text import Printable, Summary, estimates_table
from nbiv.version import __version__

STEADIER = "calibrated is nbiv's stabilized rm, from the same fits. It is the more reliable here."


class Fit(Printable):
    """An estimate of the average treatment effect, made by `nbiv.estimate`.

    Attributes
    ----------
    estimate, se, p_value : float
        Pooled over the repeats. The p-value is for no effect.
    ci : (low, high)
        The confidence interval.
    detectable_effect : float
        The smallest true effect that an interval this wide would tell from 0 with 80% power.
    n : int
        The rows used.
    estimates, ses : arrays of shape (repeats,)
        Each repeat's estimate and standard error.
    scores : array of shape (repeats, n)
        ψ, in the order of `study.frame`. Each row's weighted mean is that repeat's estimate.
    first_stage : FirstStage or None
        `.f` (robust) and `.f_classical`. None for a method that ignores the instrument.
    held_out_f : float or None
        The F of the fitted instrument in rows that did not fit it. It judges many instruments.
    recentered : bool
        Whether the fitted instrument was made orthogonal to the covariates.
    calibration : float or None
        J = mean(ξ̂τ̂ (D - μ̂D(X))), the median over repeats. It should be near 1.
    """

    def __init__(
        self,
        method: str,
        plan: Plan,
        estimation: Estimation,
        calibrated: "Fit | None" = None,
        recentred: "Fit | None" = None,
    ) -> None:
        self.method = method
        self.study = study = plan.study
        self.settings = settings = plan.settings
        self._arguments = plan.arguments
        self.n = study.n
        self._estimation = estimation
        self._assessment = Assessment(self, estimation, calibrated, recentred)
        scores, sampling, parts = estimation.scores, estimation.sampling, estimation.parts

        constant = np.ones((1, study.n))
        fits = [scores.project(repeat, constant, sampling) for repeat in range(scores.repeats)]
        self.estimates = np.array([fitted[0] for fitted, _ in fits])
        influence = np.array([values[0] for _, values in fits])
        self.scores = self.estimates[:, None] + influence * (sampling.w / study.w)
        if not np.isfinite(self.scores).all():
            raise InputError(f"The scores of {method!r} are not finite: a divisor was fitted as 0.")
        self.ses = sampling.se(influence)

        self.first_stage: FirstStage | None = None
        self.held_out_f: float | None = None
        self.calibration: float | None = None
        self.recentered = False
        self._df = sampling.df
        if parts is not None:
            self.first_stage = first_stage(study)
            own_instrument(study)  # it refuses the linear methods too
            self.held_out_f = held_out_f(parts.slope, study, parts.correction)
            self._df = sampling.effective_df(parts.weight, parts.correction)
        if parts is not None and estimation.calibration is not None:
            self.calibration = float(np.median(estimation.calibration))
            self.recentered = estimation.regression is not None

        centre, se = pool(self.estimates, self.ses, settings.aggregate)
        pooled = Estimate.wald(centre, se, settings.level, self._df)
        self.estimate, self.se, self.ci = pooled.estimate, pooled.se, pooled.ci
        self.p_value = p_value(self.estimate, self.se, self._df)
        self.detectable_effect = detectable(self.se, settings.level, self._df)
        self._robust_sets: dict[float, RobustSet] = {}

    @cached_property
    def nuisances(self) -> pd.DataFrame:
        """Held-out nuisance values and the fold, indexed by repeat and by the frame's own index."""
        columns: dict[str, Any] = dict(self._estimation.nuisances)
        if self._estimation.stacks:
            columns["fold"] = self._estimation.folds
        rows = self.study.frame.index.to_flat_index()
        index = pd.MultiIndex.from_product([range(len(self.scores)), rows], names=["repeat", "row"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)

    @cached_property
    def stack_weights(self) -> pd.DataFrame:
        """One row for each learner in each stack: its weight, cross-validated risk and any note."""
        rows = [
            (
                s.repeat,
                s.fold,
                s.half,
                s.nuisance.partition(":")[0],
                e.learner,
                e.weight,
                e.cv_risk,
                e.note,
            )
            for s in self._estimation.stacks
            for e in s.entries
        ]
        names = ["repeat", "fold", "half", "nuisance", "learner", "weight", "cv_risk", "note"]
        return pd.DataFrame(rows, columns=names).astype({"half": "Int64"})

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the estimate, in plain words."""
        return self._assessment.warnings

    def robust_set(self, level: float | None = None) -> RobustSet:
        """A confidence set that keeps its level when the instrument is weak overall."""
        level = self.settings.level if level is None else check_level(level)
        if level not in self._robust_sets:
            test = self._robust_test(level)
            self._robust_sets[level] = test.confidence_set(self.study.largest_effect)
        return self._robust_sets[level]

    @cached_property
    def reduced_form(self) -> Estimate | None:
        """The outcome's slope on the instrument, given the covariates.

        It is per unit of a numeric instrument, and otherwise per SD of the fitted one. None for a
        method that ignores the instrument.
        """
        if (parts := self._estimation.parts) is None:
            return None
        slopes, ses = reduced_form(self.study, parts, self._estimation.sampling, self._regression)
        centre, se = pool(slopes, ses, self.settings.aggregate)
        return Estimate.wald(centre, se, self.settings.level, self._df)

    def sensitivity(
        self, *, direct: tuple[float, float] | None = None, rms: float | None = None
    ) -> Sensitivity:
        """What becomes of the estimate if the instrument acts on the outcome directly. No refit.

        With neither argument, the result gives the tipping point alone.

        Parameters
        ----------
        direct : (low, high), optional
            The direct effect of one more unit of a numeric instrument, in the outcome's units.
        rms : float, optional
            The largest root mean square of a direct effect of any shape, for any instrument.
        """
        self._parts("a sensitivity analysis")
        return Sensitivity(self, direct, rms)

    def leave_one_out(self, *, progress: Progress | None = None) -> LeaveOneOut:
        """Estimate again with each of several instrument columns made a covariate in turn."""
        self._parts("leaving a part of it out")
        return leave_one_out(self, progress)

    def overidentification(self, *, progress: Progress | None = None) -> ChiSquareTest:
        """Test that the Wald ratios between all values of the instrument agree."""
        self._parts("an overidentification test")
        return overidentification(self.study, self._estimation, self._arguments, progress)

    def by_group(self, column: str) -> Effects:
        """The average effect in each group of a baseline column, with a test of equal effects."""
        return by_group(self.study, self._conditional(), self.settings, column, self)

    def projection(self, columns: str | Iterable[str]) -> Effects:
        """The best linear approximation to the effect in baseline columns, with an intercept."""
        names = [columns] if isinstance(columns, str) else list(columns)
        return projection(self.study, self._conditional(), self.settings, names, self)

    def effect(self, frame: Any) -> Floats:
        """δ̂(x) for each row of a table of covariates. It comes with no interval."""
        if self._estimation.effect is None:
            raise InputError(f"The method {self.method!r} fits no effect that varies with X.")
        return np.median(self._estimation.effect(self.study.coded(frame)), axis=0)

    def instrument_weights(self) -> pd.Series:
        """By z, the weight that the estimate puts on the instrument's step up to z."""
        parts = self._parts("weighting its values")
        return instrument_weights(self.study, parts.weight.mean(axis=0), self._estimation.sampling)

    def summary(self) -> Summary:
        """The estimate, its checks and its warnings, as text that a notebook shows as a table."""
        fits = [self, *filter(None, [self._assessment.beneath])]
        frame = fits_table({fit.method: fit for fit in fits}).rename_axis(None)
        facts = []
        if self.first_stage is not None:
            facts.append(robust_fact(self.robust_set()))
        facts += study_facts(
            self.study, self.first_stage, self.held_out_f, self._estimation.learned
        )
        facts += reach_facts(self)
        if self.calibration is not None:
            facts.append(("Calibration J", f"{self.calibration:.3g} (ideally 1)"))
            facts += recentring_facts([f.method for f in fits if f.recentered], len(fits))
            facts += fitting_facts(self.settings, self.estimates)
        table = estimates_table(frame, self.settings.level)
        notes = [*[STEADIER] * (len(fits) - 1), *study_notes(self.study), *self._estimation.notes]
        return Summary(effect_title(self.study), table, facts, notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The result and the settings that gave it, as JSON values."""
        stage, beneath = self.first_stage, self._assessment.beneath
        return {
            "method": self.method,
            "estimate": self.estimate,
            "se": self.se,
            "ci": list(self.ci),
            "p_value": self.p_value,
            "n": self.n,
            "warnings": self.warnings,
            "robust_set": stage and self.robust_set().to_dict(),
            "first_stage": stage and {k: finite(v) for k, v in asdict(stage).items()},
            "held_out_f": stage and finite(self.held_out_f or 0.0),
            "reduced_form": self.reduced_form and self.reduced_form.to_dict(),
            "detectable_effect": self.detectable_effect,
            "calibration": self.calibration,
            "recentered": self.recentered,
            "calibrated": beneath and Estimate(beneath.estimate, beneath.se, beneath.ci).to_dict(),
            "estimates": self.estimates.tolist(),
            "ses": self.ses.tolist(),
            "study": study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def to_frame(self) -> pd.DataFrame:
        """One row: `method`, `estimate`, `se`, `low`, `high`, `p_value` and `n`."""
        return fits_table({self.method: self}).reset_index().assign(n=self.n)

    @property
    def _regression(self) -> LeastSquares:
        """On the covariates: linear for a linear method, and otherwise the recentring's."""
        return self._estimation.regression or recentring(self.study)

    def _robust_test(self, level: float, shape: Floats | float = 0.0) -> RobustTest:
        parts, estimation = self._parts("a robust set"), self._estimation
        return RobustTest.of(parts, estimation.sampling, level, self._folds, self._df, shape)

    @property
    def _folds(self) -> int | None:
        """Across how many folds the instrument was learned, if it was."""
        if not self._estimation.learned:
            return None
        return JACKKNIFE if self.calibration is None else self.settings.folds

    def _parts(self, purpose: str) -> Moments:
        if self._estimation.parts is None:
            raise InputError(
                f"The method {self.method!r} ignores the instrument, which {purpose} needs."
            )
        return self._estimation.parts

    def _conditional(self) -> Estimation:
        if self.calibration is None:
            raise InputError(
                f"The scores of {self.method!r} carry no information on how the effect varies. "
                "Use a cross-fitted method such as 'rm', or fit each group as a study of its own."
            )
        return self._estimation
