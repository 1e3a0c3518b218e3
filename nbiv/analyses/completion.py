"""From a study with censored or missing outcomes to one with pseudo-outcomes in their place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nbiv.analyses.diagnostics import dropped_learners
from nbiv.arrays import Flags, Floats
from nbiv.crossfit.loop import CrossFit, Recipe
from nbiv.crossfit.observation import Hazard, Imputation
from nbiv.data import Study
from nbiv.data.follow_up import CENSORED, COMPETING, FAILED
from nbiv.errors import InputError
from nbiv.inference.pseudo_outcomes import Steps, censored_outcomes, missing_outcomes, rates

# Each hazard's nuisance, and the most periods between which its predictors' effects may change.
HAZARDS = {
    CENSORED: ("censoring_hazard", 3),
    FAILED: ("event_hazard", 3),
    COMPETING: ("event_hazard:competing", 1),
}
FEWEST_OBSERVED = 10  # in an arm
SMALL_CHANCE, MANY = 0.05, 0.01

# Cross-fits some recipes, each on a study of its own.
Fitter = Callable[[list[tuple[Study, Recipe]]], list[CrossFit]]


@dataclass(frozen=True)
class Completion:
    """The study with pseudo-outcomes, and those of all the horizons asked for, shape (m, n)."""

    study: Study
    outcomes: Floats


def completed(study: Study, fit: Fitter, horizons: Floats | None = None) -> Completion:
    """`horizons` end at the study's own."""
    groups = list(study.arms.values())
    known = ~np.isnan(study.y)
    # Censoring may depend on all of an instrument that the estimate dichotomizes.
    whole = study.undivided or study
    fitted: list[CrossFit] = []

    if (follow_up := study.follow_up) is not None:
        horizons = np.array([follow_up.horizon]) if horizons is None else horizons
        steps = Steps.of(follow_up)
        recipes = {
            ending: Hazard.of(name, steps.last(ending), steps.exits(ending), steps.count, most)
            for ending, (name, most) in HAZARDS.items()
            if steps.exits(ending).any()
        }
        by_step = dict.fromkeys(recipes, [np.ones(study.n)] * steps.count)
        if CENSORED in recipes:  # or else no hazard enters the pseudo-outcome
            fitted = fit(
                [(whole.with_outcome(each.exits.astype(float)), each) for each in recipes.values()]
            )
            for (ending, recipe), each in zip(recipes.items(), fitted, strict=True):
                by_period = rates(_means(each))
                by_step[ending] = [by_period[period] for period in recipe.periods]
        outcomes, chance = censored_outcomes(follow_up, steps, by_step, horizons, study.w, groups)
    else:
        _check_observed(study, known)
        absence = Hazard.of("missingness", np.zeros(study.n, dtype=np.intp), ~known, 1)
        fitted = fit(
            [
                (whole.with_outcome(known.astype(float)), absence),
                (
                    whole.with_outcome(np.where(known, study.y, np.nanmean(study.y))),
                    Imputation(study.y),
                ),
            ]
        )
        rate, mean = rates(_means(fitted[0])[0]), _means(fitted[1])[0]
        y, chance = missing_outcomes(study.y, mean, rate, study.w, groups)
        outcomes = y[None]

    if known.all():
        return Completion(study, np.vstack([outcomes[:-1], study.y]))
    if not np.isfinite(outcomes).all():
        raise InputError(
            "Some rows were observed although their chance of it is fitted as 0. Give the "
            "censoring_hazard or missingness smoother learners, or choose an earlier horizon."
        )
    warnings = _small_chances(study, chance)
    warnings += dropped_learners(record.entries for each in fitted for record in each.stacks)
    return Completion(study.with_pseudo_outcome(outcomes[-1], chance, warnings), outcomes)


def _means(fitted: CrossFit) -> Floats:
    """Each row's values are held out in every repeat, so their means over repeats are too."""
    return np.array([values.mean(axis=0) for values in fitted.values.values()])


def _check_observed(study: Study, known: Flags) -> None:
    for label, rows in study.arms.items():
        if (count := int(np.sum(known & rows))) < FEWEST_OBSERVED:
            raise InputError(
                f"The outcome {study.outcome!r} is recorded in {count} of the {label}, and "
                f"missing='adjust' needs at least {FEWEST_OBSERVED}."
            )


def _small_chances(study: Study, chance: Floats) -> list[str]:
    """Rows that are seldom observed, or one whose weight could decide the estimate."""
    share = float(np.mean(study.w * (chance < SMALL_CHANCE)))
    through = ~np.isnan(study.y)
    if study.follow_up is not None:
        through = study.follow_up.time >= study.follow_up.horizon
    weight = 1 / chance[through].min(initial=1.0)
    if share < MANY and weight < max(1 / SMALL_CHANCE, study.n**0.5 / 2):
        return []
    cure = "Consider an earlier horizon." if study.follow_up else "Consider a narrower population."
    return [
        f"The fitted chance of being observed is below {SMALL_CHANCE:.0%} for {share:.2%} of the "
        f"rows, and one observed row stands for {weight:,.0f}. No weight is truncated. For such "
        f"rows the estimate rests on the outcome's model, and the interval may be too short. {cure}"
    ]
