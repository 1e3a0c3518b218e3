"""From the arguments that every analysis shares to its splits, learners and workers."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nbiv.analyses.completion import completed
from nbiv.analyses.identification import refuse_determined
from nbiv.analyses.settings import Settings, whole_number
from nbiv.arrays import Floats, Ints
from nbiv.checks.own_instrument import own_instrument
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit, Progress, Recipe, cross_fit
from nbiv.crossfit.splits import Split, check_given, random_splits
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.inference.first_stage import first_stage
from nbiv.learners.folds import assign_folds


def check_study(study: Any) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"Expected an nbiv.Study, not a {type(study).__name__}.")
    return study


class Plan:
    """`arguments` repeat the analysis, on this study or another of the same rows."""

    def __init__(
        self,
        study: Study,
        settings: Settings,
        learners: Any,
        n_jobs: int | None,
        splits: Sequence[Split] | None,
        progress: Progress | None,
        scheduler: str | None = None,
    ) -> None:
        self.study = check_study(study)
        self.settings = settings
        self._libraries = libraries(learners)
        self._n_jobs = n_jobs if n_jobs in (None, -1) else whole_number("n_jobs", n_jobs, 1)
        self._progress, self._scheduler = progress, scheduler
        if splits is not None:
            self.splits = check_given(study, splits)
            folds = max(int(split.fold.max()) for split in self.splits) + 1
            self.settings = replace(settings, folds=folds, repeats=len(splits), given_splits=True)
        kept = ("folds", "repeats", "aggregate", "level", "seed", "recenter")
        self.arguments = {name: getattr(settings, name) for name in kept}
        self.arguments |= {"learners": learners, "n_jobs": n_jobs, "splits": splits}
        self.arguments["scheduler"] = scheduler

    def on(self, study: Study) -> "Plan":
        """The same plan for another outcome."""
        plan = copy(self)
        plan.study = study
        return plan

    def complete(self, horizons: Floats | None = None) -> Floats:
        """Give `study` pseudo-outcomes if it needs them. Returns them for each of `horizons`."""
        if horizons is None and not np.isnan(self.study.y).any():
            return self.study.y[None]
        found = completed(self.study, self._fit_one, horizons)
        self.study = found.study
        return found.outcomes

    @cached_property
    def splits(self) -> list[Split]:
        return random_splits(
            self.study, self.settings.folds, self.settings.repeats, self.settings.seed
        )

    @cached_property
    def plain_folds(self) -> Ints:
        """For the tests that follow a linear estimator, which needs no split. Shape (1, n)."""
        study, rng = self.study, np.random.default_rng(self.settings.seed)
        return assign_folds(study.n, self.settings.folds, rng, study.higher, study.fold_clusters)[
            None
        ]

    def cross_fit(self, recipes: Mapping[str, Recipe]) -> dict[str, CrossFit]:
        if not recipes:
            return {}
        # These refuse, before the long part, what cannot be an instrument.
        first_stage(self.study)
        own_instrument(self.study)
        refuse_determined(self.study)
        return self._run(self.study, recipes)

    def _fit_one(self, study: Study, recipe: Recipe) -> CrossFit:
        return self._run(study, {"": recipe})[""]

    def _run(self, study: Study, recipes: Mapping[str, Recipe]) -> dict[str, CrossFit]:
        running = self._n_jobs, self._progress, self._scheduler
        return cross_fit(study, recipes, self.splits, self._libraries, self.settings.seed, *running)
