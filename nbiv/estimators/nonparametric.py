"""The comparator of Chen, Zhang and Cui, whose score does not use the model's constraint."""

from nbiv.arrays import Floats
from nbiv.crossfit.loop import Nuisances, Recipe
from nbiv.crossfit.regressions import Regressions
from nbiv.estimators.cross_fitted import CrossFitted, Values, recentring_shift
from nbiv.estimators.rm import conditional_means


def nonparametric_terms(y: Floats, d: Floats, values: Values) -> tuple[Floats, Floats]:
    """a and b, whose means given X are κδ and κ = var{μD(Z, X) | X}."""
    xi = values["propensity"] - values["treatment_mean"]
    surprise = d - values["propensity"]
    shift = values["outcome_regression"] - values["outcome_mean"]
    a = xi * (y - values["outcome_mean"]) + shift * surprise
    b = (d - values["treatment_mean"]) ** 2 - surprise**2
    return a, b


def nuisances(fits: Regressions) -> Nuisances:
    sample = fits.first
    means = conditional_means(fits)
    means["outcome_regression"] = fits.mean(
        "outcome_regression", sample, sample.y, sample.outcome_levels, uses_instrument=True
    )
    values = {name: function(sample) for name, function in means.items()}
    a, b = nonparametric_terms(sample.y, sample.d, values)
    kappa = fits.mean("strength:nonparametric", sample, b)
    effect = fits.mean("reduced_form:nonparametric", sample, a) / kappa
    composite = {"inverse_strength": kappa.reciprocal(), "effect": effect}
    return means | composite | recentring_shift(fits, means)


def further_term(d: Floats, values: Values) -> Floats:
    """(a - δb) / κ + δ is RM's score and this, whose mean the model makes 0."""
    shift = values["outcome_regression"] - values["outcome_mean"]
    violation = shift - values["effect"] * (values["propensity"] - values["treatment_mean"])
    return violation * (d - values["propensity"]) * values["inverse_strength"]


NONPARAMETRIC = CrossFitted(
    "nonparametric", Recipe(nuisances, double=False), further=further_term, unstable=True
)
