"""`nbiv.benchmark`: RM's stacks beside each of their learners."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import as_fit
from nbiv.analyses.fit import Fit
from nbiv.analyses.plan import Plan
from nbiv.analyses.side_by_side import MEANS, NUISANCES, STACK, SideBySide, key, part
from nbiv.arrays import Floats
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.rm import RM
from nbiv.findings import Finding
from nbiv.inference.estimates import COLUMNS, Estimate, critical_value, estimates_frame
from nbiv.inference.record import HeldOut
from nbiv.inference.sampling import Sampling
from nbiv.printing.facts import json_rows
from nbiv.printing.labels import outcome_name, treatment_name
from nbiv.printing.result import Analysis, Layout
from nbiv.settings import Progress, Settings
from nbiv.stacking.stack import Entry
from nbiv.text import MANUSCRIPT, Style, Table, estimates_table, number, percent

RISKS = (
    "Risk is the prediction error in rows that no model saw; lower is better. For the first three "
    "models it is the mean squared error. For inverse_strength and effect it omits a constant, so "
    "it can be negative, and only differences count. Excess is the risk less that of the stack, "
    "the learners' weighted mix."
)
ESTIMATES = (
    "Each estimate is rm with that learner in all five models. Choosing one after seeing them "
    "voids its interval."
)


class Benchmark(Analysis):
    """RM's learners side by side. A value is NaN where a learner failed or did not serve.

    Attributes
    ----------
    table : DataFrame
        By nuisance and learner, with "stack" last: the held-out `risk` and its `se`, its `excess`
        over the stack's and `excess_se`, the mean `weight`, and CPU `seconds` for one repeat.
    estimates : DataFrame
        By learner: `estimate`, `se`, `low` and `high` of RM with that learner alone.
    margins : Series
        By nuisance and learner, the half-width of an interval for `excess`. By Bonferroni's rule,
        all the intervals hold together at the chosen level.
    verdict : str
        Whether any learner beats the stack: whether any such interval lies below zero.

    Notes
    -----
    The risk of a fitted value f is the mean of (D − f)² or (Y − f)² for the three means, of ξ²f² −
    2f for `inverse_strength`, and of ξ²f² − 2fξ(Y − μY) for `effect`. The last two are weighted
    squared errors without a term that does not involve f, and can be negative. Every learner is
    fitted and scored on the stack's ξ and μY, so that the risks compare; only its own estimate uses
    its own. Standard errors hold the fits fixed.
    """

    def __init__(
        self, stack: Fit, alone: dict[str, HeldOut | None], fitted: CrossFit, learners: list[str]
    ) -> None:
        super().__init__(stack.record)
        effect = f"{treatment_name(self.study)} on {outcome_name(self.study)}"
        self.title = f"Learners for the effect of {effect}"
        self._stack, self.notes = stack, [RISKS]
        self._held_out = {
            (name, learner): fitted.values[key(name, learner)]
            for name in NUISANCES
            for learner in (*learners, STACK)
            if key(name, learner) in fitted.values
        }
        self._entries: dict[str, list[list[Entry]]] = defaultdict(list)  # a list for each turn
        for record in fitted.stacks:
            self._entries[record.nuisance].append(record.entries)

        columns = ["risk", "se", "excess", "excess_se", "weight", "seconds"]
        index = pd.MultiIndex.from_tuples(self._held_out, names=["nuisance", "learner"])
        self.table = pd.DataFrame([self._row(*pair) for pair in self._held_out], index, columns)
        records = alone | {STACK: stack.record}
        self._found: dict[str, Estimate] = {k: each.pooled for k, each in records.items() if each}
        self.estimates = estimates_frame(self._found, "learner").reindex(list(records))[COLUMNS[:4]]

    @property
    def margins(self) -> pd.Series:
        compared = max(int((self.table["excess_se"] > 0).sum()), 1)
        level = 1 - (1 - self.settings.level) / compared
        return critical_value(level, Sampling.of(self.study.setup).df) * self.table["excess_se"]

    @property
    def verdict(self) -> str:
        rounding = 1e-9 * self.table["risk"].abs()  # a learner may be the whole stack
        better = self.table.index[self.table["excess"] + self.margins < -rounding]
        wins = defaultdict(list)
        for nuisance, learner in better:
            wins[learner].append(nuisance)
        allowance = (
            f"by more than chance, at the {percent(self.settings.level)} level over all the "
            "learners and models together"
        )
        if not wins:
            return f"No learner beats the stack {allowance}."
        named = "; ".join(f"{learner!r} in {', '.join(where)}" for learner, where in wins.items())
        who = "One learner beats" if len(wins) == 1 else f"{len(wins)} learners beat"
        return f"{who} the stack {allowance}: {named}."

    @property
    def nuisances(self) -> pd.DataFrame:
        """The held-out values behind the risks: rows as `Fit.nuisances`, columns as `table`."""
        values = np.column_stack([each.ravel() for each in self._held_out.values()])
        return pd.DataFrame(values, self._stack.nuisances.index, self.table.index)

    def _findings(self) -> list[Finding]:
        """Those of the stack's estimate, and the reason for each missing value."""
        return self._stack.findings + [
            Finding("left-out", f"{name!r} has no estimate of its own. {next(self._reasons(name))}")
            for name in self.estimates.index[self.estimates["estimate"].isna()]
        ]

    def layouts(self) -> list[Layout]:
        return [self._estimates(MANUSCRIPT)]

    def _table(self, style: Style) -> Table:
        rows: Table = [["", "Risk", "SE", "Excess", "SE", "Weight", "CPU s"]]
        for name, block in self.table.groupby("nuisance", sort=False):
            rows.append([name] + [""] * 6)
            for (_, learner), row in block.iterrows():
                cells = [_cell(value) for value in row.iloc[:4]] + [f"{row['weight']:.2f}"]
                if learner == STACK:
                    cells[2:] = [""] * 3
                rows.append([f"  {learner}", *cells, _cell(row["seconds"], "{:.3f}".format)])
        return rows

    def _more(self, style: Style) -> list[Layout]:
        return [self._estimates(style), Layout("", [], [self.verdict])]

    def _estimates(self, style: Style) -> Layout:
        frame = self.estimates.dropna().rename_axis("Learner")
        table = estimates_table(frame, self.settings.level, style, self._found.values())
        return Layout(self._stack.title, table, [ESTIMATES])

    def _values(self) -> dict[str, Any]:
        risks = {name: json_rows(self.table.xs(name)) for name in NUISANCES}
        return {"risks": risks, "estimates": json_rows(self.estimates), "verdict": self.verdict}

    def to_frame(self) -> pd.DataFrame:
        """`estimates`, with the learner as a column."""
        return self.estimates.reset_index()

    def _row(self, name: str, learner: str) -> tuple[Any, ...]:
        sampling = Sampling.of(self.study.setup)
        loss = self._loss(name, learner)
        losses = np.array([loss, loss - self._loss(name, STACK)])
        risk, excess = sampling.mean(losses)
        se, excess_se = sampling.se(sampling.centre(losses))
        weights = [e.weight for turn in self._entries[name] for e in turn if e.learner == learner]
        # The median turn, because the first also pays for loading libraries.
        times = [sum(e.seconds for e in turn) for turn in self._entries[key(name, learner)]]
        seconds = float(np.median(times)) * len(times) / len(self.record.estimates)
        seconds = np.nan if np.isnan(risk) else seconds
        return risk, se, excess, excess_se, 1.0 if learner == STACK else np.mean(weights), seconds

    def _loss(self, name: str, learner: str) -> Floats:
        """Each row's loss, averaged over repeats: repeats reuse the rows, so they add no more."""
        study, fitted = self.study, self._held_out[name, learner]
        if name in MEANS:
            return np.mean(((study.y if name == "outcome_mean" else study.d) - fitted) ** 2, axis=0)
        treated, baseline, outcome = (self._held_out[mean, STACK] for mean in MEANS)
        xi = treated - baseline
        # ξ²(target - f)² less its term in the target alone, which is the one that divides by ξ.
        product = 1.0 if name == "inverse_strength" else xi * (study.y - outcome)
        return np.mean((xi * fitted) ** 2 - 2 * product * fitted, axis=0)

    def _reasons(self, learner: str) -> Iterator[str]:
        for name in NUISANCES:
            if (name, learner) not in self._held_out:
                yield f"It is not among the learners for {name}."
        for alone in (False, True):
            for name in NUISANCES:
                turns = self._entries[key(name, learner, alone)]
                yield from (f"For {name}: {e.note}" for (e,) in turns if np.isnan(e.cv_risk))
        yield "Its fitted values are not finite."


