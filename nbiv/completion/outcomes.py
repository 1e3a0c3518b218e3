"""Pseudo-outcomes, to stand in for outcomes that are censored or missing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nbiv.advice import Option
from nbiv.arrays import Floats
from nbiv.completion.formulas import Steps, censored_outcomes, missing_outcomes, rates
from nbiv.completion.levels import UNDERSMOOTHING, multiplier, shifted
from nbiv.completion.regressions import Hazard, imputation
from nbiv.crossfit.loop import CrossFit, Nuisances, Recipe, StackRecord
from nbiv.crossfit.regressions import Regressions
from nbiv.data import Study
from nbiv.data.coding import two_levels
from nbiv.data.follow_up import CENSORED, COMPETING, FAILED, FollowUp
from nbiv.data.setup import Setup
from nbiv.errors import InputError

# Each hazard's nuisance, and the most periods between which its predictors' effects may change.
HAZARDS = {
    CENSORED: ("censoring_hazard", 3),
    FAILED: ("event_hazard", 3),
    COMPETING: ("event_hazard:competing", 1),
}
FEWEST_OBSERVED = 10  # in an arm

Fitter = Callable[[Recipe], CrossFit]


@dataclass(frozen=True)
class Completion:
    """Pseudo-outcomes of shape (horizons, n), and each row's `chance` of being observed.

    They are not finite if a row was observed although its chance is fitted as 0.
    `missed` has, for the model of leaving and then the outcome's, the share of the differences
    between each category's levels that it did not learn.
    """

    outcomes: Floats
    chance: Floats
    missed: list[dict[str, float]]
    stacks: list[StackRecord]


def completed(study: Study, fit: Fitter, horizons: Floats | None = None) -> Completion:
    """`fit` sees the undivided instrument, and `horizons` end at the study's own."""
    models = _Models(study.setup.undivided or study.setup, fit)
    if study.follow_up is None:
        outcomes, chance = _missing(study, models)
    else:
        outcomes, chance = _censored(study, study.follow_up, models, horizons)
    if not np.isnan(study.y).any():
        outcomes = np.vstack([outcomes[:-1], study.y])
    return Completion(outcomes, chance, models.missed, models.stacks)


class _Models:
    """Held-out fits on (Z, D, X), each corrected by the other rows of its strata and judges."""

    def __init__(self, setup: Setup, fit: Fitter) -> None:
        self._w, self._fit, self._factors = setup.w, fit, setup.x.factors + setup.z.factors
        self.stacks: list[StackRecord] = []
        self.missed: list[dict[str, float]] = []
        # No fit sees the strata in which the instrument is constant, so they are scaled apart.
        sides = setup.informative, ~setup.informative
        self.groups = [arm & side for arm in setup.arms.values() for side in sides]

    def rates(self, hazard: Hazard, shrinkage: float) -> Floats:
        """Shape (periods, n)."""
        rate, exits = rates(self._means(hazard.nuisances)), hazard.exits.astype(float)
        expected = np.sum(hazard.exposure(np.arange(len(exits)))[0] * -np.expm1(-rate), axis=0)
        factor, missed = multiplier(exits, expected, self._w, self._factors, shrinkage)
        self.missed.append(missed)
        return rate * factor

    def mean(self, y: Floats) -> Floats:
        mean, missed = shifted(y, self._means(partial(imputation, y))[0], self._w, self._factors)
        self.missed.append(missed)
        return mean

    def _means(self, nuisances: Callable[[Regressions], Nuisances]) -> Floats:
        """Each row's values are held out in every repeat, so their means over repeats are too."""
        fitted = self._fit(Recipe(nuisances, double=False))
        self.stacks += fitted.stacks
        return np.array([values.mean(axis=0) for values in fitted.values.values()])


def _censored(
    study: Study, follow_up: FollowUp, models: _Models, horizons: Floats | None
) -> tuple[Floats, Floats]:
    if study.setup.numeric_instrument:
        name, z = study.z_names[0], study.z[:, 0]
        sides = {f"rows with {name} = {value:g}": z == value for value in two_levels(z) or ()}
        follow_up.check(sides)
    steps, by_step = Steps.of(follow_up), {}
    for ending, (name, most) in HAZARDS.items():
        if not steps.exits(ending).any():
            continue
        by_step[ending] = [np.ones(study.n)] * steps.count
        if CENSORED in by_step:  # or else no hazard enters the pseudo-outcome
            hazard = Hazard.of(name, steps.last(ending), steps.exits(ending), steps.count, most)
            by_period = models.rates(hazard, 1.0 if ending == CENSORED else UNDERSMOOTHING)
            by_step[ending] = [by_period[period] for period in hazard.periods]
    horizons = np.array([follow_up.horizon]) if horizons is None else horizons
    return censored_outcomes(follow_up, steps, by_step, horizons, study.w, models.groups)


def _missing(study: Study, models: _Models) -> tuple[Floats, Floats]:
    missing = np.isnan(study.y)
    for label, rows in study.setup.arms.items():
        if (count := int(np.sum(rows & ~missing))) < FEWEST_OBSERVED:
            raise InputError(
                f"The outcome {study.outcome!r} is recorded in {count} of the {label}, and ",
                Option("missing", "adjust"),
                f" needs at least {FEWEST_OBSERVED}.",
            )
    (rate,) = models.rates(Hazard.of("missingness", np.zeros(study.n, np.intp), missing, 1), 1.0)
    y, chance = missing_outcomes(study.y, models.mean(study.y), rate, study.w, models.groups)
    return y[None], chance
