"""From the arguments that every analysis shares to its splits, learners, repeats and workers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.checks.identification import refuse_determined
from nbiv.checks.independence import with_found_clusters
from nbiv.checks.observation import poorly_observed, refuse_exploded
from nbiv.checks.own_instrument import own_instrument
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit, Recipe, cross_fit
from nbiv.crossfit.settings import CLUSTERED, Settings
from nbiv.crossfit.splits import check_given, random_splits
from nbiv.data import Study
from nbiv.data.study import check_study
from nbiv.errors import InputError, whole_number
from nbiv.estimators.completion import completed
from nbiv.inference.first_stage import first_stage
from nbiv.inference.record import HeldOut
from nbiv.options import Options

STOPS = (2, 5, 10, 25)  # the counts of repeats at which to ask whether the seed still matters
SETTLED = 0.15  # of the SE; so much noise adds 1% to the estimate's whole error
COMPLETING = 5  # repeats behind a pseudo-outcome, which must be known before any are judged

Recorder = Callable[[str, CrossFit, Study], HeldOut]


class Plan:
    """`options` repeat the analysis, on this study or another of the same rows."""

    def __init__(
        self, study: Study, options: Options, gamma: object = None, se: str | None = None
    ) -> None:
        self.settings, self.study = Settings.of(options, gamma, se), check_study(study)
        if se in CLUSTERED and not study.ways:
            raise InputError(f"se={se!r} is for clusters. Name them in cluster=, or use se='hc1'.")
        self.options, self._progress = replace(options, progress=None), options.progress
        self.tasks = 0  # so far, so that progress never starts again
        self.libraries = libraries(options.learners, self.settings.recenters)
        if options.n_jobs not in (None, -1):
            whole_number("n_jobs", options.n_jobs, 1)
        self._given = None if options.splits is None else check_given(study, options.splits)
        if self._given:
            folds, repeats = max(int(s.fold.max()) for s in self._given) + 1, len(self._given)
            self.settings = replace(self.settings, folds=folds, repeats=repeats, given_splits=True)

    def complete(self, horizons: Floats | None = None) -> Floats:
        """Give `study` pseudo-outcomes if it needs them. Returns them for each of `horizons`."""
        study, lacking = self.study, np.isnan(self.study.y).any()
        if horizons is None and not lacking:
            return study.y[None]
        complete = partial(completed, fit=self.cross_fit)
        found = complete(study, horizons=horizons)
        if lacking:
            refuse_exploded(study, found, complete)
            doubts = list(poorly_observed(study, found))
            self.study = study.with_pseudo_outcome(found.outcomes[-1], found.chance, doubts)
        return found.outcomes

    def cross_fit(self, study: Study, recipe: Recipe) -> CrossFit:
        """For predictions that are averaged over the repeats."""
        return self._run(study, {"": recipe}, self.settings.repeats or COMPLETING)[""]

    def settle(
        self, recipes: Mapping[str, Recipe], record: Recorder
    ) -> dict[str, tuple[CrossFit, HeldOut]]:
        """Repeat each recipe until the seed no longer matters to its record, or as was asked."""
        study, pending, done = self.study, dict(recipes), 0
        # These refuse, before the long part, what cannot be an instrument.
        first_stage(study)
        own_instrument(study)
        refuse_determined(study)
        found: dict[str, tuple[CrossFit, HeldOut]] = {}
        for count in [self.settings.repeats] if self.settings.repeats else STOPS:
            for name, fitted in self._run(study, pending, count, done).items():
                fitted = found[name][0] + fitted if done else fitted
                found[name] = fitted, with_found_clusters(partial(record, name, fitted), study)
            pending = {k: v for k, v in pending.items() if found[k][1].seed_noise > SETTLED}
            if not pending:
                break
            done = count
        return found

    def _run(
        self, study: Study, recipes: Mapping[str, Recipe], repeats: int, done: int = 0
    ) -> dict[str, CrossFit]:
        settings, before = self.settings, self.tasks

        def progress(finished: int, total: int) -> None:
            self.tasks = before + total
            if self._progress:
                self._progress(before + finished, before + total)

        splits = self._given or random_splits(self.study, settings.folds, repeats, settings.seed)
        options = replace(self.options, progress=progress)
        return cross_fit(study, recipes, splits, self.libraries, options, done)
