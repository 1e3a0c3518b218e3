"""The regressions that the estimators run, and which learners fit each."""

from collections.abc import Mapping
from typing import Any

from nbiv.errors import unknown
from nbiv.learners.presets import Library, library

MEANS = (
    "propensity",
    "treatment_mean",
    "outcome_mean",
    "outcome_regression",
    "strength",
    "reduced_form",
    "variance",
    "kappa1",
    "kappa2",
    "kappa3",
    "gamma_mean",
)
# Ratios of two conditional means, fitted in one step by weighted least squares.
RATIOS = ("inverse_strength", "effect", "inverse_variance", "gamma_slope")


def libraries(learners: Any) -> dict[str, Library]:
    """Each regression's library. In a dict, the key "default" covers those not named."""
    chosen = learners if isinstance(learners, Mapping) else {"default": learners}
    for name in chosen:
        if name not in (*MEANS, *RATIOS, "default"):
            raise unknown("nuisance", name, (*MEANS, *RATIOS, "default"))
    rest = chosen.get("default", "default")
    return {
        name: library(chosen.get(name, rest), ratio=name in RATIOS, serial=True)
        for name in (*MEANS, *RATIOS)
    }


def describe(learners: Any) -> Any:
    """A `learners=` argument as JSON values."""
    if isinstance(learners, str):
        return learners
    if isinstance(learners, Mapping):
        return {name: describe(value) for name, value in learners.items()}
    if isinstance(learners, Library):
        return list(learners.members)
    if isinstance(learners, list | tuple):
        return [describe(entry) for entry in learners]
    return " ".join(repr(learners).split())
