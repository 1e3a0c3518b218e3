"""The comparator of Chen, Zhang and Cui, whose score does not use the model's constraint."""

from nbiv.arrays import Floats
from nbiv.crossfit.functions import Quotient, reciprocal
from nbiv.crossfit.loop import Nuisances, Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.cross_fitted import CrossFitted, Values, recentring_shift
from nbiv.estimators.rm import conditional_means, residuals


def nuisances(fits: Regressions) -> Nuisances:
    sample = fits.first
    means = conditional_means(fits)
    means["outcome_regression"] = fits.mean(
        "outcome_regression", sample, sample.y, sample.outcome_levels, uses_instrument=True
    )
    xi, treatment, outcome = residuals(means, sample)
    surprise = sample.d - means["propensity"](sample)
    shift = means["outcome_regression"](sample) - means["outcome_mean"](sample)
    # Given X, their means are κδ and κ = var{μD(Z, X) | X}.
    a, b = xi * outcome + shift * surprise, treatment**2 - surprise**2
    kappa = fits.mean("strength:nonparametric", sample, b)
    effect = Quotient(fits.mean("reduced_form:nonparametric", sample, a), kappa)
    composite: Nuisances = {"inverse_strength": reciprocal(kappa), "effect": effect}
    return {**means, **composite, **recentring_shift(fits, means)}


def further_term(d: Floats, values: Values) -> Floats:
    """(a - δb) / κ + δ is RM's score and this, whose mean the model makes 0."""
    shift = values["outcome_regression"] - values["outcome_mean"]
    violation = shift - values["effect"] * (values["propensity"] - values["treatment_mean"])
    return violation * (d - values["propensity"]) * values["inverse_strength"]


NONPARAMETRIC = CrossFitted(
    "nonparametric", Recipe(nuisances, double=False), further=further_term, unstable=True
)
