"""A study of several completed tables: each is fitted, and the fits are pooled."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from nbiv.analyses.fit import Fit
from nbiv.arrays import Floats
from nbiv.checks.assessment import strength
from nbiv.data.imputations import in_table, unpooled
from nbiv.data.study import Study, largest_effect, stacked
from nbiv.errors import InputError
from nbiv.findings import Check, Finding, across_tables, beyond
from nbiv.inference import rubin
from nbiv.inference.estimates import COLUMNS, Estimate, untestable
from nbiv.inference.record import Fits, HeldOut
from nbiv.postestimation.groups import Effects
from nbiv.progress import Watch
from nbiv.settings import Settings

T = TypeVar("T")
REPEATS = 2  # each table has its own seed, so the tables average the seed's noise as repeats do


def each_table(study: Study, given: Settings, run: Callable[[Study, Settings], T]) -> dict[int, T]:
    found: dict[int, T] = {}
    before = finished = total = 0

    def progress(done: int, tasks: int) -> None:
        nonlocal finished, total
        finished = before + done
        total = max(total, before + tasks * (len(study.tables) - len(found)))
        watch(finished, total)

    own = replace(given, repeats=given.repeats or REPEATS, progress=progress)
    with Watch(given.progress) as watch:
        for k, (number, table) in enumerate(study.tables.items()):
            with in_table(number):
                found[number], before = run(table, replace(own, seed=given.seed + k)), finished
    return found


class Pooled(SimpleNamespace):
    """Stands in for a record, with what can be pooled. Whatever asks it for more is refused."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        unpooled()


def pool_records(study: Study, records: list[HeldOut]) -> Any:
    first, rows = max(records, key=lambda each: each.flexible), [each.pooled for each in records]
    shared = "instrument", "chosen_se", "textbook", "flexible", "recentred"
    found = Pooled(study=study, **{name: getattr(first, name) for name in shared})
    found.settings = replace(first.settings, seed=records[0].settings.seed)
    found.pooled = rubin.pool_estimates(rows, first.settings.level, largest_effect(study))
    found.estimates, found.ses = np.array([each.row[:2] for each in rows]).T
    found.interval_df = found.pooled.df
    found.se_kind = " or ".join(dict.fromkeys(each.se_kind for each in records))
    found.seed_noise = np.linalg.norm([each.seed_noise for each in records]) / len(records)
    share: Any = None if first.fits.share is None else np.mean([r.fits.share or 0 for r in records])
    stacks = [stack for each in records for stack in each.fits.stacks]
    found.fits = Fits(stacks=stacks, share=share, unlearned=first.fits.unlearned)
    if first.instrument:
        stage = rubin.pool_stages([each.ground.stage for each in records])
        found.ground = Pooled(stage=Pooled(statistics=stage, df=stage.df))
        found.test = rubin.pool_tests([each.test for each in records])
        sizes = [each.test.strength for each in records]
        found.held_out_f = rubin.pool_f([each.held_out_f for each in records], sizes)
        found.calibration = float(np.mean([each.calibration for each in records]))
    return found


class PooledFit(Fit):
    def __init__(self, study: Study, tables: dict[int, Fit]) -> None:
        fits = list(tables.values())
        study = stacked(study, {number: fit.study for number, fit in tables.items()})
        record = pool_records(study, [fit.record for fit in fits])
        super().__init__(fits[0].method, record, fits[0].given, unpooled)
        self.tables = tables
        self.missing_information = rubin.missing_information([fit.record.pooled for fit in fits])

    def checks(self) -> list[Check]:
        """The instrument's strength is judged when pooled, and all else in each table."""
        run = {k: {c.question: c.found for c in fit.checks()} for k, fit in self.tables.items()}
        asked = dict.fromkeys(question for each in run.values() for question in each)
        checks = [Check(q, across_tables({k: run[k].get(q, []) for k in run})) for q in asked]
        return [strength(self.record), *checks[1:]] if self.first_stage else checks

    @cached_property
    def reduced_form(self) -> Estimate | None:
        found = [fit.reduced_form for fit in self.tables.values() if fit.reduced_form]
        return rubin.pool_estimates(found, self.settings.level) if found else None

    def by_group(self, column: str) -> Effects:
        return self._effects(lambda fit: fit.by_group(column), "equal effects")

    def projection(self, columns: Any) -> Effects:
        return self._effects(lambda fit: fit.projection(columns), "no slope")

    def effect(self, frame: Any) -> Floats:
        return np.mean([fit.effect(frame) for fit in self.tables.values()], axis=0)

    def _effects(self, ask: Callable[[Fit], Effects], null: str) -> Effects:
        found, own, level = [], {}, self.settings.level
        for number, fit in self.tables.items():
            with in_table(number):
                found.append(effects := ask(fit))
                if not effects.table.index.equals(found[0].table.index):
                    raise InputError("Its levels are not those of the first. Merge the rare ones.")
            own[number] = beyond(effects.findings, fit.findings)
        by_row = list(map(list, zip(*(each.rows for each in found), strict=True)))
        rows = [rubin.pool_estimates(each, level) for each in by_row]
        table = found[0].table.copy()
        table[COLUMNS] = [each.row for each in rows]
        if "n" in table:
            table["n"] = np.mean([each.table["n"] for each in found], axis=0).round().astype(int)
        table["missing_information"] = shares = list(map(rubin.missing_information, by_row))
        test = untestable(f"No test of {null}: the instrument is too weak for some of them.")
        if all(each.test.df for each in found) and np.isfinite([r.ci for r in rows]).all():
            test = rubin.pool_wald([each.test for each in found], null)
        doubts = [each for each in self.findings if each.severity == "warning"]
        findings = [self._note(max(shares), "up to "), *doubts, *across_tables(own)]
        return found[0].with_rows(table, rows, test, findings)

    def _findings(self) -> list[Finding]:
        return [self._note(self.missing_information or 0.0), *super()._findings()]

    def _note(self, share: float, about: str = "") -> Finding:
        count, sizes = len(self.tables), [fit.n for fit in self.tables.values()]
        rows = f" of {min(sizes):,} to {max(sizes):,} rows" if np.ptp(sizes) else ""
        message = (
            f"Rubin's rules pool {count} completed tables{rows}. The fraction of missing "
            f"information is {about}{share:.0%}."
        )
        return Finding("pooled-imputations", message, figure=share, severity="note")
