"""The regressions that the estimators run, and which learners fit each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nbiv.errors import unknown
from nbiv.learners.external import ScikitLearner
from nbiv.learners.presets import (
    DEFAULT,
    FIRST_STAGE,
    POSITIVE,
    REGULARIZED,
    UNDERSMOOTHED,
    Library,
    library,
    listed,
)

# Each regression, with the learners that "default" means for it.
DEFAULTS = {
    "propensity": FIRST_STAGE,
    "treatment_mean": DEFAULT,
    "outcome_mean": DEFAULT,
    "inverse_strength": REGULARIZED,
    "effect": UNDERSMOOTHED,
    "strength": POSITIVE,
    "reduced_form": DEFAULT,
    "variance": POSITIVE,
    "inverse_variance": REGULARIZED,
    "kappa1": DEFAULT,
    "kappa2": DEFAULT,
    "kappa3": DEFAULT,
    "outcome_regression": DEFAULT,
    "gamma_mean": DEFAULT,
    "gamma_slope": REGULARIZED,
}
# Those that make a pseudo-outcome, before any estimator runs.
DEFAULTS |= dict.fromkeys(
    ("censoring_hazard", "event_hazard", "missingness", "imputation"), DEFAULT
)


def libraries(learners: Any, guarded: bool = False) -> dict[str, Library]:
    """Each regression's library. In a dict, the key "default" covers those not named.

    With `guarded`, any first stage is trained as the default one is, and `ridge` joins the user's
    own learners in the two ratios, unless a dict names those.
    """
    chosen = learners if isinstance(learners, Mapping) else {"default": learners}
    for name in chosen:
        if name not in (*DEFAULTS, "default"):
            raise unknown("nuisance", name, (*DEFAULTS, "default"))
    rest = chosen.get("default", "default")
    found = {
        name: library(chosen.get(name, rest), default, serial=True)
        for name, default in DEFAULTS.items()
    }
    if guarded:
        found["propensity"] = replace(found["propensity"], guarded=True)
        for name in {"inverse_strength", "effect"} - chosen.keys():
            found[name] = _anchored(found[name], DEFAULTS[name])
    return found


def _anchored(given: Library, default: Library) -> Library:
    """A ratio's target has a long tail, which learners that count rows and not weights overfit.

    The estimate would then keep much of the weighting of 2SLS, and its interval would miss.
    """
    theirs = [member for member in given.members.values() if isinstance(member, ScikitLearner)]
    # If none takes weights, the whole default stands in for them.
    if len(theirs) < len(given.members) or all(member.why_unweighted for member in theirs):
        return given
    return replace(given, members={"ridge": default.members["ridge"]} | given.members)


def describe(learners: Any) -> Any:
    """A `learners=` argument as JSON values."""
    if isinstance(learners, str):
        return learners
    if isinstance(learners, Mapping):
        return {name: describe(value) for name, value in learners.items()}
    if isinstance(learners, Library):
        return list(learners.members)
    if isinstance(learners, list | tuple):
        return [
            list(map(describe, entry)) if isinstance(entry, tuple) else describe(entry)
            for entry in listed(learners)
        ]
    return " ".join(repr(learners).split())
