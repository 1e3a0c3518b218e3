"""`nbiv.counterfactual`: the means and distributions of Y(0) and Y(1)."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.arms.arms import Arms
from nbiv.analyses.arms.distribution import Distribution, threshold_knots
from nbiv.analyses.arms.population import Population
from nbiv.analyses.fit import conditional
from nbiv.analyses.plan import Plan
from nbiv.arrays import Floats
from nbiv.checks.normality import scarce_events
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.data.study import largest_effect
from nbiv.errors import InputError, check_arm, check_level
from nbiv.findings import Finding
from nbiv.inference.estimates import COLUMNS, Estimate, estimates_frame
from nbiv.inference.robust import combined
from nbiv.postestimation.groups import conditioning, group_indicators
from nbiv.printing.labels import ARM_NAMES, arm_labels, level_label, outcome_name
from nbiv.printing.result import Analysis
from nbiv.settings import Progress, Settings
from nbiv.text import TEXT, Fact, Style, Summary, Table, decimals, estimates_table

ASSUMPTION = (
    "These results need a stronger assumption than the average effect does: no unmeasured factor "
    "may change both the instrument's effect on the treatment and the counterfactual outcomes "
    "themselves (the paper's Assumption 5'')."
)
NO_DISTRIBUTION = (
    "With censored or missing outcomes only the means of Y(0) and Y(1) are estimated, not their "
    "distributions or quantiles. For a time to an event, `survival` gives each arm's curve."
)
QUARTILES = (0.25, 0.5, 0.75)
COMMON_VALUE = 0.05


class Counterfactual(Analysis):
    """The distributions of Y(0) and Y(1). Each quantity has `.estimate`, `.se` and `.ci`.

    Attributes
    ----------
    n : int
        The rows that it describes.
    group : str or None
        The group, for a result of `by_group`.
    """

    _quantiles: Iterable[float] | None = None
    _at: Iterable[float] = ()

    def __init__(
        self,
        arms: Arms,
        knots: Floats,
        among: Population,
        found: list[Finding],
        group: tuple[str, str] | None = None,
    ) -> None:
        """`found` is about the effect in all rows. `group` is a column and one of its levels."""
        super().__init__(arms.fit.record)
        self._arms, self._knots, self._among, self._found = arms, knots, among, found
        self._means, study = arms.levels(arms.last, among), self.study
        self._made: list[Distribution] = []  # shared with the copies that `showing` makes
        self.title = f"{outcome_name(study)} with and without {study.label(study.treatment)}"
        self.group: str | None = None
        self.group_label = ""
        if group is not None:
            self.group, self.n = " = ".join(group), int(self._among.rows.sum())
            self.group_label = f"{study.label(group[0])} = {level_label(study, *group)}"
            self.title += f", where {self.group_label}"
        self.notes = [ASSUMPTION]
        if (names := arm_labels(study)) != ARM_NAMES:
            named = 'Y(0) is the outcome under "{}", and Y(1) under "{}".'.format(*names)
            self.notes = [named, ASSUMPTION]

    @property
    def _distributions(self) -> list[Distribution]:
        if self.study.response.chance is not None:
            raise InputError(NO_DISTRIBUTION)
        if not self._made:
            if levels := self.study.response.levels:  # the one knot is the lower value
                low, high = levels
                steps = [[(mean + -high) * (1 / (low - high)) for mean in self._means]]
            else:
                steps = [self._arms.levels(k, self._among) for k in range(len(self._knots))]
            for d, at_knots in enumerate(zip(*steps, strict=True)):
                self._made.append(Distribution(self._among, d, self._knots, list(at_knots)))
        return self._made

    def mean(self, d: int) -> Estimate:
        """E[Y(d)]."""
        return self._among.result(self._means[check_arm(d)])

    def difference(self) -> Estimate:
        """E[Y(1)] - E[Y(0)]. In all rows it is the result of `nbiv.estimate`."""
        if self.group is None:
            return self.record.pooled
        return self._among.result(self._among.effect(self.record), largest_effect(self.study))

    def risk_ratio(self) -> Estimate:
        """The ratio of the risks of a binary outcome's higher value, with a log-scale interval."""
        return self._ratio("risk")

    def odds_ratio(self) -> Estimate:
        """The ratio of the odds of the same two risks: marginal, unlike a logistic regression's."""
        return self._ratio("odds")

    def _ratio(self, kind: str) -> Estimate:
        if (levels := self.study.response.levels) is None:
            raise InputError(
                f"The {kind} ratio needs a binary outcome, and {self.study.outcome!r} is not."
            )
        if not self._has_ratio(kind):
            cause = "no events, or no positive estimated risk"
            if self._has_ratio("risk"):
                cause = "only events, or an estimated risk of 1 or more"
            raise InputError(f"The {kind} ratio is undefined: an arm has {cause}.")
        untreated, treated = (_logarithm(self.mean(d), *levels, kind) for d in (0, 1))
        log = _change(untreated, treated, *map(self._among.direction, self._means))
        ratio, lower, upper = np.exp([log.estimate, *log.ci]).tolist()
        return Estimate(ratio, ratio * log.se, (lower, upper))

    def cdf(self, d: int, y: float) -> Estimate:
        """P(Y(d) <= y). It is non-decreasing in y and within [0, 1].

        Its regressions are fitted at max(5, n^0.2) quantiles of Y and interpolated. Far in a tail,
        the interval is widened to Wilson's.
        """
        if not isinstance(y, Real) or np.isnan(float(y)):
            raise InputError(f"y must be a number, not {y!r}.")
        return self._distributions[check_arm(d)].cdf(float(y))

    def band(self, d: int) -> pd.DataFrame:
        """Columns `y`, `estimate`, `low` and `high`: a band that holds at all these y at once.

        They are the outcome's percentiles, each moved a little if under five people have it.
        """
        return self._distributions[check_arm(d)].band()

    def quantile(self, d: int, q: float) -> Estimate:
        """The q quantile of Y(d). An end of its interval is infinite if the data set no bound.

        The interval inverts that of `cdf` (Woodruff's method), which supposes a continuous outcome.
        """
        if self.study.response.levels is not None:
            raise InputError("A binary outcome has no useful quantiles. Use its mean.")
        return self._distributions[check_arm(d)].quantile(check_level(q, "q"))

    def quantile_effect(self, q: float) -> Estimate:
        """The q quantile of Y(1) less that of Y(0)."""
        found = self.quantile(0, q), self.quantile(1, q)
        pairs = zip(self._distributions, found, strict=True)
        return _change(*found, *(arm.direction(each.estimate) for arm, each in pairs))

    def by_group(self, column: str) -> dict[str, "Counterfactual"]:
        """The same results within each group of a baseline column, by label, with no refit."""
        if self.group is not None:
            raise InputError("This result is already for one group. Make one column of both.")
        record = conditional(self._arms.fit)
        found = self._found + conditioning(self.study, [column])
        (names, members), groups = group_indicators(self.study, column), {}
        for k, name in enumerate(names):
            among, group = Population(record, members, k), (str(column), name)
            groups[name] = Counterfactual(self._arms, self._knots, among, found, group)
        return groups

    def _findings(self) -> list[Finding]:
        study, found = self.study, list(self._found)
        if self.group:
            found += scarce_events(study, self._among.rows, f" where {self.group}")
        y = study.response.recorded[~np.isnan(study.response.recorded)]
        for d in (0, 1):
            if not y.min() <= (mean := self.mean(d).estimate) <= y.max():
                message = (
                    f"The estimated mean if {('nobody', 'everyone')[d]} were treated lies outside "
                    "the range of the outcome."
                )
                found.append(
                    Finding("impossible-mean", message, "Report only the average effect.", mean)
                )
        commonest = np.unique(y, return_counts=True)[1].max() / len(y)
        if self._has_quantiles and commonest > COMMON_VALUE:
            message = (
                f"{commonest:.0%} of the outcomes share one value. Standard errors for quantiles "
                "and quantile effects suppose a continuous outcome: use the distribution functions."
            )
            found.append(Finding("tied-outcomes", message, figure=commonest))
        return found

    def summary(
        self, quantiles: Iterable[float] | None = None, at: Iterable[float] = ()
    ) -> Summary:
        """The means, the `quantiles` (by default the quartiles), and both functions `at` some y."""
        return Analysis.summary(showing(self, quantiles, at))

    def to_dict(
        self, quantiles: Iterable[float] | None = None, at: Iterable[float] = ()
    ) -> dict[str, Any]:
        """The rows of `summary` and both bands, as JSON values. None stands for infinity.

        A quantile and its ends are people's outcomes, so they are rounded as in a manuscript.
        """
        return Analysis.to_dict(showing(self, quantiles, at))

    def to_frame(
        self, quantiles: Iterable[float] | None = None, at: Iterable[float] = ()
    ) -> pd.DataFrame:
        """The rows of `summary`: `quantity`, `estimate`, `se`, `low` and `high`.

        Quantiles are rounded as in `to_dict`.
        """
        frame = estimates_frame(showing(self, quantiles, at)._rows(), "quantity")
        return frame[COLUMNS[:4]].reset_index()

    def facts(self, style: Style = TEXT) -> list[Fact]:
        group = [("Group", f"{self.group_label} ({self.n:,} rows)")] if self.group else []
        return group + super().facts()

    def _table(self, style: Style) -> Table:
        rows = self._rows(exact=style is TEXT)
        frame = estimates_frame(rows)[COLUMNS[:4]]
        return estimates_table(frame, self.settings.level, style, rows.values())

    def _values(self) -> dict[str, Any]:
        arms = (0, 1) if self.study.response.chance is None else ()
        return {
            "rows": {name: row.to_dict() for name, row in self._rows().items()},
            "bands": [self.band(d).to_dict(orient="list") for d in arms],
            "group": self.group,
            "recentered": self.record.recentred,
            "assumption": ASSUMPTION,
        }

    def _rows(self, exact: bool = False) -> dict[str, Estimate]:
        rows = {"E[Y(0)]": self.mean(0), "E[Y(1)]": self.mean(1), "difference": self.difference()}
        rows |= {f"{k} ratio": self._ratio(k) for k in ("risk", "odds") if self._has_ratio(k)}
        usual = QUARTILES if self._has_quantiles else ()
        for q in usual if self._quantiles is None else self._quantiles:
            for d in (0, 1):
                found = self.quantile(d, q)
                rows[f"{q:.15g} quantile of Y({d})"] = found if exact else self._rounded(found)
            rows[f"{q:.15g} quantile effect"] = self.quantile_effect(q)
        return rows | {f"P(Y({d}) <= {y:.15g})": self.cdf(d, y) for y in self._at for d in (0, 1)}

    def _rounded(self, quantile: Estimate) -> Estimate:
        if not quantile.se:  # so many have this outcome that it is no one's own
            return quantile
        digits = decimals(quantile.se if np.isfinite(quantile.se) else self.study.y.std())
        value, low, high = (round(each, digits) for each in (quantile.estimate, *quantile.ci))
        return Estimate(value, quantile.se, (low, high))

    @property
    def _has_quantiles(self) -> bool:
        return self.study.response.levels is None and self.study.response.chance is None

    def _has_ratio(self, kind: str) -> bool:
        study = self.study
        if study.response.levels is None:
            return False
        low, high = study.response.levels
        needed, limit = ({low, high}, high) if kind == "odds" else ({high}, np.inf)
        seen = (set(study.response.recorded[self._among.rows & (study.d == d)]) for d in (0, 1))
        return all(needed <= y and low < self.mean(d).estimate < limit for d, y in enumerate(seen))


