"""The result of an estimator."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbiv.arrays import Floats
from nbiv.checks.assessment import Assessment
from nbiv.checks.overidentification import overidentification
from nbiv.data.roles import as_names
from nbiv.data.where import KEPT
from nbiv.errors import InputError, check_level
from nbiv.findings import Check, Finding
from nbiv.inference.direct import reduced_form
from nbiv.inference.estimates import Estimate, detectable, finite
from nbiv.inference.first_stage import first_stage
from nbiv.inference.record import HeldOut
from nbiv.inference.robust import RobustSet
from nbiv.inference.weighting import instrument_weights
from nbiv.options import Options, Progress
from nbiv.results.curve import Curve
from nbiv.results.decomposition import Decomposition
from nbiv.results.effects import Effects, by_group, projection
from nbiv.results.facts import (
    fitting_facts,
    instrument_unit,
    outcome_assumptions,
    pieces,
    recentring_facts,
    records_table,
    robust_fact,
    se_facts,
    se_kinds,
    study_facts,
)
from nbiv.results.heterogeneity import Heterogeneity
from nbiv.results.labels import effect_title
from nbiv.results.leave_one_out import LeaveOneOut, Refit, check_several
from nbiv.results.overidentification import Overidentification
from nbiv.results.result import Analysis, Layout
from nbiv.results.sensitivity import Sensitivity
from nbiv.text import MANUSCRIPT, Fact, Show, Style, Table, add_column, estimates_table, unrounded

STEADIER = "calibrated is rm with its extreme weights bounded. It is the more reliable here."
NOT_THE_PAPERS = (
    "rm is the estimator of Dong et al.; calibrated is nbiv's form of it, with bounded weights."
)


class Fit(Analysis):
    """An estimate of the average treatment effect, made by `nbiv.estimate`.

    Attributes
    ----------
    estimate, se, p_value : float
        Pooled over the repeats. The p-value is for no effect.
    ci : (low, high)
        The confidence interval.
    se_kind, df : str, float
        How the SE was computed, and the degrees of freedom of the interval. Infinite is normal.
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

    def __init__(self, method: str, assessment: Assessment, options: Options, refit: Refit) -> None:
        """`options` and `refit` repeat the analysis, on this study or another of the same rows."""
        super().__init__(record := assessment.record)
        self.method, self.options, self.title = method, options, effect_title(self.study)
        self._assessment, self._refit = assessment, refit
        self.estimates, self.ses, self.scores = record.estimates, record.ses, record.scores
        self.estimate, self.se, low, high, self.p_value = record.pooled.row(record.interval_df)
        self.ci = low, high
        self.detectable_effect = detectable(self.se, self.settings.level, record.interval_df)
        self.se_kind, self.df = record.se_kind, record.interval_df
        self.first_stage = first_stage(self.study) if record.instrument else None
        self.held_out_f = record.held_out_f if record.instrument else None
        self.calibration = record.calibration if record.flexible else None
        self.recentered = record.recentred

    def _findings(self) -> list[Finding]:
        return self._assessment.findings()

    def checks(self) -> list[Check]:
        return self._assessment.checks

    @cached_property
    def nuisances(self) -> pd.DataFrame:
        """Held-out nuisance values and the fold, indexed by repeat and by the frame's own index."""
        fits = self.record.fits
        columns = fits.nuisances | ({} if fits.folds is None else {"fold": fits.folds})
        rows = self.study.frame.index.to_flat_index()
        index = pd.MultiIndex.from_product([range(len(self.scores)), rows], names=["repeat", "row"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)

    @cached_property
    def stack_weights(self) -> pd.DataFrame:
        """One row for each learner in each stack: its weight, cross-validated risk and any note."""
        names = ["repeat", "fold", "half", "nuisance", "learner", "weight", "cv_risk", "note"]
        rows = [
            (s.repeat, s.fold, s.half, s.nuisance.partition(":")[0], *attrgetter(*names[4:])(entry))
            for s in self.record.fits.stacks
            for entry in s.entries
        ]
        return pd.DataFrame(rows, columns=names).astype({"half": "Int64"})

    def robust_set(self, level: float | None = None) -> RobustSet:
        """A confidence set that keeps its level when the instrument is weak overall."""
        record = instrumented(self, "a robust set")
        if level is None:
            return record.robust_set
        return record.robust_test(check_level(level)).confidence_set(self.study.largest_effect)

    @cached_property
    def reduced_form(self) -> Estimate | None:
        """The outcome's slope on the instrument, given the covariates.

        It is per unit of a numeric instrument, and otherwise per SD of the fitted one. None for a
        method that ignores the instrument.
        """
        return reduced_form(self.record) if self.record.instrument else None

    def decomposition(self) -> Decomposition:
        """Why the estimate differs from 2SLS, step by step, and whom 2SLS favours. No refit."""
        if not self.record.flexible:
            raise InputError(
                f"A decomposition leads from 2SLS to a cross-fitted method such as 'rm', and "
                f"{self.method!r} is not one."
            )
        return Decomposition(self.record, self.method)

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

        Notes
        -----
        For "2sls" the correction equals a refit on the outcome less the direct effect. For a
        cross-fitted method the two differ by a few percent of the correction, so refit if that is
        many standard errors.
        """
        instrumented(self, "a sensitivity analysis")
        return Sensitivity(self, self.method, direct, rms)

    def leave_one_out(self, *, progress: Progress | None = None) -> LeaveOneOut:
        """Estimate again with each of several instrument columns made a covariate in turn."""
        check_several(instrumented(self, "leaving a part of it out").study.instrument)
        if self.method == "fixed":
            raise InputError(
                "The weight of 'fixed' may use every instrument, so none can be left out."
            )
        return LeaveOneOut(self, self._refit, progress)

    def overidentification(self, *, progress: Progress | None = None) -> Overidentification:
        """Test that the Wald ratios between all values of the instrument agree."""
        record = instrumented(self, "an overidentification test")
        test = overidentification(record, replace(self.options, progress=progress))
        return Overidentification(test, self.settings.level)

    def by_group(self, column: str) -> Effects:
        """The average effect in each group of a baseline column, with a test of equal effects."""
        return by_group(self._conditional(), column, self._doubts)

    def projection(self, columns: str | Iterable[str]) -> Effects:
        """The best linear approximation to the effect in baseline columns, with an intercept."""
        return projection(self._conditional(), list(as_names(columns)), self._doubts)

    def curve(self, column: str, at: ArrayLike | None = None) -> Curve:
        """The average effect along a numeric baseline column, with a simultaneous band. No refit.

        `at` are values within the column's range. By default they are spread over the middle 95%
        of the rows.
        """
        return Curve(self._conditional(), column, at, self._doubts)

    def heterogeneity(self) -> Heterogeneity:
        """Test for the same effect in everyone, and estimate it by quarter of δ̂(x). No refit.

        Each fold's δ̂ is learned from the others' outcomes, so chance patterns count twice. The
        variances of the test along δ̂ and between quarters are therefore doubled, which leaves the
        quarters' intervals wider than they need be.
        """
        return Heterogeneity(self._conditional(), self._doubts)

    def effect(self, frame: Any) -> Floats:
        """δ̂(x) for each row of a table of covariates.

        It is a prediction with no interval, and it can vary where the true effect does not. For
        inference use `heterogeneity`, `curve`, `by_group` or `projection`.
        """
        if (effect := self.record.fits.effect) is None:
            raise InputError(f"The method {self.method!r} fits no effect that varies with X.")
        return np.median(effect(self.study.coded(frame)), axis=0)

    def instrument_weights(self) -> pd.Series:
        """By z, the weight that the estimate puts on the instrument's step up to z.

        A step counts toward the estimate by its weight times the change that it makes in treatment.
        """
        return instrument_weights(instrumented(self, "weighting its values"))

    def to_frame(self) -> pd.DataFrame:
        """One row: `method`, `estimate`, `se`, `low`, `high`, `p_value` and `n`."""
        return records_table({self.method: self.record}).reset_index().assign(n=self.n)

    def facts(self, show: Show = unrounded) -> list[Fact]:
        facts = [robust_fact(self.robust_set(), self.method)] if self.record.instrument else []
        facts += [*se_facts(self._shown), *study_facts(self.record), *reach_facts(self, show)]
        if self.record.flexible:
            meaning = "the instrument's actual over its fitted strength; ideally 1"
            facts.append(("Calibration J", f"{self.calibration:.3g} ({meaning})"))
            facts += recentring_facts(self._shown) + fitting_facts(self.settings, self.estimates)
        return facts

    def layouts(self) -> list[Layout]:
        return [methods_layout(self._shown, STEADIER if len(self._shown) > 1 else NOT_THE_PAPERS)]

    @property
    def _shown(self) -> dict[str, HeldOut]:
        other = self._assessment.alternative
        return {self.method: self.record} | ({"calibrated": other} if other else {})

    def _table(self, style: Style) -> Table:
        return estimates_table(records_table(self._shown, None), self.settings.level, style)

    def _notes(self, style: Style) -> list[str]:
        return [STEADIER] * (len(self._shown) - 1) + super()._notes(style)

    def _values(self) -> dict[str, Any]:
        stage, other = self.first_stage, self._assessment.alternative
        return {
            "method": self.method,
            "estimate": self.estimate,
            "se": self.se,
            "ci": list(self.ci),
            "p_value": self.p_value,
            "se_kind": self.se_kind,
            "df": finite(self.df),
            "robust_set": stage and self.robust_set().to_dict(),
            "first_stage": stage and {k: finite(v) for k, v in asdict(stage).items()},
            "held_out_f": stage and finite(self.record.held_out_f),
            "reduced_form": self.reduced_form and self.reduced_form.to_dict(),
            "detectable_effect": self.detectable_effect,
            "calibration": self.calibration,
            "recentered": self.recentered,
            "calibrated": other and other.pooled.to_dict(),
            "estimates": self.estimates.tolist(),
            "ses": self.ses.tolist(),
        }

    @property
    def _doubts(self) -> list[Finding]:
        """Effects for some of the rows rest on the same fits, and so share the warnings."""
        return [each for each in self.findings if each.severity == "warning"]

    def _conditional(self) -> HeldOut:
        if not self.record.flexible:
            raise InputError(
                f"The results of {self.method!r} carry no information on how the effect varies. "
                "Use 'rm' or 'calibrated', or fit each group as a study of its own."
            )
        return self.record


def instrumented(fit: Fit, purpose: str) -> HeldOut:
    if fit.record.instrument is None:
        raise InputError(
            f"The method {fit.method!r} ignores the instrument, which {purpose} needs."
        )
    return fit.record


def reach_facts(fit: Fit, show: Show) -> list[Fact]:
    least = show(fit.detectable_effect, fit.se)
    facts = [("Detectable", f"an effect of {least} or more, with 80% power")]
    if (found := fit.reduced_form) is not None:
        slope = f"{show(found.estimate, found.se)} (SE {show(found.se, found.se)})"
        facts.insert(0, ("Reduced form", f"{slope} per {instrument_unit(fit.study)}"))
    return facts


def methods_layout(records: Mapping[str, HeldOut], calibrated: str = NOT_THE_PAPERS) -> Layout:
    """A manuscript's table of methods, with their robust sets. `calibrated` explains that row."""
    first = next(iter(records.values()))
    table = estimates_table(records_table(records, "Method"), first.settings.level, MANUSCRIPT)
    naive, notes = [label for label, record in records.items() if not record.instrument], []
    if len(naive) < len(records):
        sets = (pieces(r.robust_set, r.pooled.se) if r.instrument else "" for r in records.values())
        add_column(table, "Robust set", sets)
        notes.append("The robust set allows for an instrument that is weak overall.")
    notes += [f"Standard errors are {kind}." for kind in se_kinds(records)]
    if names := " and ".join(naive):
        notes.append(f"Without the instrument, {names} cannot remove unmeasured confounding.")
    notes += [calibrated] * ("calibrated" in records) + outcome_assumptions(first.study)
    if conditions := first.study.frame.attrs.get(KEPT):
        notes.append(f"Only the rows with {' and '.join(conditions)} are used.")
    return Layout(f"{effect_title(first.study)} (n = {first.study.n:,})", table, notes)
