"""From the arguments that every analysis shares to its splits, learners and workers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from nbiv.arrays import Floats
from nbiv.checks.identification import refuse_determined
from nbiv.checks.observation import poorly_observed, refuse_exploded
from nbiv.checks.own_instrument import own_instrument
from nbiv.crossfit.dispatch import meanwhile
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit, Recipe, cross_fit
from nbiv.crossfit.predictors import covariate_features
from nbiv.crossfit.settings import CLUSTERED, Settings
from nbiv.crossfit.splits import Split, check_given, random_splits
from nbiv.data import Study
from nbiv.data.study import check_study
from nbiv.data.ties import tied_covariates
from nbiv.errors import InputError, whole_number
from nbiv.estimators.completion import completed
from nbiv.inference.first_stage import first_stage
from nbiv.options import Options


class Plan:
    """`options` repeat the analysis, on this study or another of the same rows."""

    def __init__(
        self, study: Study, options: Options, gamma: object = None, se: str | None = None
    ) -> None:
        self.settings, self.study = Settings.of(options, gamma, se), check_study(study)
        if se in CLUSTERED and not study.ways:
            raise InputError(f"se={se!r} is for clusters. Name them in cluster=, or use se='hc1'.")
        self.options, self._running = replace(options, progress=None), options
        self._libraries = libraries(options.learners)
        if options.n_jobs not in (None, -1):
            whole_number("n_jobs", options.n_jobs, 1)
        if options.splits is not None:
            self.splits = check_given(study, options.splits)
            folds = max(int(split.fold.max()) for split in self.splits) + 1
            repeats = len(self.splits)
            self.settings = replace(self.settings, folds=folds, repeats=repeats, given_splits=True)

    def complete(self, horizons: Floats | None = None) -> Floats:
        """Give `study` pseudo-outcomes if it needs them. Returns them for each of `horizons`."""
        study, lacking = self.study, np.isnan(self.study.y).any()
        if horizons is None and not lacking:
            return study.y[None]
        complete = partial(completed, fit=lambda each, recipe: self._run(each, {"": recipe})[""])
        found = complete(study, horizons=horizons)
        if lacking:
            refuse_exploded(study, found, complete)
            doubts = list(poorly_observed(study, found))
            self.study = study.with_pseudo_outcome(found.outcomes[-1], found.chance, doubts)
        return found.outcomes

    @cached_property
    def splits(self) -> list[Split]:
        settings = self.settings
        return random_splits(self.study, settings.folds, settings.repeats, settings.seed)

    def cross_fit(self, recipes: Mapping[str, Recipe]) -> dict[str, CrossFit]:
        if not recipes:
            return {}
        study, cells = self.study, self.study.coded_x.dense.size
        with (
            meanwhile(lambda: covariate_features(study).binned(), cells, self.options),
            meanwhile(lambda: tied_covariates(study), cells, self.options),
        ):
            # These refuse, before the long part, what cannot be an instrument.
            first_stage(study)
            own_instrument(study)
            refuse_determined(study)
        return self._run(study, recipes)

    def _run(self, study: Study, recipes: Mapping[str, Recipe]) -> dict[str, CrossFit]:
        return cross_fit(study, recipes, self.splits, self._libraries, self._running)
