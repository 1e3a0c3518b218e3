"""From the arguments that every analysis shares to its splits, learners, repeats and workers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.checks.identification import own_instrument
from nbiv.checks.independence import with_found_clusters
from nbiv.completion.checks import poorly_observed, refuse_exploded
from nbiv.completion.outcomes import completed
from nbiv.crossfit.libraries import libraries
from nbiv.crossfit.loop import CrossFit, Nuisances, Recipe, cross_fit
from nbiv.crossfit.predictors import Predictors
from nbiv.crossfit.regressions import Regressions
from nbiv.crossfit.splits import NothingToLearn, check_enough, check_given, random_splits
from nbiv.data import Study
from nbiv.data.study import changed, check_study
from nbiv.errors import InputError
from nbiv.estimators.rm import RM
from nbiv.inference.groundwork import Groundwork
from nbiv.inference.record import HeldOut
from nbiv.progress import Watch
from nbiv.settings import CLUSTERED, Settings

STOPS = (2, 5, 10, 25)  # the counts of repeats at which to ask whether the seed still matters
SETTLED = 0.15  # of the SE; so much noise adds 1% to the estimate's whole error
DEAR = 1_000_000  # cells, beyond which it pays to ask after one repeat too
COMPLETING = 5  # repeats behind a pseudo-outcome, which must be known before any are judged

Recorder = Callable[[str, CrossFit, Study, Groundwork], HeldOut]


class Plan:
    """`given` repeat the analysis, on this study or another of the same rows."""

    def __init__(self, study: Study, settings: Settings, ground: Groundwork | None = None) -> None:
        self.study, self.ground = check_study(study), ground or Groundwork(study.setup)
        if settings.se in CLUSTERED and not study.setup.ways:
            names = " is for clusters. Name them in ", Option("cluster"), ", or use "
            raise InputError(Option("se", settings.se), *names, Option("se", "hc1"), ".")
        self.settings = self.given = replace(settings, progress=None)
        self.libraries = libraries(settings.learners, settings.recenters)
        self.watch = Watch(settings.progress)
        self.tasks = 0  # so far, so that progress never starts again
        if settings.splits is not None:
            splits = check_given(study.setup, settings.splits)
            folds = max(int(each.fold.max()) for each in splits) + 1
            self.settings = replace(self.given, folds=folds, repeats=len(splits))

    def complete(self, horizons: Floats | None = None) -> Floats:
        """Give `study` pseudo-outcomes if it needs them. Returns them for each of `horizons`."""
        study, lacking = self.study, np.isnan(self.study.y).any()
        if horizons is None and not lacking:
            return study.y[None]
        # Censoring may depend on all of an instrument that the estimate dichotomizes.
        ground = Groundwork(whole) if (whole := study.setup.undivided) else self.ground
        complete = partial(completed, fit=partial(self.cross_fit, ground=ground))
        found = complete(study, horizons=horizons)
        if lacking:
            refuse_exploded(study, found, complete)
            pseudo, doubts = found.outcomes[-1], list(poorly_observed(study, found))
            response = replace(study.response, pseudo=pseudo, chance=found.chance, findings=doubts)
            self.study = changed(study, response=response)
        return found.outcomes

    def cross_fit(self, recipe: Recipe, ground: Groundwork) -> CrossFit:
        """For predictions that are averaged over the repeats."""
        return self._run(ground, {"": recipe}, self.settings.repeats or COMPLETING)[""]

    def settle(
        self, recipes: Mapping[str, Recipe], record: Recorder
    ) -> dict[str, tuple[CrossFit, HeldOut]]:
        """Repeat each recipe until the seed no longer matters to its record, or as was asked."""
        ground, pending, done = self.ground, dict(recipes), 0
        self._refuse_unusable()
        found: dict[str, tuple[CrossFit, HeldOut]] = {}
        dear = self.study.n * (ground.setup.x.dense.shape[1] + 1) > DEAR
        stops = (1, *STOPS) if dear else STOPS
        for count in [self.settings.repeats] if self.settings.repeats else stops:
            for name, fitted in self._run(ground, pending, count, done).items():
                fitted = found[name][0] + fitted if done else fitted
                own = with_found_clusters(partial(record, name, fitted), self.study, ground)
                found[name] = fitted, own
                if self.settings.repeats or _noise(partial(record, name), fitted, own) <= SETTLED:
                    del pending[name]
            if not pending:
                break
            done = count
        return found

    def settle_rm(
        self, nuisances: Callable[[Regressions], Nuisances], own: Callable[[CrossFit], CrossFit]
    ) -> tuple[CrossFit, HeldOut]:
        """For other `nuisances` than RM's, from whose fits `own` makes those of its record."""

        def record(_: str, fitted: CrossFit, study: Study, ground: Groundwork) -> HeldOut:
            return RM.record(study, ground, self.settings, own(fitted))

        return self.settle({"rm": Recipe(nuisances)}, record)["rm"]

    def _refuse_unusable(self) -> None:
        """Before the long part: what cannot be an instrument, or only for a linear method."""
        setup = self.ground.stage.setup  # the first stage has refusals of its own
        own_instrument(self.ground)
        fixed = f"The covariates determine the instrument {setup.instruments.listed}"
        if setup.only_linear:
            raise NothingToLearn(
                f"{fixed}, as a state and a year do in a difference in differences. Only a linear "
                "method can use it."
            )
        if (found := self.ground.determination) and found.complete:
            raise NothingToLearn(
                f"{fixed}, though not linearly: {found.evidence}. Only a linear method can use it."
            )

    def _run(
        self, ground: Groundwork, recipes: Mapping[str, Recipe], repeats: int, done: int = 0
    ) -> dict[str, CrossFit]:
        settings, before = self.settings, self.tasks

        def progress(finished: int, total: int) -> None:
            self.tasks = before + total
            self.watch(before + finished, before + total)

        draw = self.ground.setup, self.ground.groups.for_folds, settings.folds
        splits = list(settings.splits or random_splits(*draw, repeats, settings.seed))
        for double in sorted({each.double for each in recipes.values()}, reverse=True):
            check_enough(ground.setup, splits, double, done)
        with self.watch, threadpool_limits(1):  # or the cores would set the last digits
            shared = ground.groups, ground.covariates, ground.recentring
            data = Predictors(
                self.study.y, *shared, self.libraries["propensity"].guarded, settings.seed
            )
            watched = replace(settings, progress=progress)
            return cross_fit(data, recipes, splits, self.libraries, watched, done)


def _noise(record: Callable[..., HeldOut], fitted: CrossFit, own: HeldOut) -> float:
    """The seed's noise, in SEs. In one repeat, the two halves' fits stand in for two seeds'."""
    # The other readings set the interval's ends, if it has any.
    records = [own, *own.other_readings] if np.isfinite(own.pooled.ci).all() else [own]
    if len(fitted.folds) > 1:
        return max(each.seed_noise for each in records)
    if not fitted.one_half:
        return np.inf
    half = record(replace(fitted, values=fitted.one_half), own.study, own.ground)
    return max(map(_apart, records, [half, *half.other_readings]))


def _apart(own: HeldOut, half: HeldOut) -> float:
    spread = own.sampling.se(half.influence - own.influence)
    return float(max(spread[0], abs(half.estimates - own.estimates)[0]) / (own.ses[0] or np.inf))
