"""`nbiv.counterfactual`: the distributions of Y(0) and Y(1)."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses import diagnostics
from nbiv.analyses.effects import conditioning_warnings, indicators
from nbiv.analyses.facts import (
    fitting_facts,
    outcome_name,
    recentring_facts,
    study_dict,
    study_facts,
    study_notes,
)
from nbiv.analyses.identification import nearly_determined
from nbiv.analyses.plan import Plan
from nbiv.analyses.settings import Settings, check_level
from nbiv.checks.audit import audit, difference_moments
from nbiv.checks.independence import undeclared_clusters
from nbiv.checks.own_instrument import own_instrument
from nbiv.crossfit.libraries import describe
from nbiv.crossfit.loop import Progress
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.arms import Arms
from nbiv.estimators.cross_fitted import held_out_values
from nbiv.inference.arm import Arm
from nbiv.inference.distribution import Distribution, pooled
from nbiv.inference.estimates import COLUMNS, Estimate
from nbiv.inference.first_stage import first_stage, held_out_f
from nbiv.text import Printable, Summary, estimates_table
from nbiv.version import __version__

ASSUMPTION = (
    "These results need Assumption 5'', which is stronger than the average effect needs: no "
    "unmeasured factor may change both the instrument's effect on the treatment and the "
    "counterfactual outcomes themselves."
)
NO_DISTRIBUTION = (
    "With censored or missing outcomes only the means of Y(0) and Y(1) are estimated, not their "
    "distributions or quantiles. For a time to an event, nbiv.survival gives each arm's curve."
)
QUARTILES = (0.25, 0.5, 0.75)
COMMON_VALUE = 0.05


class Counterfactual(Printable):
    """The distributions of Y(0) and Y(1). Each quantity has `.estimate`, `.se` and `.ci`.

    Attributes
    ----------
    n : int
        The rows that it describes.
    group : str or None
        The group, for a result of `by_group`.
    """

    def __init__(
        self,
        study: Study,
        settings: Settings,
        arms: tuple[Arm, Arm],
        warnings: list[str],
        group: str | None = None,
        held_out_f: float | None = None,
    ) -> None:
        self.study = study
        self.settings = settings
        self.group = group
        self._arms = arms
        self._held_out_f = held_out_f
        self._warnings = warnings
        self._sampling = arms[0].sampling
        self._rows_used = self._sampling.w * arms[0].members > 0
        self.n = study.n if group is None else int(self._rows_used.sum())

    @cached_property
    def _distributions(self) -> list[Distribution]:
        if self.study.chance is not None:
            raise InputError(NO_DISTRIBUTION)
        options = self.settings.aggregate, self.settings.level, self.settings.seed
        return [Distribution(arm, *options) for arm in self._arms]

    def mean(self, d: int) -> Estimate:
        """E[Y(d)]."""
        return self._wald(self._arms[check_arm(d)].means)

    def difference(self) -> Estimate:
        """E[Y(1)] - E[Y(0)]."""
        se = self._wald(self._arms[1].means - self._arms[0].means).se
        return self._estimate(self.mean(1).estimate - self.mean(0).estimate, se)

    def risk_ratio(self) -> Estimate:
        """The ratio of the risks of a binary outcome's higher value, with a log-scale interval."""
        if self.study.recorded_levels is None:
            raise InputError(
                f"A risk ratio needs a binary outcome, and {self.study.outcome!r} is not."
            )
        low = self.study.recorded_levels[0]
        risk0, risk1 = (self.mean(d).estimate - low for d in (0, 1))
        if not self._has_risk_ratio():
            raise InputError(
                "The risk ratio is undefined: an arm has no events, or no positive estimated risk."
            )
        linear = (self._arms[1].means - low) / risk1 - (self._arms[0].means - low) / risk0
        log = self._estimate(np.log(risk1 / risk0), self._wald(linear).se)
        lower, upper = np.exp(log.ci).tolist()
        return Estimate(risk1 / risk0, risk1 / risk0 * log.se, (lower, upper))

    def cdf(self, d: int, y: float) -> Estimate:
        """P(Y(d) <= y). It is non-decreasing in y and within [0, 1]."""
        if not isinstance(y, Real) or np.isnan(float(y)):
            raise InputError(f"y must be a number, not {y!r}.")
        return self._distributions[check_arm(d)].cdf(float(y))

    def band(self, d: int) -> pd.DataFrame:
        """Columns `y`, `estimate`, `low` and `high`: a band that holds at all these y at once."""
        return self._distributions[check_arm(d)].band()

    def quantile(self, d: int, q: float) -> Estimate:
        """The q quantile of Y(d). An end of its interval is infinite if the data set no bound."""
        if self.study.recorded_levels is not None:
            raise InputError("A binary outcome has no useful quantiles. Use its mean.")
        return self._distributions[check_arm(d)].quantile(check_level(q, "q"))

    def quantile_effect(self, q: float) -> Estimate:
        """The q quantile of Y(1) less that of Y(0)."""
        untreated, treated = self.quantile(0, q), self.quantile(1, q)
        se = np.inf
        if np.isfinite(untreated.se + treated.se):
            arm0, arm1 = self._distributions
            correlation = arm0.direction(untreated.estimate) @ arm1.direction(treated.estimate)
            variance = untreated.se**2 + treated.se**2 - 2 * correlation * untreated.se * treated.se
            se = max(float(variance), 0.0) ** 0.5
        return self._estimate(treated.estimate - untreated.estimate, se)

    def by_group(self, column: str) -> dict[str, "Counterfactual"]:
        """The same results within each group of a baseline column, by label, with no refit."""
        if self.group is not None:
            raise InputError("This result is already for one group. Make one column of both.")
        warnings = self._warnings + conditioning_warnings(self.study, [column])
        untreated, treated = self._arms
        return {
            name: Counterfactual(
                self.study,
                self.settings,
                (untreated.within(members), treated.within(members)),
                warnings,
                f"{column} = {name}",
                self._held_out_f,
            )
            for name, members in zip(*indicators(self.study, column), strict=True)
        }

    @cached_property
    def warnings(self) -> list[str]:
        y = self.study.recorded[~np.isnan(self.study.recorded)]
        found = self._warnings + self.study.warnings
        found += diagnostics.scarce_events(self.study, self._rows_used)
        found += diagnostics.few_clusters(self._sampling) or diagnostics.concentration(
            self._arms[1].means - self._arms[0].means, self._sampling
        )
        found += [
            f"The estimate of E[Y({d})] lies outside the range of the outcome."
            for d in (0, 1)
            if not y.min() <= self.mean(d).estimate <= y.max()
        ]
        commonest = np.unique(y, return_counts=True)[1].max() / len(y)
        if self._has_quantiles and commonest > COMMON_VALUE:
            found.append(
                f"{commonest:.0%} of the outcomes share one value. Standard errors for quantiles "
                "and quantile effects suppose a continuous outcome: use the distribution functions."
            )
        return found

    @property
    def title(self) -> str:
        where = "" if self.group is None else f", where {self.group}"
        return f"{outcome_name(self.study)} with and without {self.study.treatment}{where}"

    def summary(
        self, quantiles: Iterable[float] | None = None, at: Iterable[float] = ()
    ) -> Summary:
        """The means, the `quantiles` (by default the quartiles), and both functions `at` some y."""
        frame = self.to_frame(quantiles, at).set_index("quantity").rename_axis(None)
        facts = study_facts(self.study, first_stage(self.study), self._held_out_f)
        if self.group is not None:
            facts.insert(0, ("Group", f"{self.group} ({self.n:,} rows)"))
        facts += recentring_facts(["rm"] * self.settings.recenters("rm"))
        facts += fitting_facts(self.settings)
        table = estimates_table(frame, self.settings.level)
        return Summary(
            self.title, table, facts, [ASSUMPTION, *study_notes(self.study)], self.warnings
        )

    def to_dict(
        self, quantiles: Iterable[float] | None = None, at: Iterable[float] = ()
    ) -> dict[str, Any]:
        """The rows of `summary` and both bands, as JSON values. None stands for infinity."""
        return {
            "rows": {name: row.to_dict() for name, row in self._rows(quantiles, at).items()},
            "bands": [
                self.band(d).to_dict(orient="list") for d in (0, 1) if self.study.chance is None
            ],
            "group": self.group,
            "recentered": self.settings.recenters("rm"),
            "n": self.n,
            "assumption": ASSUMPTION,
            "warnings": self.warnings,
            "study": study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def to_frame(
        self, quantiles: Iterable[float] | None = None, at: Iterable[float] = ()
    ) -> pd.DataFrame:
        """The rows of `summary`: `quantity`, `estimate`, `se`, `low` and `high`."""
        rows = [(name, e.estimate, e.se, *e.ci) for name, e in self._rows(quantiles, at).items()]
        return pd.DataFrame(rows, columns=["quantity", *COLUMNS[:4]])

    def _rows(self, quantiles: Iterable[float] | None, at: Iterable[float]) -> dict[str, Estimate]:
        rows = {"E[Y(0)]": self.mean(0), "E[Y(1)]": self.mean(1), "difference": self.difference()}
        if self._has_risk_ratio():
            rows["risk ratio"] = self.risk_ratio()
        if quantiles is None:
            quantiles = QUARTILES if self._has_quantiles else ()
        for q in quantiles:
            rows |= {f"{q:.15g} quantile of Y({d})": self.quantile(d, q) for d in (0, 1)}
            rows[f"{q:.15g} quantile effect"] = self.quantile_effect(q)
        return rows | {f"P(Y({d}) <= {y:.15g})": self.cdf(d, y) for y in at for d in (0, 1)}

    @property
    def _has_quantiles(self) -> bool:
        return self.study.recorded_levels is None and self.study.chance is None

    def _has_risk_ratio(self) -> bool:
        study = self.study
        if study.recorded_levels is None:
            return False
        low = study.recorded_levels[0]
        events = (study.recorded > low) & self._rows_used
        return all(events[study.d == d].any() and self.mean(d).estimate > low for d in (0, 1))

    def _wald(self, scores: np.ndarray) -> Estimate:
        return self._estimate(*pooled(scores, self._sampling, self.settings.aggregate))

    def _estimate(self, value: float, se: float) -> Estimate:
        return Estimate.wald(value, se, self.settings.level, self._arms[0].df)


@dataclass(frozen=True)
class Selection:
    """A result with the `quantiles` and points `at` that a table of it is to show."""

    result: Counterfactual
    quantiles: list[float] | None = None
    at: Sequence[float] = ()

    @property
    def warnings(self) -> list[str]:
        return self.result.warnings

    def to_frame(self) -> pd.DataFrame:
        return self.result.to_frame(self.quantiles, self.at)


def counterfactual(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int = 5,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
) -> Counterfactual:
    """The means, distribution functions and quantiles of Y(0) and Y(1).

    The arguments are those of `estimate`. The results need the paper's Assumption 5'', which is
    stronger than the average effect needs.
    """
    settings = Settings(
        describe(learners), folds, repeats, aggregate, level, seed, recenter=recenter
    )
    plan = Plan(study, settings, learners, n_jobs, splits, progress, scheduler)
    study.require_arms("nbiv.counterfactual")
    plan.complete()
    study = plan.study
    recipe = Arms(study)
    fitted = plan.cross_fit({"arms": recipe})["arms"]
    recentered = settings.recenters("rm")
    arms = recipe.arms(study, fitted, recentered)

    values, sampling = held_out_values(fitted, recentered), arms[0].sampling
    treatment = study.d - values["treatment_mean"]
    products = arms[0].weight * treatment
    f = held_out_f(products, study)
    warnings = diagnostics.strength(first_stage(study), f)
    warnings = warnings or diagnostics.weak_stratum(values, products, sampling)
    calibration = float(np.median(sampling.mean(products)))
    warnings = warnings or diagnostics.stability(values, calibration, sampling)
    warnings += own_instrument(study) + nearly_determined(study)
    checked = arms if recentered else recipe.arms(study, fitted, True)
    parts = difference_moments(checked, treatment)
    found = audit(study, parts, sampling)
    warnings += (found.warnings() if found else []) + undeclared_clusters(study, parts, True)
    if not recentered:
        plain, check = (
            Counterfactual(study, settings, p, []).difference() for p in (arms, checked)
        )
        warnings += diagnostics.recentring(plain, check, "difference")
    warnings += diagnostics.dropped_learners(record.entries for record in fitted.stacks)
    return Counterfactual(study, plan.settings, arms, warnings, held_out_f=f)


def check_arm(d: int) -> int:
    if d not in (0, 1):
        raise InputError(f"d must be 0 (untreated) or 1 (treated), not {d!r}.")
    return int(d)
