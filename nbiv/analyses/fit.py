"""The result of an estimator."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses import diagnostics
from nbiv.analyses.effects import Effects, by_group, projection
from nbiv.analyses.facts import effect_title, fitting_facts, robust_fact, study_dict, study_facts
from nbiv.analyses.overidentification import overidentification
from nbiv.analyses.settings import Settings, check_level
from nbiv.arrays import Floats
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.estimation import Estimation
from nbiv.inference.estimates import ChiSquareTest, Estimate, finite, p_value, pool
from nbiv.inference.first_stage import FirstStage, first_stage
from nbiv.inference.moments import Moments
from nbiv.inference.robust import RobustSet, robust_set
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import Scores
from nbiv.inference.weighting import instrument_weights
from nbiv.text import Printable, Summary, estimates_table
from nbiv.version import __version__


class Fit(Printable):
    """An estimate of the average treatment effect, made by `nbiv.estimate`.

    Attributes
    ----------
    estimate, se, p_value : float
    ci : (low, high)
    n : int
        The rows used.
    estimates, ses : arrays of shape (repeats,)
        Each repeat's estimate and standard error.
    scores : array of shape (repeats, n)
        ψ, in the order of `study.frame`. Each row's weighted mean is that repeat's estimate.
    first_stage : FirstStage or None
        `.f` (robust) and `.f_classical`. None for a method that ignores the instrument.
    calibration : float or None
        J = mean(ξ̂τ̂ (D - μ̂D(X))), the median over repeats. It should be near 1.
    """

    def __init__(
        self, method: str, study: Study, settings: Settings, estimation: Estimation
    ) -> None:
        self.method = method
        self.study = study
        self.settings = settings
        self.n = study.n
        self._estimation = estimation
        self._sampling = Sampling.of(study)

        constant = np.ones((1, study.n))
        fits = [
            estimation.scores.project(r, constant, study.w)
            for r in range(estimation.scores.repeats)
        ]
        self.estimates = np.array([fitted[0] for fitted, _ in fits])
        influence = np.array([values[0] for _, values in fits])
        self.scores = self.estimates[:, None] + influence
        if not np.isfinite(self.scores).all():
            raise InputError(f"The scores of {method!r} are not finite: a divisor was fitted as 0.")
        self.ses = self._sampling.se(influence)
        pooled = Estimate.wald(*pool(self.estimates, self.ses, settings.aggregate), settings.level)
        self.estimate, self.se, self.ci = pooled.estimate, pooled.se, pooled.ci
        self.p_value = p_value(self.estimate, self.se)

        parts = estimation.parts
        self.first_stage: FirstStage | None = None if parts is None else first_stage(study)
        self.calibration: float | None = None
        if parts is not None and estimation.stacks:
            self.calibration = float(np.median(self._sampling.mean(parts.slope)))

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
        estimation, study = self._estimation, self.study
        found = []
        if self.first_stage is not None and estimation.parts is not None:
            found += diagnostics.strength(self.first_stage, self.robust_set())
            found = found or diagnostics.weak_stratum(
                estimation.nuisances, estimation.parts.slope, self._sampling
            )
        if self.method != "calibrated":
            found += diagnostics.stability(estimation.nuisances, self.calibration, study.w)
        return [
            *found,
            *diagnostics.unstable_method(self.method, estimation.unstable),
            *diagnostics.scarce_events(study),
            *diagnostics.plausibility(self.estimate, study),
            *diagnostics.concentration(self.scores, self._sampling),
            *diagnostics.dropped_learners(record.entries for record in estimation.stacks),
        ]

    def robust_set(self, level: float | None = None) -> RobustSet:
        """A confidence set that keeps its level when the instrument is weak overall."""
        level = self.settings.level if level is None else check_level(level)
        limit = diagnostics.largest_effect(self.study)
        folds = self.settings.folds if self._estimation.learned else None
        return robust_set(self._standardized("a robust set"), self._sampling, level, limit, folds)

    def overidentification(self) -> ChiSquareTest:
        """Test that the Wald ratios between all values of the instrument agree."""
        parts, estimation = self._standardized("an overidentification test"), self._estimation
        assert estimation.folds is not None
        seed = self.settings.seed
        return overidentification(
            self.study, parts, estimation.folds[0], seed, estimation.conditional
        )

    def by_group(self, column: str) -> Effects:
        """The average effect in each group of a baseline column, with a test of equal effects."""
        return by_group(self.study, self._conditional(), self.settings, column)

    def projection(self, columns: str | Iterable[str]) -> Effects:
        """The best linear approximation to the effect in baseline columns, with an intercept."""
        names = [columns] if isinstance(columns, str) else list(columns)
        return projection(self.study, self._conditional(), self.settings, names)

    def effect(self, frame: Any) -> Floats:
        """δ̂(x) for each row of a table of covariates. It comes with no interval."""
        if self._estimation.effect is None:
            raise InputError(f"The method {self.method!r} fits no effect that varies with X.")
        return np.median(self._estimation.effect(self.study.encode(frame)), axis=0)

    def instrument_weights(self) -> pd.Series:
        """By z, the weight that the estimate puts on the instrument's step up to z."""
        parts = self._standardized("weighting its values")
        return instrument_weights(self.study, parts.weight.mean(axis=0))

    def summary(self) -> Summary:
        row = [(self.estimate, self.se, *self.ci, self.p_value)]
        frame = pd.DataFrame(row, [self.method], ["estimate", "se", "low", "high", "p_value"])
        facts = []
        if self.first_stage is not None:
            facts.append(robust_fact(self.robust_set()))
        facts += study_facts(self.study, self.first_stage)
        if self.calibration is not None:
            facts.append(("Calibration J", f"{self.calibration:.3g} (ideally 1)"))
            facts += fitting_facts(self.settings, self.estimates)
        table = estimates_table(frame, self.settings.level)
        return Summary(effect_title(self.study), table, facts, self.study.notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The result and the settings that gave it, as JSON values."""
        stage = self.first_stage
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
            "calibration": self.calibration,
            "estimates": self.estimates.tolist(),
            "ses": self.ses.tolist(),
            "study": study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def _standardized(self, purpose: str) -> Moments:
        estimation = self._estimation
        if estimation.parts is None or estimation.folds is None:
            raise InputError(
                f"The method {self.method!r} ignores the instrument, which {purpose} needs."
            )
        return (
            estimation.parts.standardized(estimation.folds, self.study.w)
            if estimation.learned
            else estimation.parts
        )

    def _conditional(self) -> Scores:
        if not self._estimation.conditional:
            raise InputError(
                f"The scores of {self.method!r} carry no information on how the effect varies. "
                "Use a cross-fitted method such as 'rm', or fit each group as a study of its own."
            )
        return self._estimation.scores