def _logarithm(mean: Estimate, zero: float, one: float, kind: str) -> Estimate:
    """Of the risk or the odds, for an outcome that takes the values `zero` and `one`."""
    values = np.array([mean.estimate, *mean.ci])
    risks, rest = values - zero, one - values if kind == "odds" else np.ones(3)
    with np.errstate(divide="ignore"):  # an end beyond what is possible sets no bound
        log, low, high = np.log(risks.clip(0)) - np.log(rest.clip(0))
    slope = 1 / risks[0] + (1 / rest[0] if kind == "odds" else 0)
    return Estimate(log, mean.se * slope, (low, high))


def _change(untreated: Estimate, treated: Estimate, *directions: Floats) -> Estimate:
    """From one arm to the other. The product of their `directions` is their correlation."""
    signs, ses = np.array([-1.0, 1.0]), np.array([untreated.se, treated.se])
    correlation, se = np.array(directions) @ np.transpose(directions), np.inf
    if np.isfinite(ses).all():
        se = max(float(signs * ses @ correlation @ (signs * ses)), 0.0) ** 0.5
    ci = combined([untreated, treated], signs, correlation)
    return Estimate(treated.estimate - untreated.estimate, se, ci)


def showing(
    result: Counterfactual, quantiles: Iterable[float] | None, at: Iterable[float]
) -> Counterfactual:
    """The same result, whose tables have these `quantiles` and points `at`."""
    shown, points = copy(result), list(at)
    shown._quantiles = result._quantiles if quantiles is None else list(quantiles)
    shown._at, shown.findings = points or result._at, result.findings
    return shown


def counterfactual(
    study: Study,
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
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
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    settings = Settings(*usual, splits, recenter, progress, scheduler)
    plan = Plan(study, settings)
    study.setup.require_arms("A counterfactual")
    (y,) = plan.complete()
    # A pseudo-outcome has the outcome's mean, but not its distribution.
    knots = threshold_knots(y) if plan.study.response.chance is None else np.empty(0)
    outcomes = np.vstack([y] if study.response.levels else [y <= knots[:, None], y])
    # Three thresholds and the outcome itself get regressions, and the others are interpolated.
    last = len(outcomes) - 1
    own = {math.ceil(last * k / 3) - 1 for k in (1, 2, 3) if last} | {last}
    arms = Arms(plan, outcomes, np.arange(1.0, last + 2), sorted(own))
    return Counterfactual(arms, knots, Population(arms.fit.record), arms.fit.findings)