def _cell(value: float, show: Callable[[float], str] = number) -> str:
    return "-" if np.isnan(value) else show(value)


def benchmark(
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
) -> Benchmark:
    """Each learner's held-out risk, weight and time in RM's five nuisances, and its estimate.

    The arguments are those of `estimate`, whose result for them is the row "stack".

    Examples
    --------
    >>> import nbiv
    >>> study = nbiv.simulation.design("no-interaction").study(1000, seed=1)
    >>> result = nbiv.benchmark(study, ["glm", "lasso"], repeats=1)
    >>> list(result.table.loc["propensity"].index)
    ['glm', 'lasso', 'stack']
    """
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    settings = Settings(*usual, splits, recenter, progress, scheduler)
    plan = Plan(study, settings)
    recipe = SideBySide({k: v for k, v in plan.libraries.items() if k in NUISANCES})
    if STACK in recipe.learners:
        raise InputError(f"A benchmark keeps the name {STACK!r} for the stack. Rename the learner.")
    plan.complete()
    fitted, record = plan.settle_rm(recipe.nuisances, lambda fitted: part(fitted, STACK))
    # A learner that only joined the user's in the ratios has no estimate of its own.
    named = {name for each in libraries(learners).values() for name in each.members}
    alone: dict[str, HeldOut | None] = {name: None for name in recipe.learners if name in named}
    for name in alone:
        own = part(fitted, name)
        if all(np.isfinite(column).all() for column in own.values.values()):
            alone[name] = RM.record(record.study, record.ground, plan.settings, own)
    return Benchmark(as_fit("rm", record, plan), alone, fitted, recipe.learners)
