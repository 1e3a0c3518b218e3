"""The result of an estimator."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbiv import __version__
from nbiv.arrays import Floats, Ints
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.inference import describe, diagnostics
from nbiv.inference.estimates import ChiSquareTest, Estimate, finite, p_value, pool
from nbiv.inference.first_stage import FirstStage, first_stage
from nbiv.inference.moments import Moments
from nbiv.inference.overidentification import overidentification
from nbiv.inference.projection import Effects, by_group, projection
from nbiv.inference.robust import RobustSet, robust_set
from nbiv.inference.sampling import Sampling
from nbiv.inference.scores import Scores
from nbiv.inference.settings import Settings, check_level
from nbiv.inference.text import Printable, Summary, estimates_table
from nbiv.inference.weighting import instrument_weights
from nbiv.stacking.stack import Entry


@dataclass(frozen=True)
class StackRecord:
    repeat: int
    fold: int
    half: int | None
    nuisance: str
    entries: list[Entry]


@dataclass(frozen=True)
class Evidence:
    """What an estimator hands over. Arrays have shape (repeats, n).

    Attributes
    ----------
    conditional : bool
        The scores' mean given X is the effect given X, so they can be split by group.
    parts, folds
        For a method that uses the instrument.
    learned : bool
        The weight in `parts` was fitted to other folds' treatments.
    effect
        Maps coded covariates to each repeat's δ̂.
    """

    scores: Scores
    conditional: bool = False
    parts: Moments | None = None
    folds: Ints | None = None
    learned: bool = False
    nuisances: dict[str, Floats] = field(default_factory=dict)
    stacks: list[StackRecord] = field(default_factory=list)
    effect: Callable[[Floats], Floats] | None = None
    warnings: list[str] = field(default_factory=list)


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

    def __init__(self, method: str, study: Study, settings: Settings, evidence: Evidence) -> None:
        self.method = method
        self.study = study
        self.settings = settings
        self.n = study.n
        self._evidence = evidence
        self._sampling = Sampling.of(study)

        constant = np.ones((1, study.n))
        fits = [
            evidence.scores.project(r, constant, study.w) for r in range(evidence.scores.repeats)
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

        parts = evidence.parts
        self.first_stage: FirstStage | None = None if parts is None else first_stage(study)
        self.calibration: float | None = None
        if parts is not None and evidence.stacks:
            self.calibration = float(np.median(self._sampling.mean(parts.slope)))

    @cached_property
    def nuisances(self) -> pd.DataFrame:
        """Held-out nuisance values and the fold, indexed by repeat and by the frame's own index."""
        columns: dict[str, Any] = dict(self._evidence.nuisances)
        if self._evidence.stacks:
            columns["fold"] = self._evidence.folds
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
            for s in self._evidence.stacks
            for e in s.entries
        ]
        names = ["repeat", "fold", "half", "nuisance", "learner", "weight", "cv_risk", "note"]
        return pd.DataFrame(rows, columns=names).astype({"half": "Int64"})

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the estimate, in plain words."""
        evidence, study = self._evidence, self.study
        found = []
        if self.first_stage is not None and evidence.parts is not None:
            found += diagnostics.strength(self.first_stage, self.robust_set())
            found = found or diagnostics.weak_stratum(
                evidence.nuisances, evidence.parts.slope, self._sampling
            )
        if self.method != "calibrated":
            found += diagnostics.stability(evidence.nuisances, self.calibration, study.w)
        return [
            *found,
            *evidence.warnings,
            *diagnostics.scarce_events(study),
            *diagnostics.plausibility(self.estimate, study),
            *diagnostics.concentration(self.scores, self._sampling),
            *diagnostics.dropped_learners(record.entries for record in evidence.stacks),
        ]

    def robust_set(self, level: float | None = None) -> RobustSet:
        """A confidence set that keeps its level when the instrument is weak overall."""
        level = self.settings.level if level is None else check_level(level)
        limit = diagnostics.largest_effect(self.study)
        folds = self.settings.folds if self._evidence.learned else None
        return robust_set(self._evened("a robust set"), self._sampling, level, limit, folds)

    def overidentification(self) -> ChiSquareTest:
        """Test that the Wald ratios between all values of the instrument agree."""
        parts, evidence = self._evened("an overidentification test"), self._evidence
        assert evidence.folds is not None
        seed = self.settings.seed
        return overidentification(self.study, parts, evidence.folds[0], seed, evidence.conditional)

    def by_group(self, column: str) -> Effects:
        """The average effect in each group of a baseline column, with a test of equal effects."""
        return by_group(self.study, self._conditional(), self.settings, column)

    def projection(self, columns: str | Iterable[str]) -> Effects:
        """The best linear approximation to the effect in baseline columns, with an intercept."""
        names = [columns] if isinstance(columns, str) else list(columns)
        return projection(self.study, self._conditional(), self.settings, names)

    def effect(self, frame: Any) -> Floats:
        """δ̂(x) for each row of a table of covariates. It comes with no interval."""
        if self._evidence.effect is None:
            raise InputError(f"The method {self.method!r} fits no effect that varies with X.")
        return np.median(self._evidence.effect(self.study.encode(frame)), axis=0)

    def instrument_weights(self) -> pd.Series:
        """By z, the weight that the estimate puts on the instrument's step up to z."""
        parts = self._evened("weighting its values")
        return instrument_weights(self.study, parts.weight.mean(axis=0))

    def summary(self) -> Summary:
        row = [(self.estimate, self.se, *self.ci, self.p_value)]
        frame = pd.DataFrame(row, [self.method], ["estimate", "se", "low", "high", "p_value"])
        facts = []
        if self.first_stage is not None:
            facts.append(describe.robust_fact(self.robust_set()))
        facts += describe.study_facts(self.study, self.first_stage)
        if self.calibration is not None:
            facts.append(("Calibration J", f"{self.calibration:.3g} (ideally 1)"))
            facts += describe.fitting_facts(self.settings, self.estimates)
        table = estimates_table(frame, self.settings.level)
        return Summary(describe.title(self.study), table, facts, self.study.notes, self.warnings)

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
            "study": describe.study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def _evened(self, purpose: str) -> Moments:
        evidence = self._evidence
        if evidence.parts is None or evidence.folds is None:
            raise InputError(
                f"The method {self.method!r} ignores the instrument, which {purpose} needs."
            )
        return (
            evidence.parts.evened(evidence.folds, self.study.w)
            if evidence.learned
            else evidence.parts
        )

    def _conditional(self) -> Scores:
        if not self._evidence.conditional:
            raise InputError(
                f"The scores of {self.method!r} carry no information on how the effect varies. "
                "Use a cross-fitted method such as 'rm', or fit each group as a study of its own."
            )
        return self._evidence.scores
