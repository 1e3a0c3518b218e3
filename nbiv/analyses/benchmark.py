"""`nbiv.benchmark`: RM's stacks beside each of their learners."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import scored
from nbiv.analyses.facts import (
    fitting_facts,
    recentring_facts,
    study_dict,
    study_facts,
    study_notes,
)
from nbiv.analyses.fit import Fit
from nbiv.analyses.plan import Plan
from nbiv.analyses.settings import Settings
from nbiv.analyses.side_by_side import ALONE, MEANS, NUISANCES, STACK, SideBySide
from nbiv.arrays import Floats
from nbiv.crossfit.libraries import describe, libraries
from nbiv.crossfit.loop import Progress, StackRecord
from nbiv.crossfit.splits import Split
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.estimators.cross_fitted import SHIFT
from nbiv.estimators.rm import RM
from nbiv.inference.estimates import finite
from nbiv.inference.sampling import Sampling
from nbiv.stacking.stack import Entry
from nbiv.text import Printable, Summary, Table, number
from nbiv.version import __version__

RISKS = (
    "Risk is the mean loss on folds that no fit or stack weight saw; lower is better. For the "
    "three means it is the squared error. For inverse_strength and effect it omits a constant, so "
    "it can be negative, and only differences count. Excess is the risk less the stack's."
)
ESTIMATES = (
    "Each estimate is rm with that learner in all five nuisances. Choosing one after seeing them "
    "voids its interval."
)


class Benchmark(Printable):
    """RM's learners side by side. A value is NaN where a learner failed.

    Attributes
    ----------
    table : DataFrame
        By nuisance and learner, with "stack" last: the held-out `risk` and its `se`, its `excess`
        over the stack's and `excess_se`, the mean `weight`, and CPU `seconds` for one repeat.
    estimates : DataFrame
        By learner: `estimate`, `se`, `low` and `high` of RM with that learner alone.
    """

    def __init__(
        self,
        stack: Fit,
        alone: dict[str, Fit | None],
        values: dict[str, Floats],
        records: list[StackRecord],
    ) -> None:
        self.study, self.settings, self.n = stack.study, stack.settings, stack.n
        self._stack = stack
        self._values = {
            (name, learner): values[key]
            for name in NUISANCES
            for learner in (*alone, STACK)
            if (key := _key(name, learner)) in values
        }
        self._entries: dict[str, list[list[Entry]]] = defaultdict(list)  # a list for each turn
        for record in records:
            self._entries[record.nuisance].append(record.entries)

        columns = ["risk", "se", "excess", "excess_se", "weight", "seconds"]
        index = pd.MultiIndex.from_tuples(self._values, names=["nuisance", "learner"])
        self.table = pd.DataFrame([self._row(*pair) for pair in self._values], index, columns)
        fits = alone | {STACK: stack}
        self.estimates = pd.DataFrame(
            [(fit.estimate, fit.se, *fit.ci) if fit else (np.nan,) * 4 for fit in fits.values()],
            index=pd.Index(list(fits), name="learner"),
            columns=["estimate", "se", "low", "high"],
        )

    @cached_property
    def nuisances(self) -> pd.DataFrame:
        """The held-out values behind the risks: rows as `Fit.nuisances`, columns as `table`."""
        values = np.column_stack([each.ravel() for each in self._values.values()])
        return pd.DataFrame(values, self._stack.nuisances.index, self.table.index)

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the stack's estimate, and the reason for each missing value."""
        return self._stack.warnings + [
            f"{learner!r} has no estimate of its own. {next(self._reasons(learner))}"
            for learner in self.estimates.index[self.estimates["estimate"].isna()]
        ]

    def summary(self) -> Summary:
        rows: Table = [["", "Risk", "SE", "Excess", "SE", "Weight", "CPU s"]]
        for name, block in self.table.groupby("nuisance", sort=False):
            rows.append([name] + [""] * 6)
            for (_, learner), row in block.iterrows():
                cells = [_cell(value) for value in row.iloc[:4]] + [f"{row['weight']:.2f}"]
                if learner == STACK:
                    cells[2:] = [""] * 3
                rows.append([f"  {learner}", *cells, _cell(row["seconds"], "{:.3f}")])
        rows += [[""] * 7, ["rm, by learner", "Estimate", "SE", "Low", "High", "", ""]]
        rows += [[f"  {k}", *map(_cell, row), "", ""] for k, row in self.estimates.iterrows()]

        title = f"Learners for the effect of {self.study.treatment} on {self.study.outcome}"
        facts = study_facts(self.study, self._stack.first_stage, self._stack.held_out_f)
        facts += recentring_facts(["rm"] * self._stack.recentered)
        facts += fitting_facts(self.settings)
        interval = f"Low and High bound a {100 * self.settings.level:g}% interval."
        notes = [RISKS, f"{ESTIMATES} {interval}", *study_notes(self.study)]
        return Summary(title, rows, facts, notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Both tables and the settings, as JSON values. None stands for a failure."""
        return {
            "risks": {name: _records(self.table.xs(name)) for name in NUISANCES},
            "estimates": _records(self.estimates),
            "n": self.n,
            "warnings": self.warnings,
            "study": study_dict(self.study),
            "settings": asdict(self.settings),
            "version": __version__,
        }

    def to_frame(self) -> pd.DataFrame:
        """`estimates`, with the learner as a column."""
        return self.estimates.reset_index()

    def _row(self, name: str, learner: str) -> tuple[Any, ...]:
        sampling = Sampling.of(self.study)
        loss = self._loss(name, learner)
        losses = np.array([loss, loss - self._loss(name, STACK)])
        (risk, excess), (se, excess_se) = (
            sampling.mean(losses),
            sampling.se(sampling.centre(losses)),
        )
        weights = [e.weight for turn in self._entries[name] for e in turn if e.learner == learner]
        # The median turn, because the first also pays for loading libraries.
        times = [sum(e.seconds for e in turn) for turn in self._entries[_key(name, learner)]]
        seconds = float(np.median(times)) * len(times) / self.settings.repeats
        seconds = np.nan if np.isnan(risk) else seconds
        return risk, se, excess, excess_se, 1.0 if learner == STACK else np.mean(weights), seconds

    def _loss(self, name: str, learner: str) -> Floats:
        """Each row's loss, averaged over repeats: repeats reuse the rows, so they add no more."""
        study, fitted = self.study, self._values[name, learner]
        if name in MEANS:
            return np.mean(((study.y if name == "outcome_mean" else study.d) - fitted) ** 2, axis=0)
        treated, baseline, outcome = (self._values[mean, STACK] for mean in MEANS)
        xi = treated - baseline
        # ξ²(target - f)² less its term in the target alone, which is the one that divides by ξ.
        product = 1.0 if name == "inverse_strength" else xi * (study.y - outcome)
        return np.mean((xi * fitted) ** 2 - 2 * product * fitted, axis=0)

    def _reasons(self, learner: str) -> Iterator[str]:
        for name in NUISANCES:
            if (name, learner) not in self._values:
                yield f"It is not among the learners for {name}."
        for variant in ("", ALONE):
            for name in NUISANCES:
                turns = self._entries[_key(name + variant, learner)]
                yield from (f"For {name}: {e.note}" for (e,) in turns if np.isnan(e.cv_risk))
        yield "Its fitted values are not finite."


def benchmark(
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
    settings = Settings(
        describe(learners), folds, repeats, aggregate, level, seed, recenter=recenter
    )
    plan = Plan(study, settings, learners, n_jobs, splits, progress, scheduler)
    recipe = SideBySide({k: v for k, v in libraries(learners).items() if k in NUISANCES})
    if STACK in recipe.learners:
        raise InputError(f"A benchmark keeps the name {STACK!r} for the stack. Rename the learner.")
    plan.complete()
    fitted = plan.cross_fit({"rm": recipe})["rm"]

    def rm(of_means: str = "", of_ratios: str = "") -> Fit | None:
        keys = {name: name + (of_means if name in MEANS else of_ratios) for name in NUISANCES}
        keys[SHIFT] = SHIFT + of_means
        values: dict[str, Any] = {
            name: fitted.values.get(key, np.nan) for name, key in keys.items()
        }
        if not all(np.isfinite(column).all() for column in values.values()):
            return None
        stacks = [s for s in fitted.stacks if s.nuisance in keys.values()]
        return scored("rm", RM(), replace(fitted, values=values, stacks=stacks), plan)

    stack = rm()
    fits = {name: rm(f":{name}", f"{ALONE}:{name}") for name in recipe.learners}
    if stack is None:
        raise InputError("The stack's nuisances are not finite.")
    return Benchmark(stack, fits, fitted.values, fitted.stacks)


def _key(nuisance: str, learner: str) -> str:
    return nuisance if learner == STACK else f"{nuisance}:{learner}"


def _cell(value: float, form: str = "") -> str:
    return "-" if np.isnan(value) else form.format(value) if form else number(value)


def _records(frame: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    rows = frame.to_dict(orient="index")
    return {label: {k: finite(v) for k, v in row.items()} for label, row in rows.items()}
