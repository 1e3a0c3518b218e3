"""`nbiv.scan`: the treatment's effect on each of many outcomes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nbiv.analyses.estimate import fall_back
from nbiv.analyses.plan import Plan
from nbiv.analyses.scan.adjusting import adjusted
from nbiv.analyses.scan.batch import Row, fit_batch
from nbiv.analyses.scan.outcomes import all_rows, read_outcome, refuse_duplicates, without_outcomes
from nbiv.arrays import Floats
from nbiv.checks.identification import nearly_determined, own_instrument
from nbiv.checks.learners import dropped_learners
from nbiv.checks.normality import few_clusters
from nbiv.checks.strength import weak_instrument
from nbiv.crossfit.dispatch import THREADED_CELLS, dispatch
from nbiv.crossfit.loop import CrossFit, Nuisances
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.splits import NothingToLearn, Split
from nbiv.data import Study
from nbiv.data.roles import as_names
from nbiv.data.study import check_study, data_findings
from nbiv.dispatch import cores
from nbiv.errors import InputError
from nbiv.estimators import rm
from nbiv.estimators.cross_fitted import recentring_shift
from nbiv.estimators.tsls import on_the_line
from nbiv.files.cells import listing
from nbiv.files.table import locate
from nbiv.findings import Finding
from nbiv.inference.estimates import estimates_frame
from nbiv.inference.record import HeldOut
from nbiv.printing.facts import json_rows
from nbiv.printing.labels import column_labels, treatment_name
from nbiv.printing.result import Analysis
from nbiv.settings import Progress, Settings
from nbiv.text import TEXT, Style, Table, add_column, estimates_table

CELLS, MOST_OUTCOMES = 1_000_000, 50  # in a batch
BATCHES_A_CORE, CLUSTER_CORES = 2, 16  # held at once
MOST_SHOWN = 30
ADJUSTED = (
    "The adjusted p allows for all {:,} outcomes and their correlations: rejecting where it is "
    "under {:g} makes any false discovery no likelier than that. Each interval holds for its own "
    "outcome alone, and estimates picked for their small p-values overstate the effects."
)


class Scan(Analysis):
    """The result of `nbiv.scan`.

    Attributes
    ----------
    table : DataFrame
        By outcome: `estimate`, `se`, `low`, `high`, `p_value`, `p_adjusted` and the rows used, `n`.
        An outcome that has no estimate has NaN in those, and the `reason`.
    """

    def __init__(
        self,
        record: HeldOut,
        rows: dict[str, Row | Finding],
        labels: dict[str, str],
        notes: list[str],
        found: list[Finding],
    ) -> None:
        """`record` is of the shared first stage, and `found` is about that."""
        super().__init__(record)
        self.title = f"Average effect of {treatment_name(self.study)} on {len(rows):,} outcomes"
        self.rows = done = {name: row for name, row in rows.items() if isinstance(row, Row)}
        table = estimates_frame({name: row.found for name, row in done.items()}, "outcome")
        sketches = np.array([row.sketch for row in done.values()])
        table["p_adjusted"] = adjusted(table["p_value"].to_numpy(), sketches, self.settings.seed)
        table["n"] = pd.array([row.n for row in done.values()], "Int64")
        reasons = {k: "" if isinstance(row, Row) else str(row.message) for k, row in rows.items()}
        self.table = table.reindex(list(rows)).assign(reason=pd.Series(reasons))
        self.notes = [ADJUSTED.format(len(done), 1 - self.settings.level)]
        self.labels, self._coding, self.findings = labels, notes, found + _by_outcome(rows, found)

    def clearest(self, count: int | None = None) -> pd.DataFrame:
        """The rows of `table` that have an estimate, from the smallest p-value."""
        return self.table.loc[list(self.rows)].sort_values("p_value", kind="stable")[:count]

    def _table(self, style: Style) -> Table:
        frame = self.clearest(MOST_SHOWN if style is TEXT else None)
        found = [self.rows[name].found for name in frame.index]
        named = frame.rename(index=self.labels).rename_axis("Outcome")
        table = estimates_table(named.drop(columns="n"), self.settings.level, style, found)
        add_column(table, "Adjusted", map(style.p, frame["p_adjusted"]))
        add_column(table, "Rows", map("{:,}".format, frame["n"]))
        return table

    def _notes(self, style: Style) -> list[str]:
        notes = super()._notes(style) + self._coding
        if style is TEXT and len(self.rows) > MOST_SHOWN:
            notes.insert(0, f"These have the {MOST_SHOWN} smallest p-values.")
        return notes

    def _values(self) -> dict[str, Any]:
        rows = json_rows(self.table.astype({"n": object}).replace({pd.NA: None}))
        for name, row in self.rows.items():
            rows[name]["robust_set"] = row.found.to_dict()["robust_set"]
        return {"rows": rows}


def scan(
    study: Study,
    outcomes: str | Iterable[str],
    *,
    learners: Any = "default",
    folds: int = 5,
    repeats: int | None = None,
    aggregate: str = "adjusted",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    splits: Sequence[Split] | None = None,
    recenter: bool | None = None,
    progress: Progress | None = None,
    scheduler: str | None = None,
) -> Scan:
    """Estimate the effect on each of many outcomes, from one first stage and one set of splits.

    Parameters
    ----------
    outcomes : list of str
        Numeric or binary columns of the study's table. Each is analysed in the rows that have it,
        even those that lack the study's own outcome. The other arguments are those of `estimate`.

    Notes
    -----
    The estimator is "rm", and `learners` fit the treatment's models. Each outcome's own two models
    are shrunken regressions on the covariates, their splines and their products. The study's
    `event` counts for every two-valued outcome that has that value.

    Examples
    --------
    >>> import nbiv
    >>> frame = nbiv.simulation.design("no-interaction").sample(1000, seed=1)
    >>> study = nbiv.Study(frame, "y", "d", "z", ["x1", "x2"])
    >>> nbiv.scan(study, ["y", "x3"], repeats=1).table["n"].tolist()
    [1000, 1000]
    """
    usual = learners, folds, repeats, aggregate, level, seed, n_jobs
    settings = Settings(*usual, splits, recenter, progress, scheduler)
    event = study.event if check_study(study).status is None else None
    study = all_rows(study)
    names = list({locate(study.frame, name): name for name in as_names(outcomes)}.values())
    if not names:
        raise InputError("Name at least one outcome to scan.")
    refuse_duplicates(study)
    plan = Plan(without_outcomes(study), settings)
    shared, record, found = _first_stage(plan)

    rows: dict[str, Any] = dict.fromkeys(map(str, names))
    notes: list[str] = []
    read = partial(read_outcome, study, event=event, notes=notes)
    with plan.watch as watch:
        for done, (name, row) in enumerate(_rows(plan, shared, list(rows), read), start=1):
            rows[name] = row
            watch(plan.tasks + done, plan.tasks + len(rows))
    if not any(isinstance(row, Row) for row in rows.values()):
        name, why = next(iter(rows.items()))
        raise InputError(f"Every outcome fails, as {name!r} does. ", why.private or why.message)
    return Scan(record, rows, column_labels(study, rows), notes, found)


def _rows(
    plan: Plan, shared: CrossFit | None, names: list[str], read: Callable[[str], Floats | Finding]
) -> Iterator[tuple[str, Row | Finding]]:
    """Each outcome's row, or why it has none. Only a few batches are read at a time."""
    study, settings = plan.study, plan.settings
    size = int(np.clip(CELLS // study.n, 1, MOST_OUTCOMES))
    most = size * BATCHES_A_CORE * (CLUSTER_CORES if settings.scheduler else cores(settings.n_jobs))
    # In processes: every wave would start new threads, each of which keeps memory of its own.
    cost = min(10 * study.n * size, THREADED_CELLS)
    for start in range(0, len(names), most):
        held = {}
        for name in names[start : start + most]:
            if isinstance(values := read(name), Finding):
                yield name, values
            else:
                held[name] = values
        # Outcomes that lack the same rows share most of their work.
        ordered = sorted(held, key=lambda name: np.isnan(held[name]).sum())
        batches = [ordered[k : k + size] for k in range(0, len(ordered), size)]
        calls = [(study, settings, shared, np.array([*map(held.pop, each)])) for each in batches]
        results = dispatch(fit_batch, calls, cost, settings) if calls else []
        for result, batch in zip(results, batches, strict=True):
            yield from zip(batch, result, strict=True)
        calls.clear()


def _first_stage(plan: Plan) -> tuple[CrossFit | None, HeldOut, list[Finding]]:
    """The fits that all outcomes share, their record, and what its checks find."""

    def of_noise(fitted: CrossFit) -> CrossFit:
        zeros = dict.fromkeys(["outcome_mean", "effect"], np.zeros(fitted.folds.shape))
        return replace(fitted, values=fitted.values | zeros)

    try:
        shared = plan.settle_rm(_treatment_models, of_noise)[0]
        record = rm.RM.record(plan.study, plan.ground, plan.settings, of_noise(shared))
    except NothingToLearn as reason:
        shared, record = None, fall_back("rm", plan, reason).record
        record = replace(on_the_line(plan.study, plan.ground, plan.settings), fits=record.fits)
    found = data_findings(plan.study) + weak_instrument(record) + own_instrument(plan.ground)
    found += nearly_determined(record) + record.findings + few_clusters(record.sampling)
    return shared, record, [*found, *dropped_learners(record.fits.stacks)]


def _treatment_models(fits: Regressions) -> Nuisances:
    means = {"propensity": rm.propensity(fits), "treatment_mean": rm.treatment_mean(fits)}
    xi = means["propensity"](fits.second) - means["treatment_mean"](fits.second)
    tau = {"inverse_strength": rm.fit_inverse_strength(fits, xi)}
    return means | tau | recentring_shift(fits, means)


def _by_outcome(rows: dict[str, Row | Finding], said: list[Finding]) -> list[Finding]:
    """What outcomes add to `said`. Those with the same finding share a line."""
    known = {each.check for each in said}
    alike: dict[tuple[Finding, str], list[str]] = {}
    for name, row in rows.items():
        for each in row.findings if isinstance(row, Row) else [row]:
            if each.check not in known:
                alike.setdefault((each, each.private), []).append(name)
    return [replace(each, about=listing(names)) for (each, _), names in alike.items()]
