"""The result of an estimator."""

from collections.abc import Iterable
from functools import cached_property
from operator import attrgetter
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbiv.arrays import Floats
from nbiv.checks.assessment import Assessment
from nbiv.checks.strength import weak_instrument
from nbiv.data.population import population
from nbiv.data.roles import as_names
from nbiv.data.study import check_study, covariates_of, largest_effect
from nbiv.data.where import KEPT
from nbiv.errors import InputError, check_level
from nbiv.findings import Check, Finding, flat
from nbiv.inference.estimates import Estimate, RobustSet, detectable, finite
from nbiv.inference.record import HeldOut
from nbiv.postestimation.curve import Curve
from nbiv.postestimation.decomposition import Decomposition
from nbiv.postestimation.groups import Effects, by_group, projection
from nbiv.postestimation.heterogeneity import Heterogeneity
from nbiv.postestimation.instrument_weights import instrument_weights
from nbiv.postestimation.leave_one_out import LeaveOneOut, Refit, check_several
from nbiv.postestimation.modifier import Modification
from nbiv.postestimation.overidentification import Overidentification, overidentification
from nbiv.postestimation.sensitivity import Sensitivity, reduced_form
from nbiv.postestimation.transport import Transport
from nbiv.printing import facts
from nbiv.printing.labels import outcome_name, treatment_name
from nbiv.printing.maketables import MakeTables
from nbiv.printing.result import Analysis, Layout
from nbiv.progress import Watch
from nbiv.settings import Progress, Settings
from nbiv.text import MANUSCRIPT, TEXT, Fact, Style, Table, estimates_table, rounded

Pair = tuple[float, float]


class MethodTable(Analysis):
    """A row for each of `_records`."""

    _records: dict[str, HeldOut]
    _heading = ""  # of the labels, in a terminal

    def to_frame(self) -> pd.DataFrame:
        """A row for each `method`: its `estimate`, `se`, `low`, `high`, `p_value` and `n`."""
        return facts.records_table(self._records).reset_index().assign(n=self.n)

    def layouts(self) -> list[Layout]:
        records, notes = self._records, []
        if robust := [label for label, record in records.items() if not record.textbook]:
            which = f" for {'; '.join(robust)}" if len(robust) < len(records) else ""
            notes.append(f"Intervals and p-values{which} hold however weak the instrument is.")
        notes += [f"Standard errors are {kind}." for kind in facts.se_kinds(records)]
        if naive := " and ".join(k for k, record in records.items() if not record.instrument):
            notes.append(f"Without the instrument, {naive} cannot remove unmeasured confounding.")
        notes += facts.outcome_assumptions(self.study)
        if conditions := self.study.frame.attrs.get(KEPT):
            notes.append(f"Only the rows with {' and '.join(conditions)} are used.")
        first, *more = super().layouts()
        return [Layout(f"{self.title} (n = {self.n:,})", first.table, notes), *more]

    def _table(self, style: Style) -> Table:
        heading = "Method" if style is MANUSCRIPT else self._heading
        rows = [record.pooled for record in self._records.values()]
        frame = facts.records_table(self._records, heading)
        return estimates_table(frame, self.settings.level, style, rows)


