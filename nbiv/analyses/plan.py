"""From the arguments that every analysis shares to its splits, learners and workers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nbiv.analyses.identification import refuse_determined
from nbiv.analyses.settings import Settings, whole_number
from nbiv.arrays import Ints
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit, Progress, Recipe, cross_fit
from nbiv.crossfit.splits import Split, check_given, random_splits
from nbiv.data import Study
from nbiv.errors import InputError
from nbiv.inference.first_stage import first_stage
from nbiv.learners.folds import assign_folds


class Plan:
    def __init__(
        self,
        study: Study,
        settings: Settings,
        learners: Any,
        n_jobs: int | None,
        splits: Sequence[Split] | None,
        progress: Progress | None,
    ) -> None:
        if not isinstance(study, Study):
            raise InputError(f"Expected an nbiv.Study, not a {type(study).__name__}.")
        self.study = study
        self.settings = settings
        self._libraries = libraries(learners)
        self._n_jobs = n_jobs if n_jobs in (None, -1) else whole_number("n_jobs", n_jobs, 1)
        self._progress = progress
        if splits is not None:
            self.splits = check_given(study, splits)
            folds = max(int(split.fold.max()) for split in self.splits) + 1
            self.settings = replace(settings, folds=folds, repeats=len(splits), given_splits=True)

    @cached_property
    def splits(self) -> list[Split]:
        return random_splits(
            self.study, self.settings.folds, self.settings.repeats, self.settings.seed
        )

    @cached_property
    def plain_folds(self) -> Ints:
        """For the tests that follow a linear estimator, which needs no split. Shape (1, n)."""
        study, rng = self.study, np.random.default_rng(self.settings.seed)
        return assign_folds(study.n, self.settings.folds, rng, study.d, study.fold_clusters)[None]

    def cross_fit(self, recipes: Mapping[str, Recipe]) -> dict[str, CrossFit]:
        if not recipes:
            return {}
        # These refuse, before the long part, what the covariates determine.
        first_stage(self.study)
        refuse_determined(self.study)
        seed = self.settings.seed
        return cross_fit(
            self.study, recipes, self.splits, self._libraries, seed, self._n_jobs, self._progress
        )