class Fit(MethodTable, MakeTables):
    """An estimate of the average treatment effect, made by `nbiv.estimate`.

    Attributes
    ----------
    estimate, se, p_value : float
        Pooled over the repeats. The p-value is for no effect, by the test behind the interval.
    ci : (low, high)
        The outer ends of the confidence interval, which holds however weak the instrument is. They
        are infinite if the data set no bound, and `robust_set` shows any gap between them. With
        `se=` or `recenter=False` it is the estimate plus or minus a multiple of the SE.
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
        `.table`, `.partial_r2`, `.effective_f` and more. None if the method ignores the instrument.
    held_out_f : float or None
        The first-stage F of the instrument as it is used, in rows that did not fit it.
    learned_share : float or None
        For "rm", how far its instrument went from a straight line (0) to the learners' fit (1).
    recentered : bool
        Whether the fitted instrument was made orthogonal to the covariates.
    calibration : float or None
        J = mean(ξ̂τ̂ (D - μ̂D(X))), the median over repeats. It should be near 1.
    tables, missing_information : dict, float or None
        With `imputation`, each table's fit by number, and the share of the variance that is due to
        their differences. `estimates` and `ses` are then the tables', and `stack_weights` has all.
    """

    def __init__(self, method: str, record: HeldOut, given: Settings, refit: Refit) -> None:
        """`given` and `refit` repeat the analysis, on this study or another of the same rows."""
        super().__init__(record)
        self.method, self.given = method, given
        self.title = f"Average effect of {treatment_name(self.study)} on {outcome_name(self.study)}"
        self.assessment, self._refit = Assessment(record), refit
        self._records = {method: record}
        self.estimates, self.ses = record.estimates, record.ses
        self.tables: dict[int, Fit] = {}
        self.missing_information: float | None = None
        self.estimate, self.se, low, high, self.p_value = record.pooled.row
        self.ci = low, high
        self.detectable_effect = detectable(self.se, self.settings.level, record.interval_df or 1)
        self.se_kind, self.df = record.se_kind, record.interval_df
        self.first_stage = record.ground.stage.statistics if record.instrument else None
        self.held_out_f = record.held_out_f if record.instrument else None
        self.calibration = record.calibration if record.flexible else None
        self.recentered, self.learned_share = record.recentred, record.fits.share

    def _findings(self) -> list[Finding]:
        return flat(self.checks())

    def checks(self) -> list[Check]:
        return self.assessment.checks

    @property
    def scores(self) -> Floats:
        return self.record.scores

    @property  # not cached, since a pickle must not hold the index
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
        """The interval with its pieces, at any level. It allows for a weak instrument."""
        level = self.settings.level if level is None else check_level(level)
        test = instrumented(self, "a robust set").test
        return test.confidence_set(level, largest_effect(self.study))

    @cached_property
    def reduced_form(self) -> Estimate | None:
        """The outcome's slope on the instrument, given the covariates.

        It is per unit of a numeric instrument, and otherwise per SD of the fitted one. None for a
        method that ignores the instrument.
        """
        return reduced_form(self.record) if self.record.instrument else None

    def decomposition(self) -> Decomposition:
        """Why the estimate differs from 2SLS, step by step, and whom 2SLS favours. No refit."""
        _refuse_line(self, "No step leads from 2SLS to it")
        if not self.record.flexible:
            raise InputError(
                f"A decomposition leads from 2SLS to a cross-fitted method such as 'rm', and "
                f"{self.method!r} is not one."
            )
        return Decomposition(self.record, self.method)

    @overload
    def sensitivity(self, *, direct: Pair | None = ..., rms: float | None = ...) -> Sensitivity: ...

    @overload
    def sensitivity(
        self, *, modifier: Pair | float, direct: Pair | None = ..., rms: float | None = ...
    ) -> Modification: ...

    def sensitivity(
        self,
        *,
        modifier: Pair | float | None = None,
        direct: Pair | None = None,
        rms: float | None = None,
    ) -> Sensitivity | Modification:
        """What becomes of the estimate if exclusion or the fifth assumption fails. No refit.

        With no argument, the result gives the tipping point of a direct effect alone.

        Parameters
        ----------
        modifier : (ratio, difference) or ratio, optional
            The instrument moves people with an unmeasured trait up to `ratio` times as much as
            others, and their effect differs by up to `difference`, in the outcome's units. A ratio
            alone gives the tipping point. Any direct effect is allowed for as well.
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
        if modifier is None:
            return Sensitivity(self, self.method, direct, rms)
        conditional(self, "The fifth assumption cannot be examined")
        return Modification(Sensitivity(self, self.method, direct, rms), modifier, self._doubts)

    def transport(
        self, frame: Any, weights: str | None = None, *, counts: str | None = None
    ) -> Transport:
        """The average effect in another population, from a table of its covariates. No refit.

        The table is taken to be a sample, of independent people. `weights` names a column of
        sampling weights, and `counts` one that says how many people a row stands for.
        """
        record = conditional(self, "The effect cannot be transported")
        return Transport(record, population(self.study, frame, weights, counts), self._doubts)

    def leave_one_out(self, *, progress: Progress | None = None) -> LeaveOneOut:
        """Estimate again with each of several instrument columns made a covariate in turn."""
        check_several(check_study(instrumented(self, "leaving a part of it out").study).instrument)
        if self.method == "fixed":
            raise InputError(
                "The weight of 'fixed' may use every instrument, so none can be left out."
            )
        with Watch(progress) as watch:
            return LeaveOneOut(self, self._refit, watch)

    def overidentification(self, *, progress: Progress | None = None) -> Overidentification:
        """Test that the Wald ratios between all values of the instrument agree."""
        record = instrumented(self, "an overidentification test")
        with Watch(progress) as watch:
            return Overidentification(overidentification(record, watch), self.settings.level)

    def by_group(self, column: str) -> Effects:
        """The average effect in each group of a baseline column, with a test of equal effects."""
        return by_group(conditional(self), column, self._doubts)

    def projection(self, columns: str | Iterable[str]) -> Effects:
        """The best linear approximation to the effect in baseline columns, with an intercept."""
        return projection(conditional(self), list(as_names(columns)), self._doubts)

    def curve(self, column: str, at: ArrayLike | None = None) -> Curve:
        """The average effect along a numeric baseline column, with a simultaneous band. No refit.

        `at` are values within the column's range. By default they are spread over the middle 95%
        of the rows.
        """
        return Curve(conditional(self), column, at, self._doubts)

    def heterogeneity(self) -> Heterogeneity:
        """Test for the same effect in everyone, and estimate it by quarter of δ̂(x). No refit.

        Each fold's δ̂ is learned from the others' outcomes, so chance patterns count twice. The
        variances of the test along δ̂ and between quarters are therefore doubled, which leaves the
        quarters' intervals wider than they need be.
        """
        return Heterogeneity(conditional(self), self._doubts)

    def effect(self, frame: Any) -> Floats:
        """δ̂(x) for each row of a table of covariates.

        It is a prediction with no interval, and it can vary where the true effect does not. For
        inference use `heterogeneity`, `curve`, `by_group` or `projection`.
        """
        _refuse_line(self, "No effect is predicted")
        if (effect := self.record.fits.effect) is None:
            raise InputError(f"The method {self.method!r} fits no effect that varies with X.")
        return np.median(effect(covariates_of(frame, self.study).coded), axis=0)

    def instrument_weights(self) -> pd.Series:
        """By z, the weight that the estimate puts on the instrument's step up to z.

        A step counts toward the estimate by its weight times the change that it makes in treatment.
        """
        return instrument_weights(instrumented(self, "weighting its values"))

    def facts(self, style: Style = TEXT) -> list[Fact]:
        return fit_facts(self, self._records, style)

    def _values(self) -> dict[str, Any]:
        stage = self.first_stage
        return {
            "method": self.method,
            "estimate": self.estimate,
            "se": finite(self.se),
            "ci": list(map(finite, self.ci)),
            "p_value": self.p_value,
            "se_kind": self.se_kind,
            "df": finite(self.df),
            "robust_set": stage and self.robust_set().to_dict(),
            "first_stage": stage and stage.to_dict(),
            "held_out_f": stage and finite(self.record.held_out_f),
            "reduced_form": self.reduced_form and self.reduced_form.to_dict(),
            "detectable_effect": finite(self.detectable_effect),
            "calibration": self.calibration,
            "recentered": self.recentered,
            "learned_share": self.learned_share,
            "estimates": self.estimates.tolist(),
            "ses": list(map(finite, self.ses.tolist())),
            "missing_information": self.missing_information,
        }

    @property
    def _doubts(self) -> list[Finding]:
        """Effects for some of the rows rest on the same fits, and so share the warnings."""
        return [each for each in self.findings if each.severity == "warning"]


def _refuse_line(fit: Fit, consequence: str) -> None:
    if reason := fit.record.fits.unlearned:
        raise InputError(f"{consequence}, since this estimate is the linear one. {reason}")


def conditional(fit: Fit, otherwise: str = "") -> HeldOut:
    """The record, if it can tell how the effect varies. `otherwise` is what cannot then be done."""
    _refuse_line(fit, otherwise or "Fit each group as a study of its own")
    if not fit.record.flexible:
        advice = f". {otherwise} without it" if otherwise else ""
        raise InputError(
            f"The results of {fit.method!r} carry no information on how the effect varies{advice}. "
            f"Use 'rm'{'' if otherwise else ', or fit each group as a study of its own'}."
        )
    return fit.record


def instrumented(fit: Fit, purpose: str) -> HeldOut:
    if fit.record.instrument is None:
        raise InputError(
            f"The method {fit.method!r} ignores the instrument, which {purpose} needs."
        )
    return fit.record


def fit_facts(fit: Fit, records: dict[str, HeldOut], style: Style) -> list[Fact]:
    """Those of `fit`, after the kinds of standard error among all `records`."""
    record, show, moves = fit.record, style.show, ""
    kinds = enumerate(facts.se_kinds(records))
    found = [("" if k else "Standard errors", kind) for k, kind in kinds]
    if fit.learned_share is not None and (line := fit.assessment.line):
        change = rounded(fit.estimate - line.pooled.estimate, fit.se)
        moves = f"; the estimate differs from the linear one by {change}"
    found += facts.study_facts(record, style) + facts.line_facts(record, moves)
    if (slope := fit.reduced_form) is not None and np.isfinite(fit.se):
        shown = f"{show(slope.estimate, slope.se)} (SE {show(slope.se, slope.se)})"
        found.append(("Reduced form", f"{shown} per {facts.instrument_unit(fit.study)}"))
    if record.textbook or not weak_instrument(record):
        least = show(fit.detectable_effect, fit.se)
        found.append(("Detectable", f"an effect of {least} or more, with 80% power"))
    return found + facts.fitting_facts(record)
